"""The two decorators for compiled code. Nothing compiles until its first use.

    @kernel    is called from Python
    @routine   is called from compiled code

No fast-math flag is set: NaN must stay visible, and sums must keep their order.
"""

import hashlib
import importlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

from dacore.compiler.mode import IS_PLAIN
from dacore.compiler.separate import Apart, Pointer

backend: Any = importlib.import_module(
    "dacore.compiler.plain" if IS_PLAIN else "dacore.compiler.extensions.dispatchers"
)

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compiled(make: Any, function: Any, *, cached: bool = True, **options: Any) -> Any:
    # A cache knows a function by its name, which says nothing of what a closure holds. numba's own
    # cache also takes a closure for another one in every process.
    is_named = "<locals>" not in function.__qualname__ and not IS_PLAIN
    cached = cached and (is_named or not function.__closure__)
    return make(function, {**_OPTIONS, "_nrt": True, **options}, cached=cached)


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    dispatcher = _compiled(backend.for_python, function)
    dispatcher.is_kernel = True
    return cast(F, dispatcher)


@overload
def routine(function: F) -> F: ...
@overload
def routine(
    *,
    allocates: bool = True,
    inline: bool = False,
    slices: bool = False,
    parallel: bool = False,
    apart: bool = False,
) -> Callable[[F], F]: ...


def routine(
    function: Any = None,
    *,
    allocates: bool = True,
    inline: bool = False,
    slices: bool = False,
    parallel: bool = False,
    apart: bool = False,
) -> Any:
    """Compile a function that compiled code calls. The options only make it faster.

    allocates=False   it makes no array, and so skips reference counting
    inline=True       the same, and it is merged into its callers
    slices=True       it is merged into its callers, and returns slices of its arguments
    parallel=True     its `prange` loop uses several cores; never run one before a fork
    apart=True        it is large or seldom needed, and compiles when a call first reaches it, for
                      the types in its annotations
    """
    options: dict[str, Any] = {"_nrt": allocates and not inline, "forceinline": inline}
    options |= {"inline": "always"} if slices else {"parallel": True} if parallel else {}

    def decorate(function: F) -> Any:
        make = backend.for_slot if apart else backend.for_callers
        compiled = _compiled(make, function, no_cpython_wrapper=True, **options)
        return Apart(compiled) if apart else compiled

    return decorate(function) if function else decorate


def pointer(function: F, *, like: Any = None, allocates: bool = True, python: bool = False) -> F:
    """A function or routine as a typed pointer, so that a kernel compiles once for all of its kind.

    The signature comes from its annotations (see `dacore.kernels.arrays`), or from those of `like`.
    `python` allows an `objmode` block, which needs the interpreter's lock and no cache.
    """
    if isinstance(function, Pointer):
        return function
    if "as_pointer" not in vars(function):
        plain = getattr(function, "py_func", function)
        options = {"nogil": False} if python else {"no_cpython_wrapper": True, "_nrt": allocates}
        compiled = _compiled(backend.for_slot, plain, cached=not python, **options)
        vars(function)["as_pointer"] = Pointer(compiled, like)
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
