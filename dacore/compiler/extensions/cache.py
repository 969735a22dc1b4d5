"""A cache of machine code that can be shared between processes, and shipped in a wheel."""

import contextlib
import hashlib
import inspect
import pickle
from pathlib import Path
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from dacore.compiler.cache import PACKAGE, cache_directory, digest_of, folders, write_whole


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
        key = digest_of(str(where), self.function.__qualname__, self.identity, kinds)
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
