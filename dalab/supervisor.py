"""Keeping child processes alive, and taking them all along when this process ends, in any way."""

import contextlib
import logging
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence

_GRACE_SECONDS = 8.0
_LONGEST_BACKOFF = 10.0
log = logging.getLogger(__name__)


class Child:
    """A process group, with a guard that kills it when our pipe closes, even after SIGKILL."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        *,
        restart: bool = True,
        pass_fds: Sequence[int] = (),
    ) -> None:
        self.name, self.command, self.restart, self.pass_fds = name, command, restart, pass_fds
        self.process: subprocess.Popen[bytes] | None = None
        self.due, self.started, self.backoff = 0.0, 0.0, 0.0

    def tend(self) -> None:
        if self.process and (code := self.process.poll()) is not None:
            self.kill()
            lasted = time.monotonic() - self.started
            self.backoff = 0.0 if lasted > 10 else min(self.backoff + 0.25, _LONGEST_BACKOFF)
            self.due = time.monotonic() + self.backoff if self.restart else float("inf")
            if self.restart:
                log.warning(
                    "the %s ended with status %d, and is being started again", self.name, code
                )
        if self.process is None and time.monotonic() >= self.due:
            self.started = time.monotonic()
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                pass_fds=self.pass_fds,
            )
            guard = [
                "/bin/sh",
                "-c",
                'read -r _; kill -s KILL -- "-$0" 2>/dev/null',
                str(self.process.pid),
            ]
            self.guard = subprocess.Popen(guard, stdin=subprocess.PIPE, start_new_session=True)

    def ask_to_stop(self) -> None:
        if self.process:
            self.process.terminate()

    def kill(self, deadline: float = 0.0) -> None:
        if self.process:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(max(deadline - time.monotonic(), 0))
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.guard.kill()
            self.guard.communicate()
            self.process.wait()
            self.process = None


@contextlib.contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    stop = threading.Event()
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    # Under nohup, SIGHUP stays ignored.
    numbers_used = [
        n for n in numbers if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN
    ]
    # From a new thread, as the interrupted one may hold the event's lock.
    usual = [
        signal.signal(n, lambda *_: threading.Thread(target=stop.set).start()) for n in numbers_used
    ]
    try:
        yield stop
    finally:
        stop.set()
        for number, handler in zip(numbers_used, usual, strict=True):
            signal.signal(number, handler)


def supervise(stop: threading.Event, children: Sequence[Child], last: Sequence[Child] = ()) -> None:
    """Run until `stop`. Those in `last` start first and are stopped last."""
    try:
        while not stop.is_set():
            for child in (*last, *children):
                child.tend()
            stop.wait(0.2)
    finally:
        for group in (children, last):
            deadline = time.monotonic() + _GRACE_SECONDS
            for child in group:
                child.ask_to_stop()
            for child in group:
                child.kill(deadline)
