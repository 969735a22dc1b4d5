"""The two decorators for compiled code. Nothing compiles until its first use.

    @kernel    is called from Python
    @routine   is called from compiled code

No fast-math flag is set: NaN must stay visible, and sums must keep their order.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast, get_type_hints, overload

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
    annotated: Callable[..., Any]

    @functools.cached_property
    def _numba_type_(self) -> Any:
        hints = get_type_hints(self.annotated, include_extras=True)
        result = numba_type(hints.pop("return"))
        return types.FunctionType(result(*map(numba_type, hints.values())))


def _compiled(function: F, kind: Any, *, cached: bool = True, **options: Any) -> Any:
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": True, **options}
    inner = kind is _Internal and not options.get("parallel")
    dispatcher = kind(function, {}, options, pipeline_class=Inner if inner else Outer)
    # The cache knows a function by its name, which says nothing of what a closure holds.
    if cached and not inner and not (function.__closure__ and "<locals>" in function.__qualname__):
        dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return cast(F, _compiled(function, _Kernel, no_cfunc_wrapper=True))


@overload
def routine(function: F) -> F: ...
@overload
def routine(
    *, allocates: bool = True, inline: bool = False, slices: bool = False, parallel: bool = False
) -> Callable[[F], F]: ...


def routine(
    function: Any = None,
    *,
    allocates: bool = True,
    inline: bool = False,
    slices: bool = False,
    parallel: bool = False,
) -> Any:
    """Compile a function that compiled code calls. The options only make it faster.

    allocates=False   it makes no array, and so skips reference counting
    inline=True       the same, and it is merged into its callers
    slices=True       it is merged into its callers, and returns slices of its arguments
    parallel=True     its `prange` loop uses several cores; never run one before a fork
    """
    options: dict[str, Any] = {"_nrt": allocates and not inline, "forceinline": inline, **_INTERNAL}
    options |= {"inline": "always"} if slices else {"parallel": True} if parallel else {}
    return (
        _compiled(function, _Internal, **options)
        if function
        else lambda f: _compiled(f, _Internal, **options)
    )


def pointer(function: F, *, like: Any = None, allocates: bool = True, python: bool = False) -> F:
    """A function or routine as a typed pointer, so that a kernel compiles once for all of its kind.

    The signature comes from its annotations (see `dacore.kernels.arrays`), or from those of `like`.
    `python` allows an `objmode` block, which needs the interpreter's lock and no cache.
    """
    if isinstance(function, _Pointer):
        return function
    if "as_pointer" not in vars(function):
        plain = getattr(function, "py_func", function)
        options = {"nogil": False} if python else {"no_cpython_wrapper": True, "_nrt": allocates}
        made = vars(function)["as_pointer"] = _compiled(
            plain, _Pointer, cached=not python, **options
        )
        made.annotated = like or plain
    return cast(F, vars(function)["as_pointer"])


def specialised(captured: Any, *options: object) -> Callable[[F], F]:
    """Name a closure after what it captures, to give it a cache entry of its own."""
    source = Path(inspect.getfile(captured.py_func)).read_bytes()
    identity = repr([captured.py_func.__qualname__, *options]).encode() + source
    tag = hashlib.sha256(identity).hexdigest()[:16]

    def rename(function: F) -> F:
        function.__qualname__ = f"{function.__name__}_{tag}"
        return function

    return rename


def uncompiled(function: F) -> F:
    """A routine as Python runs it."""
    return cast(F, function.py_func)  # type: ignore[attr-defined]
