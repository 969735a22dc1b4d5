"""Other processes that fill the kernel cache, as numba compiles one function at a time in each."""

import contextlib
import gc
import importlib
import json
import os
import queue
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class Helpers:
    """Each starts when it is first needed. One that fails costs time, and nothing else."""

    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count)
        self._idle = queue.SimpleQueue[subprocess.Popen[str]]()
        self._started: list[subprocess.Popen[str]] = []
        self._is_closed = False

    def submit(self, function: Callable[..., None], *arguments: Any) -> Future[bool]:
        """For a module's function, and arguments that JSON can hold. True if it has succeeded."""
        return self._pool.submit(self._ask, [function.__module__, function.__name__, *arguments])

    def _ask(self, job: list[Any]) -> bool:
        try:
            helper = self._idle.get_nowait()
        except queue.Empty:
            if not (helper := self._start()):
                return False
        assert helper.stdin and helper.stdout
        with contextlib.suppress(OSError, ValueError):
            print(json.dumps(job), file=helper.stdin, flush=True)
            if not self._is_closed and helper.stdout.readline():
                self._idle.put(helper)
                return True
        return False

    def _start(self) -> Any:
        if getattr(sys, "frozen", False) or not sys.executable:  # which is then no Python
            return None
        with contextlib.suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
            self._started.append(helper)
            return helper
        return None

    def close(self) -> None:
        """What is unfinished is dropped. Nothing half-written enters the cache."""
        self._is_closed = True
        self._pool.shutdown(wait=False, cancel_futures=True)
        for helper in self._started:
            helper.kill()
        self._pool.shutdown()
        for helper in self._started:
            with contextlib.suppress(OSError), helper:
                helper.kill()


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr
    gc.set_threshold(1_000_000)  # compiling makes many objects, and little garbage
    for line in sys.stdin:
        module, name, *given = json.loads(line)
        getattr(importlib.import_module(module), name)(*given)
        print(file=answers, flush=True)
