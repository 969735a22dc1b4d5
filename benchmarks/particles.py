"""10,000 particles on Lorenz-63 with noise, each time in a new process, against JAX."""

import json
import subprocess
import sys

from benchmarks.peers import peer
from benchmarks.timing import figure, with_spread

COUNT, CYCLES = 10_000, 500
_PROGRAM = """
import dacore, json, sys
spec = json.loads(sys.argv[1])
dacore.run(spec | {"cycles": 2, "method": {"name": "particle", "members": 20}}, threads=1)
summary = dacore.run(spec, threads=1).summary
print(json.dumps([summary["compute_seconds"], summary["rmse_analysis"]]))
"""


def ours(every):
    spec = {
        "model": {"name": "lorenz63", "noise": {"std": 0.2}},
        "method": {"name": "particle", "members": COUNT, "resample_below": 0.5},
        "observations": {"every": every, "error": {"std": 1}},
        "cycles": CYCLES,
    }
    seconds, error = json.loads(
        subprocess.check_output([sys.executable, "-c", _PROGRAM, json.dumps(spec)])
    )
    return 1e9 * seconds / (COUNT * every * CYCLES), error


def measure():
    rows = []
    with peer("particles") as ask:
        for every in (1, 10):
            theirs, own = zip(
                *((ask([COUNT, every, CYCLES]), ours(every)) for _ in range(3)), strict=True
            )
            times = (with_spread([one[0] for one in runs]) for runs in (theirs, own))
            errors = (f"{runs[0][1]:.3f}" for runs in (theirs, own))
            rows.append([every, *times, figure(min(theirs)[0] / min(own)[0]), *errors])
    yield [
        [
            "steps a cycle",
            f"JAX {theirs[0][2]}, ns",
            "dalab, ns",
            "ratio",
            "their RMSE",
            "our RMSE",
        ],
        *rows,
    ]
