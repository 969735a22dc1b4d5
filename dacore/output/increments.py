"""A run's analysis increments, as pairs from which to learn what its model lacks."""

from typing import NamedTuple

import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Indices, Matrix
from dacore.output.fields import Chunk
from dacore.output.header import Header


class TrainingPairs(NamedTuple):
    """The forecast from each of the `states`, over its `steps`, needed one of the `increments`."""

    states: Matrix  # (pair, state): analyses
    increments: Matrix  # the next analysis, minus its background
    steps: Indices


def training_pairs(header: Header, arrays: Chunk) -> TrainingPairs:
    spec, method = header.spec, header.spec["method"]
    if not {"analysis", "background"} <= arrays.keys() or spec["output"]["every"] > 1:
        remedy = "keep the fields analysis and background, with every: 1"
        raise SpecError("output", f"the pairs need each cycle's analysis and background; {remedy}")
    is_windowed = "outer_loops" in method and method["window"] > 1
    if is_windowed or method["name"] in ("esmda", "ies", "mcmc", "free_run"):
        problem = f"{method['name']} does not correct a forecast from each analysis"
        raise SpecError("method", f"{problem}; use a filter, or a window of 1")
    before = (header.summary.get("resume") or {}).get("after_cycle", 0)
    steps, increments = np.diff(arrays["step"]), (arrays["analysis"] - arrays["background"])[1:]
    was_observed = np.abs(increments).max(axis=1, initial=0) > 0
    kept = (arrays["cycle"][:-1] > before + spec["burn_in"]) & was_observed
    return TrainingPairs(arrays["analysis"][:-1][kept], increments[kept], steps[kept])
