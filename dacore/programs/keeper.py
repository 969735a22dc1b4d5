"""The process that stands between dalab and a program, so that no program outlives dalab.

It runs by its path, with the standard library alone. It reads a line of JSON for each launch, and
answers with the program's process id, and then with how it ended. When its input closes, as it does
however dalab ends, it kills the program with all its descendants and removes its folder.
"""

import contextlib
import json
import os
import resource
import select
import signal
import subprocess
import sys
import time
from typing import Any

_GRACE_SECONDS = 1.0  # in which mpirun or srun can end what they have started elsewhere
_ADOPT_ORPHANS = 36  # Linux's PR_SET_CHILD_SUBREAPER
_STOPS = signal.SIGTERM, signal.SIGINT, signal.SIGHUP


class _Stop(Exception):
    pass


def _children() -> list[int]:
    found = []
    for name in filter(str.isdecimal, os.listdir("/proc")):
        with contextlib.suppress(OSError), open(f"/proc/{name}/stat", "rb") as file:
            if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(name))
    return found


def _kill_orphans() -> None:
    """Those that left the program's process group. On Linux they have become our children."""
    with contextlib.suppress(ChildProcessError, PermissionError):
        while True:
            if os.waitpid(-1, os.WNOHANG)[0] == 0:
                for child in _children():
                    os.kill(child, signal.SIGKILL)
                time.sleep(0.002)


def _end(program: "subprocess.Popen[bytes]") -> None:
    gone = ProcessLookupError, PermissionError
    if program.poll() is None:
        with contextlib.suppress(*gone, subprocess.TimeoutExpired):
            os.killpg(program.pid, signal.SIGTERM)
            program.wait(_GRACE_SECONDS)
    with contextlib.suppress(*gone):
        os.killpg(program.pid, signal.SIGKILL)
    program.wait()
    _kill_orphans()


def _say(**reply: Any) -> None:
    os.write(1, json.dumps(reply).encode() + b"\n")


class _Keeper:
    def __init__(self, parent: int) -> None:
        self.parent = parent
        self.signals, written = os.pipe()
        os.set_blocking(written, False)
        signal.set_wakeup_fd(written, warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, *_STOPS):
            signal.signal(number, lambda *_: None)
        if sys.platform == "linux":
            import ctypes

            ctypes.CDLL(None).prctl(_ADOPT_ORPHANS, 1, 0, 0, 0)

    def has_input(self, seconds: float) -> bool:
        """A fork of dalab could hold our input open, so the parent is watched too."""
        ready = select.select([0, self.signals], [], [], min(seconds, 0.5))[0]
        numbers = os.read(self.signals, 512) if self.signals in ready else b""
        if os.getppid() != self.parent or any(number in _STOPS for number in numbers):
            raise _Stop
        return 0 in ready

    def launch(
        self, words: list[str], folder: str, environment: Any, seconds: float, file_bytes: int
    ) -> None:
        most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        limit = file_bytes if most == resource.RLIM_INFINITY else min(file_bytes, most)
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most))
        started = time.monotonic()
        try:
            with (
                open(f"{folder}/stdout.log", "wb") as stdout,
                open(f"{folder}/stderr.log", "wb") as stderr,
            ):
                streams: Any = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
                program = subprocess.Popen(
                    words, cwd=folder, env=environment, start_new_session=True, **streams
                )
        except OSError as error:
            return _say(error=error.strerror)
        try:
            _say(process=program.pid)
            while program.poll() is None and (left := started + seconds - time.monotonic()) > 0:
                if self.has_input(left):
                    raise _Stop
            status, spent = program.poll(), time.monotonic() - started
        finally:
            _end(program)
        return _say(status=status, seconds=spent)

    def serve(self) -> None:
        with contextlib.suppress(_Stop, BrokenPipeError, json.JSONDecodeError):
            while True:
                if self.has_input(1.0):
                    self.launch(**json.loads(sys.stdin.buffer.readline()))


def remove(folder: str) -> None:
    """Also what a program has made read-only."""
    import shutil

    shutil.rmtree(folder, ignore_errors=True)
    if os.path.lexists(folder):
        subprocess.run(["chmod", "-R", "u+rwX", folder], stderr=subprocess.DEVNULL, check=False)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    try:
        _Keeper(int(sys.argv[1])).serve()
    finally:
        remove(sys.argv[2])
