"""How often a 95% interval holds the truth, when each record's truth is drawn from the prior."""

import logging
import math
import sys

import numpy as np

import dacore

RECORDS = 200


def _positive(mean, std):
    return {"mean": mean, "std": std, "positive": True}


PROBLEMS = {
    "an epidemic, 12 weekly negative-binomial counts": {
        "model": {
            "name": "equations",
            "dt": 0.25,
            "terms": {"infection": "beta * S * I / 10000"},
            "equations": {"S": "-infection", "I": "infection - gamma * I", "C": "infection"},
            "accumulate": ["C"],
        },
        "observations": {
            "every": 28,
            "variables": ["C"],
            "error": {"distribution": "negative_binomial", "dispersion": 20},
        },
        "initial": {"mean": [9990, 10, 0], "covariance": {"std": [0, 2, 0]}},
        "estimate": {"beta": _positive(0.45, 0.1), "gamma": _positive(0.2, 0.05)},
        "cycles": 12,
    },
    "a noisy linear record of 500 rows": {
        "model": {
            "name": "equations",
            "dt": 1,
            "equations": {"x": "0.3 * (m - x)"},
            "noise": {"std": 1},
        },
        "observations": {"every": 1, "error": {"std": 1}},
        "initial": {"mean": [10], "covariance": {"std": [5]}},
        "estimate": {"m": {"mean": 8, "std": 5}},
        "cycles": 500,
    },
    "lynx and hare, 20 years with log-normal errors": {
        "model": {
            "name": "equations",
            "dt": 0.1,
            "equations": {"hare": "(a - b * lynx) * hare", "lynx": "(d * hare - c) * lynx"},
        },
        "observations": {"every": 10, "error": {"distribution": "lognormal", "std": 0.25}},
        "initial": {"mean": [30, 5], "covariance": {"std": [4, 1]}},
        "estimate": {
            "a": _positive(0.6, 0.15),
            "b": _positive(0.03, 0.01),
            "c": _positive(0.8, 0.2),
            "d": _positive(0.025, 0.008),
        },
        "cycles": 20,
    },
}
# Fewer draws than usual where each takes a Kalman filter over the record
METHODS = {
    "mcmc": lambda problem: (
        {"name": "mcmc"} | ({"chains": 2, "draws": 300} if "noise" in problem["model"] else {})
    ),
    "etkf": lambda problem: {"name": "etkf", "members": 200},
}


def _drawn(prior, random):
    if not prior.get("positive"):
        return random.normal(prior["mean"], prior["std"])
    variance = math.log1p((prior["std"] / prior["mean"]) ** 2)
    return random.lognormal(math.log(prior["mean"]) - variance / 2, math.sqrt(variance))


def twin(problem, seed):
    """With its true parameters as the model's, which the priors do not look at."""
    random, initial = np.random.default_rng(seed), problem["initial"]
    truth = {name: _drawn(prior, random) for name, prior in problem["estimate"].items()}
    start = random.normal(initial["mean"], initial["covariance"]["std"])
    keys = {
        "truth": {"initial_state": start, "spinup_steps": 0},
        "seed": seed,
        "output": {"fields": []},
    }
    return problem | keys | {"model": problem["model"] | {"parameters": truth}}, truth


def held(problem, method):
    """In how many records for each parameter. A run that overflows holds nothing."""
    counts = dict.fromkeys(problem["estimate"], 0)
    for seed in range(RECORDS):
        spec, truth = twin(problem, seed)
        for name, found in dacore.run(spec | {"method": method}).summary["estimates"].items():
            low, high = found["interval"] or (math.nan, math.nan)
            counts[name] += low <= truth[name] <= high
    return counts


def measure():
    logging.getLogger("dacore").setLevel(logging.ERROR)
    rows = []
    for title, problem in PROBLEMS.items():
        counts = [held(problem, method(problem)) for method in METHODS.values()]
        rows.append(
            [title, ", ".join(counts[0]), *(", ".join(map(str, one.values())) for one in counts)]
        )
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    yield [["record", "parameters", *(f"`{name}`" for name in METHODS)], *rows]
