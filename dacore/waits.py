"""Saying what a long wait is for: on the logger `dacore`, which prints to standard error unless
logging has been set up."""

import logging
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_PATIENCE = 0.5  # seconds before a wait is explained, and between two that count as one
_GLANCE = 0.1  # seconds between looks at the open waits

log = logging.getLogger("dacore")


@dataclass(eq=False)
class _Wait:
    reason: str
    busy: float = 0.0  # seconds that it was seen to be open
    ended: float = math.inf
    is_said: bool = False


class _Watch:
    """One thread looks on while any are open, so that a short wait costs next to nothing."""

    def __init__(self) -> None:
        self.latest: dict[str, _Wait] = {}
        self.open: list[_Wait] = []
        self.lock, self.is_looking = threading.Lock(), False

    def begin(self, reason: str) -> _Wait:
        now = time.monotonic()
        with self.lock:
            wait = self.latest.get(reason)
            if wait is None or (wait not in self.open and now > wait.ended + _PATIENCE):
                wait = self.latest[reason] = _Wait(reason)
            self.open.append(wait)
            if not self.is_looking:
                self.is_looking = True
                threading.Thread(target=self._look, daemon=True).start()
        return wait

    def end(self, wait: _Wait) -> None:
        with self.lock:
            if wait in self.open:  # unless it began before a fork
                self.open.remove(wait)
            wait.ended = time.monotonic()

    def _look(self) -> None:
        while True:
            time.sleep(_GLANCE)
            with self.lock:
                if not self.open:
                    self.is_looking = False
                    return
                wait = self.open[-1]  # of a wait within another, the inner one is the cause
            wait.busy += _GLANCE
            if wait.busy >= _PATIENCE and not wait.is_said:
                wait.is_said = True
                log.warning("%s", wait.reason)


_watch = _Watch()
if hasattr(os, "register_at_fork"):  # a child has neither the watching thread nor the others
    os.register_at_fork(after_in_child=lambda: vars(_watch).update(vars(_Watch())))


@contextmanager
def waiting(reason: str) -> Iterator[None]:
    """Many short waits in a row, for one reason, are explained once."""
    wait = _watch.begin(reason)
    try:
        yield
    finally:
        _watch.end(wait)


def present_wait() -> str | None:
    """The reason of a wait that has become long, in any thread."""
    return next((wait.reason for wait in _watch.open[::-1] if wait.is_said), None)
