"""The limit on the size of a file."""

from bayes_mgarch.exceptions import DataError

MAX_FILE_BYTES = 500_000_000


def check_file_size(n_bytes: int) -> None:
    """Refuse a file that is too large to read, given its size once unpacked."""
    if n_bytes > MAX_FILE_BYTES:
        raise DataError(
            f"The file is above the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB: reading it would need "
            f"about {20 * n_bytes / 1e9:,.0f} GB of memory. Save only the series that you need."
        )
