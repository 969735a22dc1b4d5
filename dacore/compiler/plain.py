"""numba as it comes, with its own pipeline and cache. It stands in for `extensions.dispatchers`."""

import contextlib
import threading
import weakref
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from dacore.compiler.cache import COMPILING, folders
from dacore.waits import waiting

Options = dict[str, Any]

_ours = weakref.WeakSet[Any]()
_choosing_folder = threading.Lock()


class _Explaining(event.Listener):  # type: ignore[misc]
    """numba compiles one function at a time, and a function's callees within it."""

    def __init__(self) -> None:
        self.waits: list[contextlib.ExitStack] = []

    def on_start(self, started: Any) -> None:
        self.waits.append(contextlib.ExitStack())
        if started.data["dispatcher"] in _ours:
            self.waits[-1].enter_context(waiting(COMPILING))

    def on_end(self, ended: Any) -> None:
        if self.waits:
            self.waits.pop().close()


event.register("numba:compile", _Explaining())


def _documented(options: Options) -> Options:
    return {name: value for name, value in options.items() if not name.startswith("_")}


def _outlast_full_disk(dispatcher: Any) -> None:
    """Where this version of numba saves as the tested ones do."""
    cache = getattr(dispatcher, "_cache", None)
    if cache is None or (save := getattr(cache, "save_overload", None)) is None:
        return

    def saving(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            save(*arguments)

    cache.save_overload = saving


def for_python(function: Any, options: Options, *, cached: bool) -> Any:
    dispatcher = numba.jit(**_documented(options))(function)
    _ours.add(dispatcher)
    if cached:
        # numba would not notice that a callee in another file has changed. Our folder's name does.
        with _choosing_folder:
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folders()[0])
            try:
                with contextlib.suppress(RuntimeError):  # typed at a prompt, so without a file
                    dispatcher.enable_caching()
                    _outlast_full_disk(dispatcher)
            finally:
                numba.config.CACHE_DIR = usual
    return dispatcher


def for_callers(function: Any, options: Options, *, cached: bool) -> Any:
    function.py_func, options = function, dict(options)
    # After inlining an overload, numba drops what it takes for dead code, such as `A += B` on a
    # Dense. LLVM's inlining is safe.
    if options.pop("inline", None):
        options["forceinline"] = True
    return register_jitable(**_documented(options))(function)


for_slot = for_python
