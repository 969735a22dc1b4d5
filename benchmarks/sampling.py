"""Effective draws a second, against emcee and NumPyro. Each counts its own warm-up."""

import json
import time

import dacore
from benchmarks.peers import environment_with, peer

# Boys in bed from 22 January 1978, of 763 (British Medical Journal 1978, 1:587)
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
INFLUENZA = {
    "model": {
        "name": "equations",
        "dt": 0.1,
        "parameters": {"beta": 2, "gamma": 0.5},
        "equations": {"S": "-beta * S * I / 763", "I": "beta * S * I / 763 - gamma * I"},
    },
    "observations": {
        "every": 10,
        "variables": ["I"],
        "values": [[count] for count in IN_BED],
        "error": {"distribution": "negative_binomial", "dispersion": 10},
    },
    "initial": {"mean": [762, 1], "covariance": {"std": 0}},
    "estimate": {
        "beta": {"std": 1, "positive": True},
        "gamma": {"std": 0.25, "positive": True},
        "observations.error.dispersion": {"std": 10, "positive": True},
    },
    "method": "mcmc",
}


def _ours():
    started = time.perf_counter()
    summary = dacore.run(INFLUENZA, threads=1).summary
    means = (one["mean"] for one in summary["estimates"].values())
    return [time.perf_counter() - started, summary["sampler"]["ess"], *means]


def measure():
    _ours()
    python = environment_with("SAMPLERS", "emcee", "numpyro", "scipy", "arviz")
    with peer("samplers", python) as ask:
        found = {name: ask(json.dumps([name, IN_BED])) for name in ("emcee", "numpyro")}
    found["dalab"] = sorted(_ours() for _ in range(5))[2]
    ours = found["dalab"][1] / found["dalab"][0]
    rows = [
        [
            name,
            f"{seconds:.2f}",
            f"{size:,.0f}",
            f"{size / seconds:,.0f}",
            f"{ours * seconds / size:.1f}",
        ]
        + [f"{mean:.3g}" for mean in means]
        for name, (seconds, size, *means) in found.items()
    ]
    header = ["sampler", "s", "effective draws", "a second", "ours over that"]
    yield [[*header, "beta", "gamma", "dispersion"], *rows]
