"""The disk cache of compiled code: in the user's cache folder, and in a wheel that brings some."""

import contextlib
import functools
import hashlib
import inspect
import json
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

PACKAGE = Path(__file__).parents[1]
SHIPPED = PACKAGE / "kernels" / "compiled"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _source_version() -> str:
    """A kernel holds its callees' code, from whatever file."""
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__}".encode())
    for path in sorted(PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "kernels" or b"dacore.kernels.jit" in source:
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
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:  # a read-only home costs a compilation per process, not the run
        return Path(tempfile.mkdtemp(prefix="dalab-kernels-"))
    return directory


def is_kept() -> bool:
    """Whether other processes find what this one compiles."""
    return cache_directory() == _chosen_directory()


class Target(NamedTuple):
    """What machine code is compiled from, and for."""

    source: str
    python: str
    system: str
    processor: str
    features: list[str]

    @classmethod
    def here(cls) -> "Target":
        system, processor, features = cpu_target.target_context.codegen().magic_tuple()
        present = sorted(name[1:] for name in features.split(",") if name.startswith("+"))
        python = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"
        return cls(_source_version(), python, system, processor, present)

    def runs_on(self, other: "Target") -> bool:
        """Code for a named processor may use more than the features that are listed."""
        is_plain = self.processor in ("generic", other.processor)
        return self[:3] == other[:3] and is_plain and set(self.features) <= set(other.features)


@functools.cache
def folders() -> list[Path]:
    """The one that this process writes, and then those of a wheel that it can run, best first."""
    here = Target.here()
    shipped = {}
    for label in SHIPPED.glob("*/target.json"):
        with contextlib.suppress(OSError, ValueError, TypeError):
            if (target := Target(**json.loads(label.read_text()))).runs_on(here):
                shipped[label.parent] = len(target.features)
    own = cache_directory() / f"{here.processor}-{_digest(here)}"
    return [own, *sorted(shipped, key=lambda folder: -shipped[folder])]


def write_whole(path: Path, content: bytes) -> None:
    """So that no other process sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{os.urandom(8).hex()}.draft")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each function and signature. One that is damaged counts as absent, as damaged
    machine code would crash, or worse: compute."""

    def __init__(self, function: Any) -> None:
        self.function, self.source = function, Path(inspect.getfile(function))
        self.identity: tuple[object, ...] | None = (function.__code__.co_firstlineno,)
        if not self.source.is_relative_to(PACKAGE):
            try:  # now, as the file may be edited before the function is first called
                self.identity += (hashlib.sha256(self.source.read_bytes()).digest(),)
            except OSError:  # typed at a prompt
                self.identity = None

    @property
    def cache_path(self) -> str:
        return str(folders()[0])

    def _name(self, signature: Any) -> str | None:
        kinds = str(getattr(signature, "args", signature))
        if self.identity is None or " at 0x" in kinds:  # an object that this process alone knows
            return None
        is_ours = any(map(self.source.is_relative_to, (PACKAGE, cache_directory())))
        where = self.function.__module__ if is_ours else self.source.absolute()
        key = _digest(str(where), self.function.__qualname__, self.identity, kinds)
        return f"{self.function.__name__.strip('<>')}-{key}.kernel"

    def paths(self, signature: Any) -> list[Path]:
        name = self._name(signature)
        return [folder / name for folder in folders() if name and (folder / name).exists()]

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for path in self.paths(signature):
            with contextlib.suppress(OSError):
                content = path.read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    # numba's own format, of machine code that is trusted as the source is
                    return CompileResult._rebuild(context, *pickle.loads(content[32:]))  # noqa: S301
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        name = self._name(signature)
        if name and not (compiled.lifted or compiled.library.has_dynamic_globals):
            content = dumps(compiled._replace(type_annotation="")._reduce())
            with contextlib.suppress(OSError):  # a full disk costs a later compilation
                write_whole(folders()[0] / name, hashlib.sha256(content).digest() + content)
