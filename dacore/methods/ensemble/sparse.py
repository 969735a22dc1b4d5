"""(I + L o Y Y') x = b for very many observations, by conjugate gradients on a sparse matrix."""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.compiler.pulses import pulse
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Indices, Matrix, Vector
from dacore.kernels.linalg import add_scaled, copy, dot, fill, scale
from dacore.observing.batch import Batch
from dacore.observing.neighbours import index_of, observations_around
from dacore.observing.tapers import Taper, weight_on_observation

SPARSE_FROM = 2000  # observations
MOST_FILLED = 0.2  # of the matrix, beyond which a factorisation is faster
_TOLERANCE = 1e-12


class _Rows(NamedTuple):
    """The entries right of the diagonal, of a symmetric matrix that has ones on it."""

    starts: Indices
    columns: Indices
    entries: Vector


@routine(allocates=False)
def _times(A: _Rows, x: Matrix, out: Matrix) -> None:
    copy(x, out)
    for i in range(len(x)):
        for k in range(A.starts[i], A.starts[i + 1]):
            add_scaled(out[i], A.entries[k], x[A.columns[k]])
            add_scaled(out[A.columns[k]], A.entries[k], x[i])


@routine(allocates=False)
def _column_products(a: Matrix, b: Matrix, out: Vector) -> None:
    fill(out, 0.0)
    for i in range(len(a)):
        for j in range(len(out)):
            out[j] += a[i, j] * b[i, j]


@routine
def _conjugate_gradients(A: _Rows, x: Matrix) -> None:
    """For each column by itself. One that does not converge makes them all NaN."""
    count = x.shape[1]
    residual, direction, image = x.copy(), x.copy(), empty(x.shape)
    squares, others, steps = empty(count), empty(count), empty(count)
    _column_products(residual, residual, squares)
    enough = squares * _TOLERANCE**2
    fill(x, 0.0)
    for _ in range(10 * len(x)):
        pulse(0, 1)
        _times(A, direction, image)
        _column_products(direction, image, others)
        for j in range(count):
            steps[j] = squares[j] / others[j] if squares[j] > enough[j] else 0.0
        for i in range(len(x)):
            for j in range(count):
                x[i, j] += steps[j] * direction[i, j]
                residual[i, j] -= steps[j] * image[i, j]
        _column_products(residual, residual, others)
        unsolved = 0
        for j in range(count):
            steps[j] = others[j] / squares[j] if squares[j] > enough[j] else 0.0
            squares[j], unsolved = others[j], unsolved + (others[j] > enough[j])
        if not math.isfinite(dot(squares, squares)):
            break
        if unsolved == 0:
            return
        for i in range(len(x)):
            for j in range(count):
                direction[i, j] = residual[i, j] + steps[j] * direction[i, j]
    fill(x, np.nan)


@routine(apart=True)
def solve_sparse(Y: Matrix, batch: Batch, taper: Taper, b: Matrix) -> bool:
    """In place. False, and nothing is done, if the taper leaves too many entries."""
    count, index = len(Y), index_of(taper, batch)
    near, starts, most = np.empty(count + 1, np.int64), np.zeros(count + 1, np.int64), 0
    for i in range(count):
        most += observations_around(taper, index, batch, i, near)
    if most > MOST_FILLED * count * count:
        return False
    A, scales = _Rows(starts, np.empty(most, np.int64), empty(most)), zeros(count)
    for i in range(count):
        scales[i] = 1.0 / math.sqrt(1.0 + dot(Y[i], Y[i]))
    for i in range(count):
        k = starts[i]
        for j in near[: observations_around(taper, index, batch, i, near)]:
            weight = weight_on_observation(taper, batch, i, j) if j > i else 0.0
            if weight > 0.0:
                A.columns[k], A.entries[k] = j, weight * dot(Y[i], Y[j]) * scales[i] * scales[j]
                k += 1
        starts[i + 1] = k
        scale(b[i], scales[i])
    _conjugate_gradients(A, b)
    for i in range(count):
        scale(b[i], scales[i])
    return True
