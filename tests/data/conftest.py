import pytest

import bayes_mgarch as bm


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read returns from it."""

    def write_and_read(content, *args, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bm.read_returns(path, *args, **options)

    return write_and_read
