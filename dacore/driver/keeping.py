"""Choosing what of a block goes into the output."""

import numpy as np

from dacore.driver.diagnostics import Cycles
from dacore.kernels.arrays import Array, Matrix
from dacore.kernels.jit import kernel
from dacore.kernels.observations import Observations
from dacore.output.fields import FIELDS, Chunk
from dacore.spec.spec import Spec


@kernel
def _scatter(block: Observations, values: Matrix, deviations: Matrix) -> None:
    for cycle in range(len(values)):
        for i in range(block.sizes[cycle]):
            if block.weight[cycle, i] > 0.0 and block.fraction[cycle, i] == 0.0:
                values[cycle, block.left[cycle, i]] = block.value[cycle, i]
                deviations[cycle, block.left[cycle, i]] = 1.0 / block.weight[cycle, i]


def _observations(spec: Spec, cycles: Cycles, block: Observations, kept: slice) -> Chunk:
    values, deviations = np.full((2, *cycles.record.analysis.shape), np.nan)
    _scatter(block, values, deviations)
    arrays = {"observations": values, "observation_std": deviations}
    if spec.timeline and not spec.timeline.is_tabular:
        rows = np.arange(len(values))[kept]
        row, column = np.nonzero(np.arange(block.value.shape[1]) < block.sizes[rows, None])
        at = rows[row], column
        arrays["observation_time"] = cycles.steps[1:][at[0]] * spec.model.dt
        arrays["observation_position"] = block.left[at] + block.fraction[at]
        arrays["observation_value"] = block.value[at]
        arrays["observation_error"] = 1.0 / block.weight[at]
    return arrays


def chunk_of(spec: Spec, cycles: Cycles, block: Observations, measured: Chunk) -> Chunk:
    wanted, every, record = spec.output.fields, spec.output.every, cycles.record
    if not wanted:
        return {}
    kept, steps = slice((-cycles.done - 1) % every, None, every), cycles.steps[1:]
    arrays: dict[str, Array] = {
        "cycle": cycles.done + 1 + np.arange(len(steps)),
        "step": steps,
        "time": steps * spec.model.dt,
        "analysis": record.analysis,
        "background": record.background,
        **measured,
    }
    if spec.has_truth:
        arrays["truth"] = cycles.truth
    if "observations" in wanted:
        arrays |= _observations(spec, cycles, block, kept)
    if "spread" in wanted and spec.method.ensemble_size:
        arrays["analysis_std"] = np.sqrt(record.analysis_variance)
        arrays["background_std"] = np.sqrt(record.background_variance)
    if "members" in spec.diagnostics:
        arrays["members"] = record.members
    if record.inflation.shape[1]:
        arrays["inflation"] = record.inflation
    return {
        name: np.ascontiguousarray(array[kept]) if FIELDS[name].dims[0] == "time" else array
        for name, array in arrays.items()
        if FIELDS[name].group in (*wanted, None)
    }
