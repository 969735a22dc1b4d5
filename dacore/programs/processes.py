"""dalab's side of a keeper, and the environment that a program is given."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple

from dacore.programs import folders

_SECRET_NAME = re.compile(
    r"^(DALAB_|CELERY_|POSTGRES|REDIS|VALKEY|PG(?!I))|DATABASE|BROKER|PASSW|SECRET|TOKEN", re.I
)
_SECRET_VALUE = re.compile(r"(postgres(ql)?|rediss?)(\+\w+)?://|://[^/@\s]*:[^/@\s]*@", re.I)


def environment_without_secrets() -> dict[str, str]:
    """A program needs its paths, modules and licences, so all else is passed on."""
    return {
        name: value
        for name, value in os.environ.items()
        if not (_SECRET_NAME.search(name) or _SECRET_VALUE.search(value))
    }


class Exit(NamedTuple):
    status: int | None = None  # None if it was not started, or ran out of time
    seconds: float = 0.0
    error: str | None = None  # why it was not started


class Keeper:
    """Runs one program at a time. Its `folder` lasts until it is closed, or this process dies."""

    def __init__(self) -> None:
        self.folder, self.environment = folders.unused_path(), environment_without_secrets()
        script = Path(__file__).with_name("keeper.py")
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", script, str(os.getpid()), self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self.environment,
            start_new_session=True,  # so that it survives what ends our process group
        )
        self._writing, self._is_stopped = threading.Lock(), False
        self._lock_file = folders.create_locked(self.folder)

    @property
    def is_alive(self) -> bool:
        return not self._is_stopped and self._process.poll() is None

    def _reply(self) -> dict[str, Any]:
        assert self._process.stdout
        return dict(json.loads(self._process.stdout.readline() or "{}"))

    def run(
        self, words: list[str], folder: Path, more: dict[str, str], seconds: float, file_bytes: int
    ) -> Exit:
        """Raises CancelledError if the keeper is stopped meanwhile."""
        order = {
            "words": words,
            "folder": str(folder),
            "environment": self.environment | {"PWD": str(folder)} | more,
            "seconds": seconds,
            "file_bytes": file_bytes,
        }
        assert self._process.stdin
        with self._writing, contextlib.suppress(BrokenPipeError, ValueError):
            self._process.stdin.write(json.dumps(order).encode() + b"\n")
            self._process.stdin.flush()
        reply = self._reply()
        if process := reply.get("process"):
            reply = self._reply()
        if reply:
            return Exit(**reply)
        if process and self._process.wait() < 0:  # the keeper itself was killed
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process, signal.SIGKILL)
        raise CancelledError

    def stop(self) -> None:
        """From any thread, without waiting. A blank line is no order, and so ends it."""
        assert self._process.stdin
        with self._writing, contextlib.suppress(BrokenPipeError, ValueError):
            self._is_stopped = True
            with self._process.stdin as orders:
                orders.write(b"\n")

    def close(self) -> None:
        """Once nothing uses it any more."""
        from dacore.programs.keeper import remove

        self.stop()
        self._process.wait()
        assert self._process.stdout
        self._process.stdout.close()
        self._lock_file.close()
        remove(str(self.folder))
