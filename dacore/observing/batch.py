"""Observations as kernels meet them, and the operators H and R^-1/2.

An observation interpolates between two rows of the working state, which are the same one for a
direct observation. The working state is the model's, followed by any rows that an observation
operator predicts.

Observations that have coordinates lie among more rows: H x = x[left] + sum of share (x[corner] -
x[left]). Then `right` holds the corners of each one in turn, and `fraction` their shares, followed
by the observation's `Point`.

R = D C D, with D the errors' standard deviations and C = L L' their correlation, so
that whitening is L^-1 D^-1.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.kernels.algebra import Dense, dense
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Array, IndexRows, Indices, Matrix, Stack, Vector
from dacore.kernels.lanes import WIDTH, load_first, store_first
from dacore.kernels.linalg import scale, transpose, transposed
from dacore.kernels.roots import Root, root_solve, root_solve_columns, root_transposed_solve
from dacore.observing.laws import NO_LAWS
from dacore.spec.mesh import POINT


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


@routine(inline=True)
def widths_of(block: Observations) -> tuple[int, int]:
    """How many entries of `right` and of `fraction` belong to one observation."""
    if block.fraction.shape[1] == block.left.shape[1]:
        return 1, 1
    corners = block.right.shape[1] // block.left.shape[1]
    return corners, corners + POINT


@routine(slices=True)
def batch_at(block: Observations, cycle: int) -> Batch:
    """The observations of one of the block's cycles, which count from 0."""
    count = block.sizes[cycle]
    corners, shares = widths_of(block)
    return Batch(
        block.left[cycle, :count],
        block.right[cycle, : count * corners],
        block.fraction[cycle, : count * shares],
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
def has_coordinates(batch: Batch) -> bool:
    return len(batch.fraction) > len(batch.left)


@routine(inline=True)
def corners_in(batch: Batch) -> int:
    """The rows beside `left` among which each observation lies."""
    return len(batch.right) // len(batch.left) if has_coordinates(batch) else 1


@routine(inline=True)
def corner_of(batch: Batch, i: int, k: int, corners: int) -> tuple[int, float]:
    """The row of observation i's corner k, and its share."""
    shares = corners + POINT if has_coordinates(batch) else 1
    return batch.right[i * corners + k], batch.fraction[i * shares + k]


@routine(allocates=False)
def _among_corners(batch: Batch, i: int, x: Vector) -> float:
    corners, left = corners_in(batch), x[batch.left[i]]
    value: float = left
    for k in range(corners):
        row, share = corner_of(batch, i, k, corners)
        value += share * (x[row] - left)
    return value


@routine(inline=True)
def observed(batch: Batch, i: int, x: Vector) -> float:
    """(H x)_i"""
    if has_coordinates(batch):
        return _among_corners(batch, i, x)
    left: float = x[batch.left[i]]
    return (
        left if batch.fraction[i] == 0.0 else left + batch.fraction[i] * (x[batch.right[i]] - left)
    )


@routine(allocates=False)
def observed_variance(batch: Batch, i: int, anomalies: Matrix) -> float:
    """(H P H')_ii"""
    left, corners, squares = anomalies[batch.left[i]], corners_in(batch), 0.0
    for member in range(len(left)):
        value = left[member]
        for k in range(corners):
            row, share = corner_of(batch, i, k, corners)
            value += share * (anomalies[row, member] - left[member])
        squares += value**2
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
    corners = corners_in(batch)
    for i in range(len(batch.value)):
        force, rest = whitened[i] * batch.weight[i], 1.0
        for k in range(corners):
            row, share = corner_of(batch, i, k, corners)
            if share != 0.0:
                out[row] += force * share
                rest -= share
        out[batch.left[i]] += force * rest


@routine(allocates=False, apart=True)
def _interpolate_among_corners(
    batch: Batch, i: int, columns: Matrix, factor: float, out: Vector
) -> None:
    left, corners = columns[batch.left[i]], corners_in(batch)
    for j in range(0, len(out), WIDTH):
        a = value = load_first(left, j, len(out) - j)
        for k in range(corners):
            row, share = corner_of(batch, i, k, corners)
            value += share * (load_first(columns[row], j, len(out) - j) - a)
        store_first(out, j, len(out) - j, value * factor)


@routine(inline=True)
def _interpolate(batch: Batch, i: int, columns: Matrix, factor: float, out: Vector) -> None:
    if has_coordinates(batch):
        _interpolate_among_corners(batch, i, columns, factor, out)
        return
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
    are_located = widths_of(block)[1] > 1
    for cycle in range(len(values)):
        for i in range(block.sizes[cycle]):
            if block.weight[cycle, i] > 0.0 and (are_located or block.fraction[cycle, i] == 0.0):
                values[cycle, block.left[cycle, i]] = block.value[cycle, i]
                deviations[cycle, block.left[cycle, i]] = 1.0 / block.weight[cycle, i]


def on_grid(block: Observations, cycles: int, rows: int) -> tuple[Matrix, Matrix]:
    """The values and the errors' deviations by (cycle, row); NaN off the observed grid points.
    An observation that has coordinates counts at the cell with the largest share in it."""
    values, deviations = np.full((2, cycles, rows), np.nan)
    _scatter(block, values, deviations)
    return values, deviations


class Stencils(NamedTuple):
    """H for Python. `corners` and `shares` have one more axis than `left`."""

    left: Array
    corners: Array
    shares: Array
    points: Array  # with no columns, unless the observations have coordinates

    @classmethod
    def of(cls, left: Array, right: Array, fraction: Array) -> "Stencils":
        """From those arrays of a block, a batch or a timeline."""
        if right.shape == fraction.shape:
            return cls(left, right[..., None], fraction[..., None], np.zeros((*left.shape, 0)))
        corners, numbers = (
            one.reshape(*left.shape, -1) if one.ndim == left.ndim else one
            for one in (right, fraction)
        )
        return cls(left, corners, numbers[..., :-POINT], numbers[..., -POINT:])

    def only(self, kept: Any) -> "Stencils":
        return Stencils(*(part[kept] for part in self))

    def applied(self, values_at: Callable[[Array], Array]) -> Array:
        """`values_at` is given rows, in the shape of `left`."""
        result = left = values_at(self.left)
        for k in range(self.corners.shape[-1]):
            share = self.shares[..., k]
            if share.any():
                change = share * (values_at(self.corners[..., k]) - left)
                result = result + np.where(share != 0, change, 0.0)
        return result

    def touch(self, marked: Array) -> Array:
        """Whether each observation depends on a marked row."""
        return np.asarray(marked[self.left] | (marked[self.corners] & (self.shares > 0)).any(-1))
