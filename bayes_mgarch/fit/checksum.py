"""The checksum that ends a fit's file.

It covers every byte before it, and is checked before HDF5 reads any, because that library can hang
or crash on a damaged file. Readers of netCDF ignore what follows their data.
"""

import hashlib

#: This text stands before the checksum. It is also an attribute near the start of the file, so
#: damage to the end alone cannot make the file pass for one of an earlier format.
LABEL = "bayes_mgarch sha256 "
_DIGITS = 64


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def with_checksum(content: bytes) -> bytes:
    """Add the checksum to a file's content."""
    labelled = content + LABEL.encode()
    return labelled + _digest(labelled)


def is_damaged(content: bytes) -> bool:
    """Say whether a file was written with a checksum, and no longer matches it."""
    return LABEL.encode() in content and _digest(content[:-_DIGITS]) != content[-_DIGITS:]
