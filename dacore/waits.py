"""Long waits: saying what they are for and how far they have come, and ending them early.

They are told on the logger `dacore`, which prints to standard error unless logging has been set up.
"""

import logging
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")

_PATIENCE = 0.5  # seconds before a wait is explained, and between two that count as one
_GLANCE = 0.1  # seconds between looks at the open waits
_REMINDERS = 5.0, 60.0  # the least and the most seconds between lines on a wait's progress

log = logging.getLogger("dacore")
at_each_glance: list[Callable[[], None]] = []


@dataclass(eq=False)
class _Reason:
    text: str
    busy: float = 0.0  # seconds that it was seen to be open
    due: float = _PATIENCE  # when it has been busy for that long, it is told
    ended: float = math.inf
    is_said: bool = False


@dataclass(eq=False)
class Wait:
    reason: _Reason
    after: float
    span: tuple[float, float]  # of `share`, which the present part of the work fills
    is_of_run: bool  # whether `share` is that of a whole run
    share: float = 0.0
    is_one_forecast: bool = False
    began: float = field(default_factory=time.monotonic)
    thread: int = field(default_factory=threading.get_ident)

    def __post_init__(self) -> None:
        self.share = self.first_share = self.span[0]

    @property
    def counts(self) -> bool:
        return time.monotonic() - self.began >= self.after

    def tell(self) -> None:
        reason, gained = self.reason, self.share - self.first_share
        if not reason.is_said:
            log.warning("%s", reason.text)
        elif gained > 0:
            left = (time.monotonic() - self.began) * (1 - self.share) / gained
            log.warning("  %d%% done, and about %s left.", 100 * self.share, _in_words(left))
        reason.is_said = True
        reason.due += min(max(reason.busy, _REMINDERS[0]), _REMINDERS[1])


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{math.ceil(seconds)} s"


class _Watch:
    """One thread looks on while any are open, so that a short wait costs next to nothing."""

    def __init__(self) -> None:
        self.latest: dict[str, _Reason] = {}
        self.open: list[Wait] = []
        self.lock, self.is_looking = threading.Lock(), False

    def begin(self, text: str, after: float, span: tuple[float, float] | None) -> Wait:
        with self.lock:
            reason = self.latest.get(text)
            is_open = any(wait.reason is reason for wait in self.open)
            if reason is None or (not is_open and time.monotonic() > reason.ended + _PATIENCE):
                reason = self.latest[text] = _Reason(text)
            self.open.append(wait := Wait(reason, after, span or (0.0, 1.0), span is not None))
            if not self.is_looking:
                self.is_looking = True
                threading.Thread(target=self._look, daemon=True).start()
        return wait

    def end(self, wait: Wait) -> None:
        with self.lock:
            if wait in self.open:  # unless it began before a fork
                self.open.remove(wait)
            wait.reason.ended = time.monotonic()

    def of_thread(self, thread: int | None) -> list[Wait]:
        """The innermost first, as that one is the cause of the others."""
        return [wait for wait in self.open[::-1] if thread in (None, wait.thread)]

    def _look(self) -> None:
        while True:
            time.sleep(_GLANCE)
            with self.lock:
                if not self.open:
                    self.is_looking = False
                    return
            for action in at_each_glance:
                action()
            if wait := next((wait for wait in self.of_thread(None) if wait.counts), None):
                wait.reason.busy += _GLANCE
                if wait.reason.busy >= wait.reason.due:
                    wait.tell()


class _Own(threading.local):
    wait: Wait | None = None  # the innermost
    check: Callable[[], None] | None = None


_watch, _own = _Watch(), _Own()
if hasattr(os, "register_at_fork"):  # a child has neither the watching thread nor the others
    os.register_at_fork(after_in_child=lambda: vars(_watch).update(vars(_Watch())))


@contextmanager
def waiting(
    reason: str, *, after: float = 0.0, of_run: tuple[float, float] | None = None
) -> Iterator[None]:
    """Many short waits in a row, for one reason, are explained once.

    Only the time `after` that many seconds counts. `of_run` is a run's progress at both ends.
    """
    outer, _own.wait = _own.wait, (wait := _watch.begin(reason, after, of_run))
    try:
        yield
    finally:
        _own.wait = outer
        _watch.end(wait)


@contextmanager
def part(first: float, last: float, *, is_one_forecast: bool = False) -> Iterator[None]:
    """What is reported inside fills this part of the work around it."""
    if (wait := _own.wait) is None:
        yield
        return
    before = (low, high), _ = wait.span, wait.is_one_forecast
    wait.span = low + first * (high - low), low + last * (high - low)
    wait.is_one_forecast = is_one_forecast
    try:
        report(0.0)
        yield
    finally:
        wait.span, wait.is_one_forecast = before


def report(share: float = 0.0, *, of_forecast: bool = False) -> None:
    """Say how much of the present part is done. Here the work may be interrupted."""
    if (wait := _own.wait) and wait.is_one_forecast == of_forecast:
        wait.share = max(wait.share, wait.span[0] + share * (wait.span[1] - wait.span[0]))
    if _own.check:
        _own.check()


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Long work on this thread calls `check` several times a second, and ends if that raises."""
    outer, _own.check = _own.check, check
    try:
        yield
    finally:
        _own.check = outer


def as_they_end(futures: Collection[Future[T]]) -> Iterator[Future[T]]:
    """Like `as_completed`, which sleeps through a Ctrl-C that the system gives another thread."""
    ended: queue.SimpleQueue[Future[T]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    for _ in futures:
        found = None
        while found is None:
            with suppress(queue.Empty):
                found = ended.get(timeout=_GLANCE)
        yield found


def result_of(future: Future[T]) -> T:
    """Like `future.result()`, but awake to Ctrl-C."""
    return next(as_they_end([future])).result()


def present_wait(thread: int | None = None) -> str | None:
    """The reason of a wait that has become long, in that thread or in any."""
    for wait in _watch.of_thread(thread):
        if wait.counts and (wait.reason.is_said or time.monotonic() - wait.began > 2 * _PATIENCE):
            return wait.reason.text
    return None


def outermost_wait(thread: int) -> Wait | None:
    return next(reversed(_watch.of_thread(thread)), None)
