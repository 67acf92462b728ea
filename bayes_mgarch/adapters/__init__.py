"""Every use of another library that its public interface does not promise.

Each adapter checks its tie on first use. If a new release has broken it, the adapter takes a public
route, and warns once.
"""
