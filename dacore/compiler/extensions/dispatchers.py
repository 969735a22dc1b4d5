"""numba's dispatchers, with our pipeline and our cache."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Protocol

import numpy as np
from numba import types
from numba.core.registry import CPUDispatcher

from dacore.compiler.cache import COMPILING
from dacore.compiler.extensions.arguments import fingerprint
from dacore.compiler.extensions.cache import KernelCache
from dacore.compiler.extensions.linking import Inner, Outer
from dacore.compiler.separate import Pointer, name_of
from dacore.waits import waiting

Options = dict[str, Any]


class Delegation(Protocol):
    """Other processes that compile beside this one."""

    def hand_out(self, pointers: Iterable[Pointer]) -> None: ...

    def take_over(self, name: str) -> None: ...


class Internal(CPUDispatcher):  # type: ignore[misc]
    """It is compiled as a part of each of its callers."""

    def __call__(self, *arguments: Any) -> None:
        raise TypeError(f"{self.py_func.__name__} can be called from compiled code only")

    def get_call_template(self, kinds: Any, keywords: Any) -> Any:
        # numba would compile it anew for each constant. Other code may count on that, and ours not.
        if self.py_func.__module__.startswith("dacore."):
            kinds = tuple(map(types.unliteral, kinds))
        return super().get_call_template(kinds, keywords)


class Unit(CPUDispatcher):  # type: ignore[misc]
    """It has machine code of its own, and an entry in the cache."""

    delegation: ClassVar[Delegation | None] = None

    def is_ready(self, signature: Any) -> bool:
        kinds = tuple(getattr(signature, "args", signature))
        is_cached = isinstance(self._cache, KernelCache) and self._cache.paths(kinds)
        return kinds in self.overloads or bool(is_cached)

    def compile(self, signature: Any) -> Any:
        if self.is_ready(signature):
            return super().compile(signature)
        with waiting(COMPILING):
            if self.delegation:
                self.delegation.take_over(name_of(self.py_func))
            return super().compile(signature)


def _pointers_in(value: Any) -> Iterator["Pointer"]:
    if isinstance(value, Pointer):
        yield value
    for part in value if isinstance(value, tuple) else ():
        yield from _pointers_in(part)


class Kernel(Unit):
    """Python calls it."""

    _known: ClassVar[dict[Any, Any]] = {}

    def typeof_pyval(self, value: Any) -> Any:
        # numba remembers no tuple that holds a pointer, and takes a millisecond to type one.
        if type(value) is np.random.Generator:
            return types.npy_rng
        if not isinstance(value, tuple):
            return super().typeof_pyval(value)
        if (kind := self._known.get(key := fingerprint(value))) is None:
            kind = self._known[key] = super().typeof_pyval(value)
        return kind

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        if self.delegation and not self.is_ready(map(self.typeof_pyval, arguments)):
            self.delegation.hand_out(_pointers_in(arguments))
        return super()._compile_for_args(*arguments, **keywords)


class _Reached(Unit, Internal):
    """It has machine code of its own, which only compiled code calls."""


def _dispatcher(kind: Any, function: Any, options: Options, *, cached: bool) -> Any:
    is_inner = kind is Internal and not options.get("parallel")
    dispatcher = kind(function, {}, options, pipeline_class=Inner if is_inner else Outer)
    if cached and not is_inner:
        dispatcher._cache = KernelCache(function)
    return dispatcher


def for_python(function: Any, options: Options, *, cached: bool) -> Any:
    return _dispatcher(Kernel, function, options, cached=cached)


def for_callers(function: Any, options: Options, *, cached: bool) -> Any:
    return _dispatcher(Internal, function, options, cached=cached)


def for_slot(function: Any, options: Options, *, cached: bool) -> Any:
    return _dispatcher(_Reached, function, options, cached=cached)
