"""Decorators for compiled code. Nothing compiles until its first use.

kernel   called from Python
routine  called from compiled code; may allocate
leaf     called from compiled code; allocates nothing, and so skips reference counting
inline   a leaf that is merged into its callers
pointer  handed to kernels as a typed function pointer, so that they compile once for all

No fast-math flag is set: NaN must stay visible, and sums must keep their order.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast, get_type_hints

import numpy as np
from numba import types
from numba.core.registry import CPUDispatcher

from dacore.kernels.arrays import numba_type
from dacore.kernels.cache import KernelCache
from dacore.kernels.linking import Inner, Outer

F = TypeVar("F", bound=Callable[..., Any])

_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _signature(value: Any) -> Any:
    """All that decides a value's numba type."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_signature, value)
    return getattr(value, "_numba_type_", type(value))


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    _known: ClassVar[dict[Any, Any]] = {}

    def typeof_pyval(self, value: Any) -> Any:
        # numba remembers no tuple that holds a pointer, and takes a millisecond to type one.
        if not isinstance(value, tuple):
            return super().typeof_pyval(value)
        if (key := _signature(value)) not in self._known:
            self._known[key] = super().typeof_pyval(value)
        return self._known[key]


class _Internal(CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: Any) -> None:
        raise TypeError(f"{self.py_func.__name__} can be called from compiled code only")


class _Pointer(_Internal):
    @functools.cached_property
    def _numba_type_(self) -> Any:
        hints = get_type_hints(self.py_func, include_extras=True)
        result = numba_type(hints.pop("return"))
        return types.FunctionType(result(*map(numba_type, hints.values())))


def _compiled(function: F, kind: Any, *, cached: bool = True, **options: Any) -> F:
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": True, **options}
    inner = kind is _Internal and not options.get("parallel")
    dispatcher = kind(function, {}, options, pipeline_class=Inner if inner else Outer)
    if cached and not inner:
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    return _compiled(function, _Kernel, no_cfunc_wrapper=True)


def routine(function: F) -> F:
    return _compiled(function, _Internal, **_INTERNAL)


def threaded(function: F) -> F:
    """A routine whose `prange` loop uses several cores. Never run one before a fork."""
    return _compiled(function, _Internal, parallel=True, **_INTERNAL)


def leaf(function: F) -> F:
    return _compiled(function, _Internal, _nrt=False, **_INTERNAL)


def inline(function: F) -> F:
    return _compiled(function, _Internal, _nrt=False, forceinline=True, **_INTERNAL)


def view(function: F) -> F:
    """Like `inline`, for a function that returns slices of its arguments."""
    return _compiled(function, _Internal, inline="always", **_INTERNAL)


def pointer(function: F) -> F:
    """The signature comes from the annotations (see `dacore.kernels.arrays`)."""
    return _compiled(function, _Pointer, no_cpython_wrapper=True)


def leaf_pointer(function: F) -> F:
    return _compiled(function, _Pointer, no_cpython_wrapper=True, _nrt=False)


def specialised(captured: Any) -> Callable[[F], F]:
    """Name a closure after the function it captures, to give it a cache entry of its own."""
    source = Path(inspect.getfile(captured.py_func)).read_bytes()
    tag = hashlib.sha256(captured.py_func.__qualname__.encode() + source).hexdigest()[:16]

    def rename(function: F) -> F:
        function.__qualname__ = f"{function.__name__}_{tag}"
        return function

    return rename


def calling_python(function: F) -> F:
    """A pointer with an `objmode` block, which needs the interpreter's lock and no cache."""
    return _compiled(function, _Pointer, cached=False, nogil=False)
