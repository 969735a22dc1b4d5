"""DAPPER's `assimilate`, with errors as its only statistic, against the whole of dacore.run."""

import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.timing import per_cycle

HERE = Path(__file__).parent
LORENZ63 = {
    "model": "lorenz63",
    "cycles": 50_000,
    "observations": {"every": 25, "error": {"variance": 2.0}},
}
LORENZ96 = {"model": "lorenz96", "cycles": 10_000, "initial": {"covariance": {"variance": 0.001}}}


def _filter(name, members, inflation, half_width=None):
    local = {"localization": {"half_width": half_width}} if half_width else {}
    return {"name": name, "members": members, "inflation": {"posterior": inflation}, **local}


# In the order of dapper_side.CASES: a name, the setup, the method and the ratio aimed at.
CASES = [
    ("Lorenz-63, ETKF, 10 members", LORENZ63, _filter("etkf", 10, 1.02), 300),
    (
        "Lorenz-63, 3D-Var",
        LORENZ63,
        {"name": "3dvar", "background": {"estimate": "climatology", "scale": 0.1}},
        500,
    ),
    ("Lorenz-96, LETKF, 7 members", LORENZ96, _filter("letkf", 7, 1.04, 7.3), 100),
    ("Lorenz-96, localised EAKF, 7 members", LORENZ96, _filter("eakf", 7, 1.07, 11), 200),
    ("Lorenz-96, EnSRF, 28 members", LORENZ96, _filter("ensrf", 28, 1.02), 50),
    ("Lorenz-96, ETKF, 24 members", LORENZ96, _filter("etkf", 24, 1.02), 15),
    ("Lorenz-96, EnKF, 40 members", LORENZ96, _filter("enkf", 40, 1.06), 15),
]


def dapper_python():
    """DAPPER_PYTHON, or an environment made here. Python 3.11 gets DAPPER 1.7."""
    python = Path(os.environ.get("DAPPER_PYTHON") or HERE.parent / ".venv-dapper/bin/python")
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "dapper"], check=True)
    return python


def measure():
    table = [
        ["work", "DAPPER, µs", "dalab, µs", "ratio", "target", "DAPPER's RMSE", "dalab's RMSE"]
    ]
    for number, (name, setup, method, target) in enumerate(CASES):
        command = [dapper_python(), HERE / "dapper_side.py", str(number)]
        printed = subprocess.check_output(
            command, text=True, env=os.environ | {"MPLBACKEND": "agg"}
        )
        theirs, their_error, version = json.loads(printed.splitlines()[-1])
        ours, summary = per_cycle({**setup, "method": method})
        errors = f"{their_error:.3f}", f"{summary['rmse_analysis']:.3f}"
        table.append(
            [name, f"{theirs:.0f}", f"{ours:.2f}", f"{theirs / ours:.0f}", target, *errors]
        )
    table[0][1] = f"DAPPER {version}, µs"
    yield table
