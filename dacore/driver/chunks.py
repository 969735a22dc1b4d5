"""Choosing what of a block goes into the output."""

import numpy as np

from dacore.driver.diagnostics import Cycles
from dacore.driver.predictions import Predictions, innovations_of
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Indices, Matrix
from dacore.observing.batch import Observations, scattered
from dacore.observing.operator import Operator, predict_states
from dacore.output.fields import FIELDS, Chunk


def _observations(spec: Spec, cycles: Cycles, block: Observations, kept: slice) -> Chunk:
    observable = spec.observations.observable(spec.model.layout()).size
    values, deviations = scattered(block, len(cycles.record.analysis), observable)
    arrays: Chunk = {"observations": values, "observation_std": deviations}
    if spec.timeline and not spec.timeline.is_tabular:
        rows = np.arange(len(values))[kept]
        row, column = np.nonzero(np.arange(block.value.shape[1]) < block.sizes[rows, None])
        at = rows[row], column
        arrays["observation_time"] = cycles.steps[1:][at[0]] * spec.model.dt
        arrays["observation_position"] = block.left[at] + block.fraction[at]
        arrays["observation_value"] = block.value[at]
        arrays["observation_error"] = 1.0 / block.weight[at]
    return arrays


def judged(spec: Spec, predictions: Predictions, kept: Indices, cycles: int) -> Chunk:
    """Which observations were outliers and, without a truth, how surprising each was. In every
    batch the first `kept` were assimilated. One between cells counts at the cell before it."""
    screens = spec.observations.outlier_threshold is not None
    if "observations" not in spec.output.fields or (spec.has_truth and not screens):
        return {}
    block, size = predictions.block, spec.observations.observable(spec.model.layout()).size
    value, background, variance = innovations_of(predictions, cycles)

    def scatter(entries: Matrix, chosen: Array) -> Matrix:
        result, at = np.full((cycles, size), np.nan), np.nonzero(chosen)
        result[at[0], block.left[at]] = entries[at]
        return result

    arrays = {}
    if screens:
        is_past = np.arange(value.shape[1]) >= kept[:cycles, None]
        arrays["outliers"] = scatter(value, ~np.isnan(value) & is_past)
    if not spec.has_truth:
        expected = np.sqrt(variance + block.weight[:cycles] ** -2.0)
        arrays["normalised_innovations"] = scatter(
            (value - background) / expected, ~np.isnan(value)
        )
    return arrays


def clock_at(spec: Spec, steps: Indices) -> Chunk:
    """These steps as the observations' file would give them, if it does not count model time."""
    timing = spec.timeline and spec.timeline.timing
    if timing and timing.calendar:
        return {"date": timing.calendar.dates(steps * spec.model.dt)}
    return {"clock": timing.origin + steps * spec.model.dt} if timing and timing.origin else {}


def predicted_by(operator: Operator, steps: Indices, states: Matrix) -> Matrix:
    """h of each state, everywhere, and NaN where it is undefined."""
    values = predict_states(operator, steps, states, np.zeros((len(states), len(operator.sources))))
    return np.where(np.isinf(values), np.nan, values)


def chunk_of(spec: Spec, cycles: Cycles, block: Observations, measured: Chunk) -> Chunk:
    """`block` must index what is observed directly."""
    wanted, every, record = spec.output.fields, spec.output.every, cycles.record
    if not wanted:
        return {}
    kept, steps = slice((-cycles.done - 1) % every, None, every), cycles.steps[1:]
    arrays: dict[str, Array] = {
        "cycle": cycles.done + 1 + np.arange(len(steps)),
        "step": steps,
        "time": steps * spec.model.dt,
        **clock_at(spec, steps),
        "analysis": record.analysis,
        "background": record.background,
        **measured,
    }
    if spec.has_truth:
        arrays["truth"] = cycles.truth
    if "observations" in wanted:
        arrays |= _observations(spec, cycles, block, kept)
    if "spread" in wanted and spec.method.has_spread:
        arrays["analysis_std"] = np.sqrt(record.analysis_variance)
        arrays["background_std"] = np.sqrt(record.background_variance)
    if "members" in spec.diagnostics:
        arrays["members"] = record.members
        arrays |= {"weights": record.weights} if spec.method.carries_weights else {}
    if record.inflation.shape[1]:
        arrays["inflation"] = record.inflation
    return {
        name: np.ascontiguousarray(array[kept]) if FIELDS[name].dims[0] == "time" else array
        for name, array in arrays.items()
        if FIELDS[name].group in (*wanted, None)
    }
