"""Where compiled code is kept: in the user's cache folder, and in a wheel that brings some."""

import atexit
import contextlib
import functools
import hashlib
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import llvmlite.binding
import numba
import platformdirs

from dacore.compiler.mode import IS_PLAIN

PACKAGE = Path(__file__).parents[1]
SHIPPED = PACKAGE / "compiler" / "compiled"
COMPILING = "Compiling. That happens once for each method and each set of equations."


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _source_version() -> str:
    """A kernel holds its callees' code, from whatever file."""
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {IS_PLAIN}".encode())
    for path in sorted(PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if (
            path.relative_to(PACKAGE).parts[0] in ("compiler", "kernels")
            or b"dacore.compiler.jit" in source
        ):
            digest.update(source)
    return digest.hexdigest()[:16]


def _chosen_directory() -> Path:
    root = os.environ.get("DALAB_CACHE_DIR") or platformdirs.user_cache_dir("dalab")
    return Path(root, f"kernels-{_source_version()}").absolute()


@functools.cache
def cache_directory() -> Path:
    directory = _chosen_directory()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=directory, buffering=0) as probe:
            probe.write(b"room")
    except OSError:  # a read-only or full home costs a compilation per process, not the run
        return scratch_directory()
    return directory


@functools.cache
def scratch_directory() -> Path:
    """For what the cache cannot take. It goes with this process."""
    directory, maker = tempfile.mkdtemp(prefix="dalab-kernels-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == maker:  # and no forked child
            shutil.rmtree(directory, ignore_errors=True)

    return Path(directory)


@functools.cache
def is_kept() -> bool:
    """Whether other processes find what this one compiles."""
    return cache_directory() == _chosen_directory()


def _features() -> list[str]:
    """Those of the processor that numba is set to use."""
    if (chosen := numba.config.CPU_FEATURES) is not None:
        return sorted(name[1:] for name in chosen.split(",") if name.startswith("+"))
    try:
        present = [name for name, has in llvmlite.binding.get_host_cpu_features().items() if has]
    except RuntimeError:  # not every system can tell
        return []
    return sorted(name for name in present if numba.config.ENABLE_AVX or "avx" not in name)


class Target(NamedTuple):
    """What machine code is compiled from, and for."""

    source: str
    python: str
    system: str
    processor: str
    features: list[str]

    @classmethod
    def here(cls) -> "Target":
        system = llvmlite.binding.get_process_triple()
        processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
        python = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"
        return cls(_source_version(), python, system, processor, _features())

    def runs_on(self, other: "Target") -> bool:
        """Code for a named processor may use more than the features that are listed."""
        is_plain = self.processor in ("generic", other.processor)
        return self[:3] == other[:3] and is_plain and set(self.features) <= set(other.features)


@functools.cache
def folders() -> list[Path]:
    """The one that this process writes, a cache that it cannot write, and those of a wheel that
    it can run, best first."""
    here = Target.here()
    shipped = {}
    for label in SHIPPED.glob("*/target.json"):
        with contextlib.suppress(OSError, ValueError, TypeError):
            if (target := Target(**json.loads(label.read_text()))).runs_on(here):
                shipped[label.parent] = len(target.features)
    name = f"{here.processor}-{digest_of(here)}"
    own = [cache_directory() / name] + ([] if is_kept() else [_chosen_directory() / name])
    return [*own, *sorted(shipped, key=lambda folder: -shipped[folder])]


def write_whole(path: Path, content: bytes) -> None:
    """So that no other process sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{os.urandom(8).hex()}.draft")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
