"""Cholesky factors of covariances, stored row by row from the first non-zero entry.

One format serves every kind: a diagonal takes n numbers, a circulant of bandwidth b about 2 b n,
and only a dense matrix n^2 / 2.
"""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Array, Indices, Matrix, Vector
from dacore.kernels.linalg import add_scaled, dot, fill, scale


class Root(NamedTuple):
    """A lower-triangular L. Row i is entries[starts[i]:starts[i + 1]], ending at the diagonal."""

    starts: Indices
    entries: Vector


def diagonal_root(deviations: Array) -> Root:
    return Root(np.arange(len(deviations) + 1), np.array(deviations, dtype=np.float64))


NO_ROOT = diagonal_root(np.zeros(0))


@routine(inline=True)
def size_of(root: Root) -> int:
    return len(root.starts) - 1


@routine(slices=True)
def row_of(root: Root, i: int) -> tuple[int, Vector]:
    """The first stored column of row i, and the entries from there to the diagonal."""
    row = root.entries[root.starts[i] : root.starts[i + 1]]
    return i + 1 - len(row), row


@kernel
def factorise(matrix: Root) -> None:
    """Replace the lower triangle of a positive semi-definite matrix by its Cholesky factor."""
    for i in range(size_of(matrix)):
        first, row = row_of(matrix, i)
        variance = row[-1]
        for j in range(first, i):
            other_first, other = row_of(matrix, j)
            shared = max(first, other_first)
            rest = row[j - first] - dot(
                row[shared - first : j - first], other[shared - other_first : -1]
            )
            entry = rest / other[-1] if other[-1] > 0.0 else 0.0
            # A periodic matrix's fill-in decays into subnormal numbers, which are slow.
            row[j - first] = entry if entry * entry > 1e-200 * variance else 0.0
        pivot = variance - dot(row[:-1], row[:-1])
        row[-1] = math.sqrt(pivot) if pivot > 1e-14 * variance else 0.0


def skyline_of(firsts: Indices) -> tuple[Indices, Indices, Indices]:
    """From each row's first stored column: `starts`, and the row and column of every entry."""
    lengths = np.arange(1, len(firsts) + 1) - firsts
    starts = np.concatenate([[0], np.cumsum(lengths)])
    rows = np.repeat(np.arange(len(firsts)), lengths)
    return starts, rows, np.arange(starts[-1]) - starts[rows] + firsts[rows]


def dense_skyline(matrix: Array) -> Root:
    """The lower triangle of a symmetric matrix, ready for `factorise`."""
    starts, rows, columns = skyline_of(
        np.argmax((matrix != 0) | np.eye(len(matrix), dtype=bool), 1)
    )
    return Root(starts, np.array(matrix[rows, columns], dtype=np.float64))


def circulant_skyline(rings: list[tuple[Array, int]]) -> Root:
    """The same of a block-diagonal matrix of (covariance by distance, size of the ring)."""
    lengths, entries = [], []
    for band, size in rings:
        reach, index = len(band) - 1, np.arange(size)
        firsts = np.where(index < size - reach, np.maximum(index - reach, 0), 0)
        starts, rows, columns = skyline_of(firsts)
        distance = np.minimum(rows - columns, size - (rows - columns))
        entries.append(np.append(band, 0.0)[np.minimum(distance, reach + 1)])
        lengths.append(np.diff(starts))
    return Root(np.cumsum(np.concatenate([[0], *lengths])), np.concatenate(entries))


def places_of(root: Root) -> tuple[Indices, Indices]:
    """The row and column of every entry."""
    return skyline_of(np.arange(1, len(root.starts)) - np.diff(root.starts))[1:]


def as_matrix(root: Root) -> Matrix:
    size = len(root.starts) - 1
    lower = np.zeros((size, size))
    lower[places_of(root)] = root.entries
    return lower


def scale_rows(root: Root, factors: Array) -> Root:
    """The root of D C D, for D = diag(factors)."""
    return Root(root.starts, root.entries * np.repeat(factors, np.diff(root.starts)))


@routine(allocates=False)
def root_times(root: Root, v: Vector, out: Vector) -> None:
    """out = L v"""
    if len(root.entries) == size_of(root):
        for i in range(size_of(root)):
            out[i] = root.entries[i] * v[i]
        return
    for i in range(size_of(root)):
        first, row = row_of(root, i)
        out[i] = dot(row, v[first : i + 1])


@routine(allocates=False)
def root_transposed_times(root: Root, x: Vector, out: Vector) -> None:
    """out = L' x"""
    if len(root.entries) == size_of(root):
        root_times(root, x, out)
        return
    fill(out[: size_of(root)], 0.0)
    for i in range(size_of(root)):
        first, row = row_of(root, i)
        add_scaled(out[first : i + 1], x[i], row)


@routine(allocates=False, apart=True)
def root_solve(root: Root, x: Vector) -> None:
    """x = L^-1 x"""
    for i in range(size_of(root)):
        first, row = row_of(root, i)
        x[i] = (x[i] - dot(row[:-1], x[first:i])) / row[-1]


@routine(allocates=False)
def root_transposed_solve(root: Root, x: Vector) -> None:
    """x = L'^-1 x"""
    for i in range(size_of(root) - 1, -1, -1):
        first, row = row_of(root, i)
        x[i] /= row[-1]
        add_scaled(x[first:i], -x[i], row[:-1])


@routine(allocates=False, apart=True)
def root_solve_columns(root: Root, columns: Matrix) -> None:
    """columns = L^-1 columns, with zeros in the rows where L has none."""
    for i in range(size_of(root)):
        first, row = row_of(root, i)
        for j in range(first, i):
            add_scaled(columns[i], -row[j - first], columns[j])
        scale(columns[i], 1.0 / row[-1] if row[-1] != 0.0 else 0.0)


@kernel
def colour(root: Root, draws: Matrix) -> Matrix:
    """L z for each row z: standard normal draws become draws from the covariance."""
    result = empty(draws.shape)
    for k in range(len(draws)):
        root_times(root, draws[k], result[k])
    return result
