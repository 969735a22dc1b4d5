"""Replaying runs in a process of its own, so that no replay can stall or swell the API.

`python -m dastore.replaying` is that process. It answers a line of JSON with a line of JSON, keeps
its last run at hand, and ends when it has been idle for a while.
"""

import functools
import json
import math
import os
import select
import subprocess
import sys
import threading
from typing import Any

import numpy as np

from dacore.driver.replay import Replay
from dacore.errors import Fault, SpecError
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dacore.figures.cycles import filmed
from dacore.figures.cycles.drawing import observation_names, without_spread
from dacore.output.frames import Frame
from dastore import runs
from dastore.database import Database
from dastore.datasets import Opener
from dastore.errors import Conflict, OverQuota
from dastore.estimates import StoredEstimates
from dastore.settings import Settings

_IDLE_SECONDS = 300
_MOST_WAITING = 6
_MOST_NUMBERS = 300_000  # in the frames of one reply
_DIFFERS = (
    "This replay is not the stored run: another processor or version rounds differently, and chaos "
    "has amplified that. It shows a run of the same kind."
)


class Replayer:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.turn, self.room = threading.Lock(), threading.Semaphore(_MOST_WAITING)
        self.process: subprocess.Popen[bytes] | None = None

    def _exchange(self, request: bytes) -> bytes:
        """Empty if the process has ended."""
        if self.process is None:
            command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
            env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=env)
            request = self.settings.model_dump_json().encode() + b"\n" + request
        process, seconds = self.process, self.settings.max_replay_seconds
        assert process.stdin and process.stdout
        try:
            os.write(process.stdin.fileno(), request)
            is_late = not select.select([process.stdout], [], [], seconds)[0]
            reply = b"" if is_late else process.stdout.readline()
        except BrokenPipeError:
            is_late, reply = False, b""
        if not reply:
            with process:
                process.kill()
            self.process = None
        if is_late:
            problem = f"the replay takes more than this server's {seconds:g} s"
            raise Conflict(f"{problem}; choose an earlier cycle, or use result.cycle_figures")
        return reply

    def ask(self, run: dict[str, Any], first: int, **choices: Any) -> bytes:
        """The reply's JSON."""
        if run["status"] != "succeeded":
            raise Conflict(f"the run is {run['status']}; only one that has succeeded is replayed")
        if not self.room.acquire(blocking=False):
            raise OverQuota("too many replays are waiting; try again in a moment")
        request = json.dumps({"id": run["id"], "first": first, **choices}).encode() + b"\n"
        try:
            with self.turn:
                was_running = self.process is not None
                reply = self._exchange(request) or (was_running and self._exchange(request))
        finally:
            self.room.release()
        if not reply:
            raise Conflict("the replay failed; the server's log says why")
        if reply.startswith(b'{"faults"'):
            raise SpecError.of(Fault(*fault) for fault in json.loads(reply)["faults"])
        return reply


@functools.lru_cache(maxsize=2)
def _replay(database: Database, id: str) -> Replay:
    run = runs.get(database, id)
    context = Context(open_data=Opener(database, even_deleted=True).source, is_stored=True)
    return Replay(parse_spec(run["spec"], context), run["repeat"], StoredEstimates(database))


def _matches_stored(database: Database, run: dict[str, Any], frames: list[Frame]) -> bool:
    by_cycle = {frame.cycle: frame.analysis for frame in frames}
    for chunk in runs.output_between(database, run, frames[0].cycle, frames[-1].cycle):
        if "analysis" not in chunk:
            continue
        for row in np.flatnonzero(np.isin(chunk["cycle"], [*by_cycle])):
            stored = chunk["analysis"][row]
            if np.abs(by_cycle[chunk["cycle"][row]] - stored).max() > 1e-4 * np.abs(stored).max():
                return False
    return True


def _answer(
    database: Database,
    id: str,
    first: int,
    count: int,
    observation: int | None,
    variables: list[str],
) -> dict[str, Any]:
    run, replay = runs.get(database, id), _replay(database, id)
    header, members = runs.header_of(run), replay.spec.method.ensemble_size
    numbers = math.prod(header.shape) * (4 if len(header.shape) == 2 else 8 + 2 * min(members, 30))
    cycles = range(first, first + max(min(count, _MOST_NUMBERS // numbers), 1))
    frames, items = [], []
    for frame, figures in filmed(header, replay, cycles, observation, variables):
        frames.append(frame)
        named = [{"name": name, "figure": figure} for name, figure in figures.items()]
        names = observation_names(header, frame.position)
        observed = {"observations": names, "without_spread": without_spread(frame)}
        items.append({"cycle": frame.cycle, **observed, "figures": named})
    note = None if _matches_stored(database, run, frames) else _DIFFERS
    return {
        "items": items,
        "variables": header.variables(),
        "axes": len(header.shape),
        "note": note,
    }


def _plain(value: Any) -> Any:
    """To seven digits, with null for what is not finite."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "f":
        return value.tolist()
    if isinstance(value, np.ndarray | list | tuple):
        return [_plain(one) for one in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, dict):
        return {key: _plain(one) for key, one in value.items()}
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    return value


def main() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a plug-in prints is no reply
    requests = os.fdopen(0, "rb", buffering=0)
    database = Database(Settings.model_validate_json(requests.readline()))
    while select.select([requests], [], [], _IDLE_SECONDS)[0] and (line := requests.readline()):
        try:
            reply = _answer(database, **json.loads(line))
        except SpecError as error:
            reply = {"faults": error.faults}
        print(json.dumps(_plain(reply), separators=(",", ":")), file=replies, flush=True)


if __name__ == "__main__":
    main()
