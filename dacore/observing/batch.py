"""Observations as kernels meet them, and the operators H and R^-1/2.

An observation interpolates between two rows of the working state, which are the same one for a
direct observation. The working state is the model's, followed by any rows that an observation
operator predicts.

R = D C D, with D the errors' standard deviations and C = L L' their correlation, so
that whitening is L^-1 D^-1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.kernels.algebra import Dense, dense
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import IndexRows, Indices, Matrix, Stack, Vector
from dacore.kernels.lanes import WIDTH, load_first, store_first
from dacore.kernels.linalg import scale, transpose, transposed
from dacore.kernels.roots import Root, root_solve, root_solve_columns, root_transposed_solve
from dacore.observing.laws import NO_LAWS


class Batch(NamedTuple):
    """The observations of one cycle."""

    left: Indices
    right: Indices
    fraction: Vector  # the share of `right`
    value: Vector
    weight: Vector  # 1 / std, as the error model gives it; but see `is_present`
    correlation: Root  # empty for independent errors


class Observations(NamedTuple):
    """A block of cycles. Each matrix has a row per cycle, with `sizes` entries in use.

    One more row, the last, holds the cycle before the block, so that index -1 means what it says.
    """

    steps: Indices  # model steps since the cycle before; no extra row
    sizes: Indices
    left: IndexRows
    right: IndexRows
    fraction: Matrix
    value: Matrix
    weight: Matrix
    network: Indices  # changes whenever H or R does, and never returns to an earlier value
    correlation_starts: Indices
    correlation_entries: Matrix  # a row per pattern of missing values
    correlation_row: Indices
    elapsed: Indices  # model steps since the start
    operator: Any  # an Operator. Outside a method, None stands for direct observations.
    first: int = 1  # the number of its first cycle
    laws: Stack = NO_LAWS  # if there are any, `value` and `weight` hold stand-ins; see `settling`


@routine(slices=True)
def batch_at(block: Observations, cycle: int) -> Batch:
    """The observations of one of the block's cycles, which count from 0."""
    count = block.sizes[cycle]
    return Batch(
        block.left[cycle, :count],
        block.right[cycle, :count],
        block.fraction[cycle, :count],
        block.value[cycle, :count],
        block.weight[cycle, :count],
        Root(block.correlation_starts, block.correlation_entries[block.correlation_row[cycle]]),
    )


@routine(inline=True)
def has_laws(block: Observations) -> bool:
    return bool(block.laws.shape[1] > 0)


@routine(slices=True)
def laws_at(block: Observations, cycle: int) -> Matrix:
    """A row for each observation of that cycle, or none if their errors are simply normal."""
    return block.laws[cycle if has_laws(block) else 0, : block.sizes[cycle]]


@routine(inline=True)
def is_present(batch: Batch, i: int) -> bool:
    """A missing value is left out of its batch, except among correlated ones. There it keeps its
    place, with a weight of zero, so that whitening removes it."""
    return bool(batch.weight[i] > 0.0)


@routine(inline=True)
def is_correlated(batch: Batch) -> bool:
    return len(batch.correlation.starts) > 1 and len(batch.value) > 0


@routine(inline=True)
def observed(batch: Batch, i: int, x: Vector) -> float:
    """(H x)_i"""
    left: float = x[batch.left[i]]
    return (
        left if batch.fraction[i] == 0.0 else left + batch.fraction[i] * (x[batch.right[i]] - left)
    )


@routine(allocates=False)
def observed_variance(batch: Batch, i: int, anomalies: Matrix) -> float:
    """(H P H')_ii"""
    left, right, squares = anomalies[batch.left[i]], anomalies[batch.right[i]], 0.0
    for member in range(len(left)):
        squares += (left[member] + batch.fraction[i] * (right[member] - left[member])) ** 2
    return squares / (len(left) - 1)


@routine(allocates=False)
def departures(batch: Batch, x: Vector, out: Vector) -> None:
    """out = R^-1/2 (y - H x)"""
    for i in range(len(batch.value)):
        out[i] = (batch.value[i] - observed(batch, i, x)) * batch.weight[i]
    if is_correlated(batch):
        root_solve(batch.correlation, out)


@routine(allocates=False)
def observe(batch: Batch, x: Vector, out: Vector) -> None:
    """out = R^-1/2 H x"""
    for i in range(len(batch.value)):
        out[i] = observed(batch, i, x) * batch.weight[i]
    if is_correlated(batch):
        root_solve(batch.correlation, out)


@routine(allocates=False)
def add_observe_adjoint(batch: Batch, whitened: Vector, out: Vector) -> None:
    """out += (R^-1/2 H)' whitened, which is overwritten."""
    if is_correlated(batch):
        root_transposed_solve(batch.correlation, whitened)
    for i in range(len(batch.value)):
        force = whitened[i] * batch.weight[i]
        out[batch.left[i]] += force * (1.0 - batch.fraction[i])
        if batch.fraction[i] != 0.0:
            out[batch.right[i]] += force * batch.fraction[i]


@routine(inline=True)
def _interpolate(batch: Batch, i: int, columns: Matrix, factor: float, out: Vector) -> None:
    left, right, fraction = columns[batch.left[i]], columns[batch.right[i]], batch.fraction[i]
    for j in range(0, len(out), WIDTH):
        a, b = load_first(left, j, len(out) - j), load_first(right, j, len(out) - j)
        store_first(out, j, len(out) - j, (a + fraction * (b - a)) * factor)


@routine
def interpolated_columns(batch: Batch, columns: Matrix) -> Matrix:
    """H columns"""
    result = empty((len(batch.value), columns.shape[1]))
    for i in range(len(result)):
        _interpolate(batch, i, columns, 1.0, result[i])
    return result


@routine(allocates=False)
def whiten_columns(batch: Batch, columns: Matrix, factor: float) -> None:
    """columns = factor R^-1/2 columns"""
    for i in range(len(columns)):
        scale(columns[i], factor * batch.weight[i])
    if is_correlated(batch):
        root_solve_columns(batch.correlation, columns)


@routine
def whiten_columns_adjoint(batch: Batch, columns: Matrix, factor: float) -> None:
    """columns = factor (R^-1/2)' columns"""
    if is_correlated(batch):
        rows = transposed(columns)
        for k in range(len(rows)):
            root_transposed_solve(batch.correlation, rows[k])
        transpose(rows, columns, len(rows), len(columns))
    for i in range(len(columns)):
        scale(columns[i], factor * batch.weight[i])


@routine
def observed_columns(batch: Batch, columns: Matrix, factor: float) -> Matrix:
    """factor R^-1/2 H columns"""
    result = empty((len(batch.value), columns.shape[1]))
    for i in range(len(result)):
        _interpolate(batch, i, columns, factor * batch.weight[i], result[i])
    if is_correlated(batch):
        root_solve_columns(batch.correlation, result)
    return result


@routine
def observed_anomalies(batch: Batch, anomalies: Matrix) -> Dense:
    """Y = R^-1/2 H X / sqrt(N - 1)"""
    return dense(observed_columns(batch, anomalies, 1.0 / math.sqrt(anomalies.shape[1] - 1)))


@routine
def innovation(batch: Batch, mean: Vector) -> Dense:
    """d = R^-1/2 (y - H mean)"""
    result = empty(len(batch.value))
    departures(batch, mean, result)
    return dense(result)


@routine
def without_correlation(batch: Batch) -> Batch:
    independent = Root(batch.correlation.starts[:0], batch.correlation.entries[:0])
    return Batch(batch.left, batch.right, batch.fraction, batch.value, batch.weight, independent)


@kernel
def _scatter(block: Observations, values: Matrix, deviations: Matrix) -> None:
    for cycle in range(len(values)):
        for i in range(block.sizes[cycle]):
            if block.weight[cycle, i] > 0.0 and block.fraction[cycle, i] == 0.0:
                values[cycle, block.left[cycle, i]] = block.value[cycle, i]
                deviations[cycle, block.left[cycle, i]] = 1.0 / block.weight[cycle, i]


def on_grid(block: Observations, cycles: int, rows: int) -> tuple[Matrix, Matrix]:
    """The values and the errors' deviations by (cycle, row); NaN off the observed grid points."""
    values, deviations = np.full((2, cycles, rows), np.nan)
    _scatter(block, values, deviations)
    return values, deviations
