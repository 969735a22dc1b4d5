"""Compiling functions by name, in helper processes, before a run reaches them."""

import importlib
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from typing import Any

from dacore.compiler.cache import is_kept
from dacore.compiler.helpers import Helpers
from dacore.compiler.jit import backend, pointer
from dacore.compiler.mode import IS_PLAIN
from dacore.compiler.separate import Pointer, Separate
from dacore.compiler.signatures import signature_of

_delegating = threading.Lock()


def _named(name: str) -> tuple[Any, Any]:
    """The dispatcher of `module:function`, and the types in its annotations."""
    module, _, attribute = name.partition(":")
    found = getattr(importlib.import_module(module), attribute)
    if hasattr(found, "is_kernel"):
        return found, signature_of(found.py_func).args
    separate: Any = found if isinstance(found, Separate) else pointer(found)
    return separate.dispatcher, separate.signature


def compile_named(name: str) -> None:
    dispatcher, signature = _named(name)
    dispatcher.compile(signature)


class _Delegation:
    def __init__(self, helpers: Helpers, likely: Iterable[str]) -> None:
        self.helpers, self.likely = helpers, likely
        self.jobs: dict[str, Future[bool] | None] = {}

    def hand_out(self, pointers: Iterable[Pointer]) -> None:
        likely, self.likely = self.likely, ()
        ours = (one.name for one in pointers if one.name.startswith("dacore.methods."))
        for name in (*likely, *(name for name in ours if "<locals>" not in name)):
            dispatcher, signature = _named(name)
            if name not in self.jobs and not dispatcher.is_ready(signature):
                self.jobs[name] = self.helpers.submit(compile_named, name)

    def take_over(self, name: str) -> None:
        """Wait for a helper that has begun it, and meanwhile do what none has."""
        job, self.jobs[name] = self.jobs.get(name), None
        if job and not job.cancel():
            for other_name, other in reversed(list(self.jobs.items())):
                if not job.done() and other and other.cancel():
                    compile_named(other_name)
            job.result()


@contextmanager
def compiling_on(cores: int, likely: Iterable[str]) -> Iterator[None]:
    """Once a kernel must be compiled, helpers begin on the `likely` ones, and on its pointers."""
    if IS_PLAIN or cores < 2 or not is_kept() or not _delegating.acquire(blocking=False):
        yield
        return
    try:
        with closing(Helpers(min(cores - 1, 3))) as helpers:
            backend.Unit.delegation = _Delegation(helpers, likely)
            yield
    finally:
        backend.Unit.delegation = None
        _delegating.release()
