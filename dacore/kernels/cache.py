"""The disk cache of compiled code, in the user's cache folder."""

import functools
import hashlib
import os
import tempfile
import threading
from pathlib import Path
from typing import Any

import numba
import platformdirs
from filelock import FileLock
from numba.core.caching import FunctionCache, IndexDataCacheFile

_configuring = threading.Lock()  # numba reads its folder from a global, which threads share


@functools.cache
def cache_directory() -> Path:
    """A directory keyed by the kernels' source: numba misses edits to a callee in another file."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "kernels" or b"dacore.kernels.jit" in source:
            digest.update(source)
    root = os.environ.get("DALAB_CACHE_DIR") or platformdirs.user_cache_dir("dalab")
    directory = Path(root, f"kernels-{digest.hexdigest()[:16]}")
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:  # a read-only home costs a compilation per process, not the run
        return Path(tempfile.mkdtemp(prefix="dalab-kernels-"))
    return directory


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """A damaged file counts as absent. Damaged machine code would crash, or worse: compute."""

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # numba's loader raises all kinds
            return {}

    def _digests(self, name: str) -> tuple[Path, bytes]:
        path = Path(self._data_path(name))
        return path.with_suffix(".sha256"), hashlib.sha256(path.read_bytes()).digest()

    def _load_data(self, name: str) -> Any:
        stored, digest = self._digests(name)
        return super()._load_data(name) if stored.read_bytes() == digest else None

    def _save_data(self, name: str, data: Any) -> None:
        super()._save_data(name, data)
        stored, digest = self._digests(name)
        stored.write_bytes(digest)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, kept apart from other programs' and safe for workers that share it."""

    def __init__(self, function: Any) -> None:
        with _configuring:
            others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_directory())
            try:
                super().__init__(function)
            finally:
                numba.config.CACHE_DIR = others
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        # numba would add the closure, which differs in every process. `specialised` puts what
        # tells closures apart into their names instead.
        return signature, codegen.magic_tuple()

    def _load_overload(self, signature: Any, context: Any) -> Any:
        with self._lock():
            return super()._load_overload(signature, context)

    def _save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            with self._lock():
                super()._save_overload(signature, compiled)
        except OSError:
            pass  # a full disk costs a later compilation, not this run

    def _lock(self) -> FileLock:
        # Unlocked, two processes can file different signatures under one name.
        return FileLock(Path(self.cache_path, f"{self._impl.filename_base}.lock"))
