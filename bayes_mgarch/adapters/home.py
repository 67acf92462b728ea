"""Give PyTensor a folder for its cache if the user's home cannot be written to.

PyTensor refuses to be imported without one, so this runs before it is imported.
"""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def _usable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.R_OK | os.W_OK | os.X_OK)


def _chosen_by_user() -> bool:
    settings = os.environ.get("PYTENSOR_FLAGS", "")
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError, ValueError):
            settings += Path(os.path.expanduser(name)).read_text("utf-8")
    return "base_compiledir" in settings


def _private_folder() -> Path:
    """Give a temporary folder that no other user can write to, since a cache holds code."""
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"bayes-mgarch-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
            return folder
    folder = Path(tempfile.mkdtemp(prefix="bayes-mgarch-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def ensure_cache_folder() -> None:
    """Point PyTensor to a temporary folder, if it would otherwise fail."""
    if "pytensor" in sys.modules or _chosen_by_user():
        return
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    usual = Path(local, "PyTensor") if local else Path(os.path.expanduser("~"), ".pytensor")
    if not _usable(usual):
        flags = [os.environ.get("PYTENSOR_FLAGS"), f'base_compiledir="{_private_folder()}"']
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))
