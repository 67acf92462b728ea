"""NUTS, QML and the cache of graphs that they run."""
