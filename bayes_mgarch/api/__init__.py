"""The classes that users call. Each wraps a state or a specification, and computes nothing."""
