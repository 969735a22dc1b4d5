"""Where launches work, and where the folders of failed ones are kept."""

import contextlib
import os
import re
import secrets
import shutil
import socket
import stat
import tempfile
import time
from pathlib import Path
from typing import IO

from dacore.errors import SpecError

VARIABLE = "DALAB_WORK_DIR"
KEPT_FOLDERS, KEPT_BYTES = 10, 2**30


def _base() -> Path:
    return Path(os.environ.get(VARIABLE) or tempfile.gettempdir()).expanduser().absolute()


def _prefix() -> str:
    """A lock may be invisible from another host that mounts the same disk."""
    return f"dalab-work-{re.sub(r'[^A-Za-z0-9]', '_', socket.gethostname())[:20]}-"


def unused_path() -> Path:
    return _base() / f"{_prefix()}{secrets.token_hex(4)}"


def create_locked(folder: Path) -> IO[bytes]:
    """The open file tells other processes that the folder is in use."""
    import fcntl  # which Windows lacks

    try:
        folder.mkdir(mode=0o700, parents=True)
        lock = (folder / "draft").open("wb")
    except OSError as error:
        problem = f"cannot make a working folder in {folder.parent} ({error.strerror})"
        raise SpecError("", f"{problem}; set {VARIABLE} to a folder that can be written") from None
    with contextlib.suppress(OSError):  # on a file system without locks it is never swept
        fcntl.flock(lock, fcntl.LOCK_EX)
        (folder / "draft").rename(folder / "lock")
    return lock


def sweep() -> None:
    """Remove what is left where a keeper was killed together with dalab, or the power failed."""
    import fcntl

    for folder in _base().glob(f"{_prefix()}*"):
        with contextlib.suppress(OSError):
            if folder.lstat().st_uid == os.getuid():
                with (folder / "lock").open("r+b") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)


def _bytes_in(folder: Path) -> int:
    return sum(path.lstat().st_size for path in folder.rglob("*"))


def keep_failed(folder: Path, label: str) -> str | None:
    """Move it among the kept ones, of which the oldest make room. None if it is not kept."""
    shelf = _base() / f"dalab-failed-{os.getuid()}"
    kept = shelf / f"{time.strftime('%Y%m%d-%H%M%S')}-{label}-{secrets.token_hex(2)}"
    try:
        shelf.mkdir(mode=0o700, exist_ok=True)
        about, total = shelf.lstat(), _bytes_in(folder)
        if about.st_uid != os.getuid() or not stat.S_ISDIR(about.st_mode) or total > KEPT_BYTES:
            return None
        os.utime(folder)
        folder.rename(kept)
    except OSError:
        return None
    with contextlib.suppress(OSError):  # another process is making room too
        older = sorted(set(shelf.iterdir()) - {kept}, key=lambda path: -path.lstat().st_mtime)
        for count, path in enumerate(older, 2):
            if count > KEPT_FOLDERS or (total := total + _bytes_in(path)) > KEPT_BYTES:
                shutil.rmtree(path, ignore_errors=True)
    return str(kept)
