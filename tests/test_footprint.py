"""Over random specifications, a run's traced memory stays within what validation reckons."""

import tracemalloc

import numpy as np
import pytest

import dacore
from dacore.driver.run import Run
from dacore.experiment.footprint import memory_bytes
from dacore.experiment.spec import parse_spec
from dacore.methods import METHODS
from dacore.output.packing import pack
from tests.problems import CYCLED

BLOCK_BYTES = 2**20  # what small arrays and objects take, whatever the specification


def random_spec(random):
    def pick(*options):
        return options[random.integers(len(options))]

    name, size = pick(*CYCLED), pick(40, 150, 400)
    fields, members = METHODS.classes[name].model_fields, pick(5, 30, 120)
    keys = {
        "members": members,
        "filter": {"members": members},
        "window": pick(1, 4),
        "lag": pick(None, 3),
        "iterations": 2,
        "max_iterations": 2,
        "localization": pick(None, {"half_width": pick(2, 20)}),
    }
    diagnostics = "trajectory", "forecast_skill", "members", "crps", "ensemble_forecast"
    diagnostics += "observation_impact", "dfs", "desroziers", "lyapunov"
    return {
        "model": {"name": "lorenz96", "size": size},
        "method": {"name": name, **{key: one for key, one in keys.items() if key in fields}},
        "truth": {"spinup_steps": 10},
        "observations": {
            "every": pick(1, 10),
            "indices": {"step": pick(1, 5)},
            "error": pick({"std": 1}, {"std": 1}, {"circulant": [1, 0.2]}),
        },
        "estimate": pick(None, {"forcing": {"std": 0.1}}),
        "diagnostics": [one for one in diagnostics if random.random() < 0.3],
        "forecast_steps": pick(0, 1000),
        "cycles": 4,
    }


def peak_of(spec):
    """As a worker runs it, a window at a time."""
    tracemalloc.start()
    try:
        run = Run(spec)
        for chunk in run.blocks(1):
            pack(run.checkpoint()), pack(chunk)
        pack(run.conclude()[1])
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", range(40))
def test_the_peak_is_within_the_estimate(seed):
    random, spec = np.random.default_rng(seed), None
    while spec is None:
        try:
            spec = parse_spec(document := random_spec(random))
        except dacore.SpecError:
            continue
    dacore.run({**document, "cycles": 2, "forecast_steps": 1})  # which loads the kernels
    assert peak_of(spec) < memory_bytes(spec) + BLOCK_BYTES, document
