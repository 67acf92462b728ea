"""Every use of another library that its public interface does not promise.

pyproject.toml bounds the versions of those libraries to the ones that have been tested.
"""
