"""The disk under a SQLite database. Deleting needs room too, and so some is kept back.

New data are refused before they reach the reserve. Other programs cannot take it either, as a
file beside the database holds it until the disk is nearly full.
"""

import contextlib
import os
import re
import shutil
import time
from pathlib import Path

_MB = 2**20
RESERVE = 16 * _MB
USUAL_WRITE = 4 * _MB  # a disk without room for that much is full
_JOURNAL = 4 * _MB  # of earlier writes, before SQLite copies them into the database
_RESTORED_AFTER = 120  # seconds, as a quota does not show in the free space
_SHARED = re.compile(r"nfs|cifs|smb|lustre|gpfs|beegfs|ceph|gluster|afs|sshfs|panfs")


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


class Disk:
    def __init__(self, database: Path) -> None:
        self.folder = database.parent
        self.reserve, self.journal = Path(f"{database}-reserve"), Path(f"{database}-wal")

    def _free(self) -> int:
        return shutil.disk_usage(self.folder).free

    def has_room(self, size: int, reusable: int) -> bool:
        """For that many bytes, which pass through the journal. The database reuses free pages."""
        spare = self._free() + _size(self.reserve) + _size(self.journal)
        growth = max(size - reusable, 0)
        return spare >= size + _JOURNAL + (growth + RESERVE if growth else 0)

    def release_if_short(self) -> None:
        with contextlib.suppress(OSError):
            if self._free() < _JOURNAL + USUAL_WRITE:
                self.release()

    def release(self) -> None:
        with contextlib.suppress(OSError):
            if _size(self.reserve):
                os.truncate(self.reserve, 0)

    def keep_reserve(self) -> None:
        with contextlib.suppress(OSError):
            if self.reserve.exists():
                state = self.reserve.stat()
                if state.st_size == RESERVE or time.time() < state.st_mtime + _RESTORED_AFTER:
                    return
            if self._free() >= RESERVE + _JOURNAL + 2 * USUAL_WRITE:
                try:
                    self.reserve.write_bytes(os.urandom(RESERVE))  # which no disk compresses
                except OSError:
                    self.release()


def shared_file_system(folder: Path, mounts: Path = Path("/proc/mounts")) -> str | None:
    """Its kind, if the folder lies on one that machines share. SQLite's locks fail there."""
    try:
        lines = [line.split() for line in mounts.read_text(errors="replace").splitlines()]
    except OSError:
        return None
    kinds = {Path(point.replace(r"\040", " ")): kind for _, point, kind, *_ in lines}
    resolved = folder.resolve()
    kind = next((kinds[one] for one in (resolved, *resolved.parents) if one in kinds), "")
    return kind if _SHARED.search(kind) else None
