"""A new process's first run, on an empty cache and on a full one, and the command line's help."""

import json
import subprocess
import tempfile
import time

from tests.servers import DALAB, environment

LOCAL = {"localization": {"half_width": 4}}
CASES = [
    ("lorenz63", "etkf"),
    ("lorenz96", {"name": "letkf", **LOCAL}),
    ("lorenz63", "4dvar"),
    ("lorenz96", "hybrid_4dvar"),
    ("lorenz96", "4denvar"),
]


def _seconds(words, cache, text=""):
    started = time.perf_counter()
    subprocess.run(
        [*DALAB, *words],
        input=text,
        text=True,
        check=True,
        capture_output=True,
        env=environment(cache_dir=cache),
    )
    return f"{time.perf_counter() - started:.2f}"


def measure():
    table = [["command", "cold, s", "warm, s"]]
    for model, method in CASES:
        with tempfile.TemporaryDirectory() as cache:
            spec = json.dumps({"model": model, "method": method, "cycles": 100})
            name = method if isinstance(method, str) else method["name"]
            table.append(
                [
                    f"`dalab run`: {model}, {name}",
                    *(_seconds(["run", "-"], cache, spec) for _ in range(2)),
                ]
            )
    yield [*table, ["`dalab --help`", "", _seconds(["--help"], "")]]
