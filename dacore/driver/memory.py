"""What is slow to compute and the same for many runs: covariance estimates and spin-ups."""

import contextlib
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import zstandard

from dacore.compiler.cache import cache_directory
from dacore.kernels.roots import Root
from dacore.output.fields import Chunk
from dacore.output.packing import pack, unpack
from dacore.version import code_version
from dacore.waits import report

T = TypeVar("T")
_REMEMBERED = 16
_DISK_BYTES = 2**29


class Estimates:
    """Remembers them in this process, and spin-ups also on disk. A server stores both itself."""

    def __init__(self) -> None:
        self._known: OrderedDict[str, Any] = OrderedDict()
        self._under_way, self._changed = set[str](), threading.Condition()

    def get(self, key: str, compute: Callable[[], Root]) -> Root:
        return self._remembered(key, lambda: self.fetch(key, compute))

    def fetch(self, key: str, compute: Callable[[], Root]) -> Root:
        return compute()

    def spin_up(self, key: str, compute: Callable[[], Chunk]) -> Chunk:
        return self._remembered(key, lambda: self.stored(key, compute))

    def stored(self, key: str, compute: Callable[[], Chunk]) -> Chunk:
        key = f"{code_version()}-{key}"
        if packed := self.load(key):
            with contextlib.suppress(zstandard.ZstdError):  # a damaged copy is made again
                return unpack(packed)
        arrays = compute()
        self.save(key, pack(arrays))
        return arrays

    def load(self, key: str) -> bytes | None:
        try:
            return (cache_directory() / f"{key}.spinup").read_bytes()
        except OSError:
            return None

    def save(self, key: str, packed: bytes) -> None:
        """The oldest make room. A full disk costs a later spin-up, not this run."""
        folder, total = cache_directory(), len(packed)
        with contextlib.suppress(OSError):
            for path in sorted(folder.glob("*.spinup"), key=lambda path: -path.stat().st_mtime):
                if (total := total + max(path.stat().st_size, 2**20)) > _DISK_BYTES:
                    path.unlink()
            with tempfile.NamedTemporaryFile(dir=folder, suffix=".spinup", delete=False) as draft:
                draft.write(packed)
            Path(draft.name).replace(folder / f"{key}.spinup")

    def _remembered(self, key: str, compute: Callable[[], T]) -> T:
        """Threads that want the same wait for one of them. The others do not."""
        with self._changed:
            while key in self._under_way:
                self._changed.wait(0.1)
                report()
            if key in self._known:
                self._known.move_to_end(key)
                return cast(T, self._known[key])
            self._under_way.add(key)
        try:
            value = compute()
            with self._changed:
                self._known[key] = value
                if len(self._known) > _REMEMBERED:
                    self._known.popitem(last=False)
            return value
        finally:
            with self._changed:
                self._under_way.remove(key)
                self._changed.notify_all()


ESTIMATES = Estimates()
