"""The observation operator h, and its Jacobian H, as kernels meet them.

With an operator, a batch observes rows beyond the state: a field for each quantity, in which only
the observed cells are ever computed. Ensemble methods fill those rows and observe them directly
(Anderson 2003). Variational methods linearise h. Direct observations have the operator `DIRECT`,
which predicts no rows, so that a method compiles once for both.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dacore.compiler.callbacks import NO_CALLBACK, InPython, is_given
from dacore.compiler.jit import kernel, routine
from dacore.compiler.signatures import numba_type
from dacore.expressions.pointwise import NO_FORMULA
from dacore.expressions.pointwise import Formula as Formula
from dacore.kernels.arrays import IndexRows, Indices, Matrix, Vector
from dacore.kernels.linalg import add_scaled, copy, fill, sum_of
from dacore.kernels.roots import root_solve, root_transposed_solve
from dacore.models.inputs import NO_INPUTS, set_time
from dacore.observing.batch import (
    Batch,
    Observations,
    add_observe_adjoint,
    departures,
    is_correlated,
    is_present,
    observe,
    observed,
    observed_columns,
    whiten_columns,
)
from dacore.observing.functions import JACOBIAN, VALUES, OperatorInPython
from dacore.spec.grid import OUTSIDE


class Operator(NamedTuple):
    formula: Formula
    parameters: Vector  # as a timed model's
    sources: IndexRows  # for each predicted row, the state indices of its inputs, or OUTSIDE
    inputs: Vector  # scratch
    size: int  # of the state, and so the first predicted row
    cells: int
    dt: float
    series: Matrix  # the model's table of inputs
    in_python: InPython = NO_CALLBACK  # in place of `formula`; its inputs are all elements or none


# Observations as a method gets them, for the signature of a routine that stands apart
Block = Annotated[Observations, numba_type(Observations, operator=Operator)]


_NOTHING = np.zeros(0)
DIRECT = Operator(NO_FORMULA, _NOTHING, np.zeros((0, 0), np.int64), _NOTHING, 0, 1, 1.0, NO_INPUTS)


@routine(inline=True)
def predicted_rows(operator: Operator) -> int:
    return len(operator.sources)


@routine(inline=True)
def inputs_of(operator: Operator) -> int:
    """The most state elements on which one observation depends."""
    return len(operator.inputs)


@routine(apart=True)
def _in_python(
    operator: Operator, task: int, step: int, rows: Indices, x: Matrix, out: Matrix
) -> None:
    own = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        own[i] = max(rows[i] - operator.size, 0)
    operator.in_python(out, task, step, own, x)


@routine(apart=True)
def _row_in_python(operator: Operator, row: int, step: int, x: Vector, slopes: Vector) -> float:
    rows, value, column = np.full(1, row), np.empty((1, 1)), x.reshape(len(x), 1)
    _in_python(operator, VALUES, step, rows, column, value)
    if len(slopes) > 0:
        _in_python(operator, JACOBIAN, step, rows, column, slopes.reshape(1, len(slopes)))
    return float(value[0, 0])


@routine(apart=True)
def _members_in_python(
    operator: Operator, batch: Batch, step: int, mean: Vector, x: Matrix
) -> None:
    members, values = np.empty((operator.size, x.shape[1])), np.empty((len(batch.left), x.shape[1]))
    for i in range(len(members)):
        for member in range(x.shape[1]):
            members[i, member] = mean[i] + x[i, member]
    _in_python(operator, VALUES, step, batch.left, members, values)
    for i, row in enumerate(batch.left):
        if is_present(batch, i):
            copy(values[i], x[row])
        mean[row] = sum_of(x[row]) / x.shape[1]
        for member in range(x.shape[1]):
            x[row, member] -= mean[row]


@routine(apart=True)
def _linearise_in_python(
    operator: Operator, batch: Batch, step: int, x: Vector, slopes: Matrix, out: Vector
) -> None:
    count, column = len(batch.left), x.reshape(len(x), 1)
    values = np.empty((count, 1))
    _in_python(operator, VALUES, step, batch.left, column, values)
    if slopes.shape[1] > 0:
        _in_python(operator, JACOBIAN, step, batch.left, column, slopes[:count])
    for i in range(count):
        out[i] = (batch.value[i] - values[i, 0]) * batch.weight[i] if is_present(batch, i) else 0.0
        if not is_present(batch, i):
            fill(slopes[i], 0.0)


@routine(allocates=False)
def evaluate_row(operator: Operator, row: int, step: int, x: Vector, slopes: Vector) -> float:
    """h(x) for one predicted row."""
    if is_given(operator.in_python):
        return _row_in_python(operator, row, step, x, slopes)
    for k, source in enumerate(operator.sources[row - operator.size]):
        operator.inputs[k] = 0.0 if source == OUTSIDE else x[source]
    set_time(operator.parameters, operator.series, step * operator.dt)
    quantity = (row - operator.size) // operator.cells
    return operator.formula(quantity, operator.inputs, operator.parameters, slopes)


@routine(inline=True)
def predicted_value(operator: Operator, batch: Batch, i: int, step: int, x: Vector) -> float:
    """h(x) for observation i."""
    if predicted_rows(operator) == 0:
        return observed(batch, i, x)
    return evaluate_row(operator, batch.left[i], step, x, x[:0])


@routine(allocates=False, apart=True)
def predict_members(operator: Operator, batch: Batch, step: int, mean: Vector, x: Matrix) -> None:
    """Fill the observed rows with the mean and the anomalies of h(member)."""
    if predicted_rows(operator) == 0:
        return
    if is_given(operator.in_python):
        _members_in_python(operator, batch, step, mean, x)
        return
    set_time(operator.parameters, operator.series, step * operator.dt)
    inputs = operator.inputs
    for i, row in enumerate(batch.left):
        sources, quantity = (
            operator.sources[row - operator.size],
            (row - operator.size) // operator.cells,
        )
        for member in range(x.shape[1] if is_present(batch, i) else 0):
            for k, source in enumerate(sources):
                inputs[k] = 0.0 if source == OUTSIDE else mean[source] + x[source, member]
            x[row, member] = operator.formula(quantity, inputs, operator.parameters, inputs[:0])
        mean[row] = sum_of(x[row]) / x.shape[1]
        for member in range(x.shape[1]):
            x[row, member] -= mean[row]


@routine
def slopes_for(operator: Operator, batch: Batch) -> Matrix:
    """Room for the entries of H, a row per observation."""
    return np.empty((len(batch.value), len(operator.inputs)))


@routine(inline=True)
def linearise_at(
    operator: Operator, batch: Batch, step: int, x: Vector, slopes: Matrix, out: Vector
) -> None:
    """out = R^-1/2 (y - h(x)). Leaves in `slopes` the Jacobian H at x, for the functions below."""
    if predicted_rows(operator) == 0:
        departures(batch, x, out)
        return
    if is_given(operator.in_python):
        _linearise_in_python(operator, batch, step, x, slopes, out)
    else:
        for i, row in enumerate(batch.left):
            fill(slopes[i], 0.0)
            value = evaluate_row(operator, row, step, x, slopes[i]) if is_present(batch, i) else 0.0
            out[i] = (batch.value[i] - value) * batch.weight[i]
    if is_correlated(batch):
        root_solve(batch.correlation, out)


@routine(inline=True)
def apply_jacobian(
    operator: Operator, batch: Batch, slopes: Matrix, dx: Vector, out: Vector
) -> None:
    """out = R^-1/2 H dx"""
    if predicted_rows(operator) == 0:
        observe(batch, dx, out)
        return
    for i, row in enumerate(batch.left):
        change = 0.0
        for k, source in enumerate(operator.sources[row - operator.size]):
            change += 0.0 if source == OUTSIDE else slopes[i, k] * dx[source]
        out[i] = change * batch.weight[i]
    if is_correlated(batch):
        root_solve(batch.correlation, out)


@routine(inline=True)
def add_jacobian_adjoint(
    operator: Operator, batch: Batch, slopes: Matrix, whitened: Vector, out: Vector
) -> None:
    """out += (R^-1/2 H)' whitened, which is overwritten."""
    if predicted_rows(operator) == 0:
        add_observe_adjoint(batch, whitened, out)
        return
    if is_correlated(batch):
        root_transposed_solve(batch.correlation, whitened)
    for i, row in enumerate(batch.left):
        for k, source in enumerate(operator.sources[row - operator.size]):
            if source != OUTSIDE:
                out[source] += slopes[i, k] * whitened[i] * batch.weight[i]


@routine
def jacobian_columns(
    operator: Operator, batch: Batch, slopes: Matrix, columns: Matrix, factor: float
) -> Matrix:
    """factor R^-1/2 H columns"""
    if predicted_rows(operator) == 0:
        return observed_columns(batch, columns, factor)
    result = np.zeros((len(batch.value), columns.shape[1]))
    for i, row in enumerate(batch.left):
        for k, source in enumerate(operator.sources[row - operator.size]):
            if source != OUTSIDE:
                add_scaled(result[i], slopes[i, k], columns[source])
    whiten_columns(batch, result, factor)
    return result


def predict_states(operator: Operator, steps: Indices, states: Matrix, wanted: Matrix) -> Matrix:
    """h of each state, (time, predicted row): NaN where `wanted` is, and inf where undefined."""
    if not isinstance(functions := operator.in_python.function, OperatorInPython):
        return _predict_states(operator, steps, states, wanted)
    result = np.full(wanted.shape, np.nan)
    for time, rows in enumerate(map(np.flatnonzero, ~np.isnan(wanted))):
        values = functions.values(rows, int(steps[time]), states[time])
        result[time, rows] = np.where(np.isfinite(values * values), values, np.inf)
    return result


def jacobian_of(operator: Operator, rows: Indices, step: int, x: Vector) -> Matrix:
    """H at x as a dense matrix, (observation, state), for these of the predicted rows."""
    if isinstance(functions := operator.in_python.function, OperatorInPython):
        return functions.jacobian(rows - operator.size, step, x)
    H = np.zeros((len(rows), len(x)))
    _add_slopes(operator, rows, step, x, H)
    return H


@kernel
def _add_slopes(operator: Operator, rows: Indices, step: int, x: Vector, H: Matrix) -> None:
    slopes = np.empty(len(operator.inputs))
    for i, row in enumerate(rows):
        fill(slopes, 0.0)
        evaluate_row(operator, row, step, x, slopes)
        for k, source in enumerate(operator.sources[row - operator.size]):
            if source != OUTSIDE:
                H[i, source] += slopes[k]


@kernel
def _predict_states(operator: Operator, steps: Indices, states: Matrix, wanted: Matrix) -> Matrix:
    result = np.empty(wanted.shape)
    for time in range(len(result)):
        for i in range(wanted.shape[1]):
            value = wanted[time, i]
            if value == value:
                row, no_slopes = operator.size + i, operator.inputs[:0]
                value = evaluate_row(operator, row, steps[time], states[time], no_slopes)
                value = value if math.isfinite(value * value) else math.inf
            result[time, i] = value
    return result
