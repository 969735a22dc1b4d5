"""The first answer: a new process on an empty cache, beside DAPPER's, and what equations add."""

import json
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from benchmarks.filters import FILTERS
from benchmarks.peers import command_for
from benchmarks.timing import with_spread
from tests import typed
from tests.servers import DALAB, environment

ROOT = Path(__file__).parents[1]
TURNS = 3
_, _SETUP, _METHOD = FILTERS["l63_etkf"]
NEWCOMER = _SETUP | {"method": _METHOD, "cycles": 1000}  # as many as DAPPER's script runs
OTHERS = [
    ("lorenz96", {"name": "letkf", "localization": {"half_width": 4}}),
    ("lorenz63", {"name": "4dvar"}),
    ("lorenz96", {"name": "hybrid_4dvar"}),
]
_RUN = "import json, sys, dacore; dacore.run(json.loads(sys.argv[1]))"


def _seconds(command, cache="", site=ROOT):
    env = environment(cache_dir=cache) | {"MPLBACKEND": "agg"}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=env, cwd=site)
    return time.perf_counter() - started


def _run(spec):
    return [sys.executable, "-c", _RUN, json.dumps(spec)]


def _first_answers(scratch):
    """The wheel is unpacked, and its Python files compiled, as pip would."""
    subprocess.run(
        [sys.executable, ROOT / "scripts/build-wheel", "--into", scratch],
        check=True,
        capture_output=True,
    )
    (wheel,), site = Path(scratch).glob("*.whl"), Path(scratch, "site")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    _seconds([sys.executable, "-m", "compileall", site])

    def cold(spec, where):
        return _seconds(_run(spec), tempfile.mkdtemp(dir=scratch), where)

    turns = [
        (_seconds([*command_for("dapper"), "first"]), cold(NEWCOMER, site), cold(NEWCOMER, ROOT))
        for _ in range(TURNS)
    ]
    theirs, *ours = zip(*turns, strict=True)
    table = [["first answer", "from the wheel, s", "from source, s"]]
    title = f"Lorenz-63 ETKF, where DAPPER takes {with_spread(theirs)}"
    table.append([title, *map(with_spread, ours)])
    for model, method in OTHERS:
        spec = {"model": model, "method": method, "cycles": 100}
        spent = (f"{cold(spec, where):.1f}" for where in (site, ROOT))
        table.append([f"`{model}`, `{method['name']}`", *spent])
    return table, wheel.stat().st_size


def _additions(cache):
    table = [["new equations", "method", "add, s", "a new parameter value adds, s"]]
    models = {"3 variables": typed.LORENZ63, "a ring": typed.lorenz96(40), "two axes": typed.SHEET}
    for method in ("etkf", "4dvar"):
        for name, model in models.items():
            equations = model["equations"] | {"x": f"{model['equations']['x']} + {len(table)}"}
            spec = {"model": model | {"equations": equations}, "method": method, "cycles": 100}
            values = {key: 1.01 * value for key, value in model["parameters"].items()}
            other = spec | {"model": spec["model"] | {"parameters": values}}
            first, changed, again = (_seconds(_run(one), cache) for one in (spec, other, spec))
            table.append([name, f"`{method}`", f"{first - again:.1f}", f"{changed - again:+.1f}"])
    return table


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        table, size = _first_answers(scratch)
        yield table
        whole = _seconds([*DALAB, "compile"], cache := Path(scratch, "cache"))
        yield _additions(cache)
        figures = f"{whole:.0f}", f"{size / 2**20:.0f}", f"{_seconds([*DALAB, '--help']):.1f}"
        yield [["`dalab compile`, s", "the wheel, MB", "`dalab --help`, s"], figures]
