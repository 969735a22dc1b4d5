"""Choosing what of a block goes into the output."""

import numpy as np

from dacore.diagnostics.watcher import Cycles
from dacore.driver.observer import Observer
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Indices, Matrix
from dacore.observing.batch import Observations, Stencils, on_grid
from dacore.observing.laws import SIDE, VALUE
from dacore.observing.operator import Operator, predict_states
from dacore.output.fields import FIELDS, Chunk
from dacore.spec.mesh import as_mesh


def _observations(spec: Spec, cycles: Cycles, block: Observations, kept: slice) -> Chunk:
    observable, arrays = spec.observable.size, Chunk()
    if spec.has_laws:  # the block holds stand-ins
        block = block._replace(value=block.laws[..., VALUE].copy())
    for name, side in (("upper_limits", -1), ("lower_limits", 1)):
        if spec.timeline and (side * spec.timeline.censored > 0).any():
            limits = block._replace(weight=side * block.laws[..., SIDE])
            arrays[name] = on_grid(limits, cycles.length, observable)[0]
    arrays["observations"], arrays["observation_std"] = on_grid(block, cycles.length, observable)
    if spec.timeline and not spec.timeline.is_tabular:
        rows = np.arange(cycles.length)[kept]
        is_there = np.arange(block.value.shape[1]) < block.sizes[rows, None]
        row, column = np.nonzero(is_there & (block.weight[rows] > 0))
        at = rows[row], column
        arrays["observation_time"] = cycles.steps[1:][at[0]] * spec.model.dt
        stencils = Stencils.of(block.left, block.right, block.fraction).only(at)
        if spec.has_coordinates:
            arrays["observation_position"] = stencils.left.astype(np.float64)
            arrays["observation_coordinates"] = as_mesh(spec.layout.grid).coordinates_of(
                stencils.points
            )
        else:
            arrays["observation_position"] = stencils.left + stencils.shares[:, 0]
        arrays["observation_value"] = block.value[at]
        arrays["observation_error"] = 1.0 / block.weight[at]
    return arrays


def _judged(spec: Spec, cycles: Cycles) -> Chunk:
    """Which observations were outliers and, without a truth, how surprising each was."""
    screens = spec.observations.outlier_threshold is not None
    if spec.has_truth and not screens:
        return {}
    observed, arrays = cycles.observations(), {}
    size = spec.observable.size
    if screens:
        assert cycles.predictions
        laws = cycles.predictions.block.laws
        values = laws[: cycles.length, :, VALUE] if spec.has_laws else observed.value
        outliers = np.where(observed.is_outlier, values, np.nan)
        arrays["outliers"] = observed.on_grid(outliers, size)
    if not spec.has_truth:
        assert cycles.predictions
        error_variance = cycles.predictions.block.weight[: cycles.length] ** -2.0
        expected = np.sqrt(observed.background_variance + error_variance)
        normalised = (observed.value - observed.background) / expected
        arrays["normalised_innovations"] = observed.on_grid(normalised, size)
    return arrays


def clock_at(spec: Spec, steps: Indices) -> Chunk:
    """These steps as the observations' file would give them, if it does not count model time."""
    clock = spec.clock
    if clock and clock.dates:
        return {"date": clock.dates.dates(steps * spec.model.dt)}
    return {"clock": clock.origin + steps * spec.model.dt} if clock and clock.origin else {}


def predicted_by(operator: Operator, steps: Indices, states: Matrix) -> Matrix:
    """h of each state, everywhere, and NaN where it is undefined."""
    values = predict_states(operator, steps, states, np.zeros((len(states), len(operator.sources))))
    return np.where(np.isinf(values), np.nan, values)


def _predicted(spec: Spec, cycles: Cycles, observer: Observer) -> Chunk:
    ours, true, steps = observer.operator, observer.true_operator, cycles.steps[1:]
    if not (ours and true and cycles.working):
        return {}
    arrays = {"predicted_analysis": predicted_by(ours, steps, cycles.working.analysis)}
    if spec.has_truth:
        arrays["predicted_truth"] = predicted_by(true, steps, cycles.truth)
    return arrays


def output_of(spec: Spec, cycles: Cycles, observer: Observer, measured: Chunk) -> Chunk:
    """What is kept of a block, and of the arrays that its watchers have `measured`."""
    assert cycles.predictions and cycles.offered is not None
    if "observations" in spec.output.fields:
        measured = measured | _judged(spec, cycles) | _predicted(spec, cycles, observer)
    return chunk_of(spec, cycles, cycles.predictions.block._replace(sizes=cycles.offered), measured)


def chunk_of(spec: Spec, cycles: Cycles, block: Observations, measured: Chunk) -> Chunk:
    """`block` must index what is observed directly."""
    wanted, every, record = spec.output.fields, spec.output.every, cycles.record
    if not wanted:
        return {}
    first = spec.cycles_before + cycles.done + 1
    kept, steps = slice(-first % every, None, every), cycles.steps[1:]
    arrays: dict[str, Array] = {
        "cycle": first + np.arange(len(steps)),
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
    if record.inflation.shape[1]:
        arrays["inflation"] = record.inflation
    return {
        name: np.ascontiguousarray(array[kept]) if FIELDS[name].dims[0] == "time" else array
        for name, array in arrays.items()
        if FIELDS[name].group in (*wanted, None)
    }
