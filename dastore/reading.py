"""Reading an upload in a process of its own, so that no file can stall or swell the API.

`python -m dastore.reading MEGABYTES` is that process. Requests and replies are arrays and JSON.
"""

import contextlib
import json
import logging
import os
import subprocess
import sys
import threading
from typing import Any

import numpy as np

from dacore.datasets.dataset import ARRAYS, Dataset, Series
from dacore.datasets.options import Reading
from dacore.datasets.reading import Source
from dacore.datasets.states import States
from dacore.errors import Fault, SpecError
from dacore.output.fields import Chunk
from dacore.output.packing import pack, unpack
from dacore.output.saved import SavedState
from dacore.spec.grid import Grid
from dacore.spec.layout import Layout

_at_once = threading.Semaphore(2)
log = logging.getLogger(__name__)


def _packed(facts: Any, arrays: Chunk) -> bytes:
    return pack({"facts": np.frombuffer(json.dumps(facts).encode(), np.uint8), **arrays})


def _unpacked(packed: bytes) -> tuple[Any, Chunk]:
    arrays = unpack(packed)
    return json.loads(arrays.pop("facts").tobytes()), arrays


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


class GuardedSource(Source):
    def __init__(self, content: bytes, seconds: float, megabytes: float) -> None:
        super().__init__(content)
        self.seconds, self.megabytes = seconds, megabytes

    def _ask(self, *request: Any) -> tuple[Any, Chunk]:
        command = [sys.executable, "-P", "-m", __name__, str(self.megabytes)]
        given = _packed(request, {"content": np.frombuffer(self.content, np.uint8)})
        env, remedy = (
            os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            "split it, or save it as plain CSV",
        )
        try:
            with _at_once:
                done = subprocess.run(
                    command, input=given, capture_output=True, timeout=self.seconds, env=env
                )
        except subprocess.TimeoutExpired:
            problem = f"reading the file takes more than this server's {self.seconds:g} s"
            raise SpecError("", f"{problem}; {remedy}") from None
        if done.returncode:
            log.warning("reading an upload failed: %r", done.stderr[-500:])
            problem = f"the file cannot be read within this server's {self.megabytes:g} MB"
            raise SpecError("", f"{problem}; {remedy}")
        facts, arrays = _unpacked(done.stdout)
        if "faults" in facts:
            raise SpecError.of(Fault(*fault) for fault in facts["faults"])
        return facts, arrays

    def describe(self, *, unchecked: bool = False) -> dict[str, Any]:
        return dict(self._ask("describe", unchecked)[0])

    def preview(self, reading: Reading) -> dict[str, Any]:
        return dict(self._ask("preview", reading)[0])

    def groups(self, column: str, reading: Reading) -> list[str]:
        return list(self._ask("groups", reading, column)[0]["values"])

    def _observations(self, reading: Reading) -> Dataset:
        facts, arrays = self._ask("observations", reading)
        inputs = {
            key: Series(*(arrays[f"{k}.{part}"] for part in Series._fields))
            for k, key in enumerate(facts["inputs"])
        }
        return Dataset(**{**facts, **{name: arrays[name] for name in ARRAYS}, "inputs": inputs})

    def _states(self, layout: Layout, reading: Reading) -> States:
        facts, arrays = self._ask("states", reading, layout)
        return States(arrays["values"], std=arrays.get("std"), **facts)

    def saved_state(self) -> SavedState:
        facts, arrays = self._ask("saved_state")
        return SavedState(facts["saved"], arrays)


def _answer(source: Source, task: str, *arguments: Any) -> tuple[Any, Chunk]:
    if task == "describe":
        return source.describe(unchecked=arguments[0]), {}
    if task == "saved_state":
        saved = source.saved_state()
        return {"saved": saved.facts}, saved.arrays
    reading = Reading(*arguments[0])
    if task == "preview":
        return source.preview(reading), {}
    if task == "groups":
        return {"values": source.groups(arguments[1], reading)}, {}
    if task == "states":
        variables, cells, domain, estimated = arguments[1]
        layout = Layout(variables, cells, domain and Grid(*domain), estimated)
        values, about, std, is_download = source.states(layout, reading)
        arrays = {"values": values} if std is None else {"values": values, "std": std}
        return {"about": about, "is_download": is_download}, arrays
    facts = dict(vars(source.observations(reading)))
    arrays = {name: facts.pop(name) for name in ARRAYS}
    for k, series in enumerate(facts["inputs"].values()):
        arrays |= {f"{k}.{part}": array for part, array in series._asdict().items()}
    return facts | {"inputs": list(facts["inputs"])}, arrays


def main(megabytes: float) -> None:
    with contextlib.suppress(ImportError, ValueError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (int(megabytes * 2**20),) * 2)
    request, arrays = _unpacked(sys.stdin.buffer.read())
    try:
        reply = _answer(Source(arrays["content"].tobytes()), *_tuples(request))
    except SpecError as error:
        reply = {"faults": error.faults}, {}
    sys.stdout.buffer.write(_packed(*reply))


if __name__ == "__main__":
    main(float(sys.argv[1]))
