"""Factorisations and solves, for the small dense matrices that filters meet."""

import math

import numpy as np

from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.jit import routine
from dacore.kernels.lanes import WIDTH, Lanes, load, muladd, spread, store
from dacore.kernels.linalg import (
    add_identity,
    add_scaled,
    copy,
    dot,
    fill,
    is_finite,
    multiply,
    product,
    scale,
    swap,
    transposed,
)

_EIGENSOLVER_FROM = 1e6  # condition number
_RANK_TOLERANCE = 1e-10


@routine(inline=True)
def _reduced(b: Matrix, row: int, j: int, factors: Vector, first: int, stop: int) -> Lanes:
    width, even, odd = b.shape[1], spread(0.0), spread(0.0)
    for k in range(first, stop - 1, 2):  # two sums, as each must wait for its last term
        even = muladd(factors[k], load(b, k * width + j), even)
        odd = muladd(factors[k + 1], load(b, (k + 1) * width + j), odd)
    if (stop - first) & 1:
        even = muladd(factors[stop - 1], load(b, (stop - 1) * width + j), even)
    return load(b, row * width + j) - (even + odd)


@routine(allocates=False)
def _eliminate(b: Matrix, row: int, column: int, factors: Vector, first: int, stop: int) -> None:
    """b[row] = (b[row] - sum_k factors[k] b[k]) / factors[row], for first <= k < stop.

    Entries before `column` may be skipped.
    """
    width, inverse = b.shape[1], 1.0 / factors[row]
    if width < WIDTH:
        for j in range(column, width):
            rest = b[row, j]
            for k in range(first, stop):
                rest -= factors[k] * b[k, j]
            b[row, j] = rest * inverse
        return
    end = _reduced(b, row, width - WIDTH, factors, first, stop)  # first, as it may overlap others
    for j in range(column - column % WIDTH, width - WIDTH, WIDTH):
        store(b, row * width + j, _reduced(b, row, j, factors, first, stop) * inverse)
    store(b, (row + 1) * width - WIDTH, end * inverse)


@routine
def cholesky(a: Matrix) -> None:
    """Overwrite a = L L' with L below the diagonal and L' above. NaN if not positive definite."""
    row = np.empty(len(a))
    for i in range(len(a)):
        for k in range(i):
            row[k] = a[k, i]
        row[i] = math.sqrt(a[i, i] - dot(row[:i], row[:i]))
        _eliminate(a, i, i, row, 0, i)
        copy(row[: i + 1], a[i])


@routine(allocates=False)
def solve_lower(factor: Matrix, b: Matrix) -> None:
    """b = L^-1 b"""
    for i in range(len(b)):
        _eliminate(b, i, 0, factor[i], 0, i)


@routine(allocates=False)
def solve_upper(factor: Matrix, b: Matrix) -> None:
    """b = U^-1 b, where U is the upper triangle: L' after `cholesky`."""
    for i in range(len(b) - 1, -1, -1):
        _eliminate(b, i, 0, factor[i], i + 1, len(b))


@routine
def solve_shifted(gram: Matrix, b: Matrix) -> None:
    """b = (I + gram)^-1 b, for a positive semi-definite `gram`, which is overwritten."""
    add_identity(gram, 1.0)
    cholesky(gram)
    solve_lower(gram, b)
    solve_upper(gram, b)


@routine(allocates=False)
def solve_general(a: Matrix, b: Matrix) -> None:
    """b = a^-1 b, by elimination with row exchanges. Overwrites a."""
    for j in range(len(a)):
        pivot = j
        for i in range(j + 1, len(a)):
            pivot = i if abs(a[i, j]) > abs(a[pivot, j]) else pivot
        swap(a[j], a[pivot])
        swap(b[j], b[pivot])
        for i in range(j + 1, len(a)):
            if a[i, j] != 0.0:
                factor = -a[i, j] / a[j, j]
                add_scaled(a[i, j:], factor, a[j, j:])
                add_scaled(b[i], factor, b[j])
    solve_upper(a, b)


@routine
def ridge_factor(a: Matrix) -> Matrix:
    """The Cholesky factor of the smaller of I + a a' and I + a'a."""
    gram = product(a, transposed(a)) if len(a) <= a.shape[1] else product(transposed(a), a)
    add_identity(gram, 1.0)
    cholesky(gram)
    return gram


@routine
def ridge_solve(a: Matrix, factor: Matrix, b: Matrix) -> Matrix:
    """(I + a'a)^-1 a' b, which equals a' (I + a a')^-1 b. May overwrite b."""
    wide = len(a) <= a.shape[1]
    solved = b if wide else product(transposed(a), b)
    solve_lower(factor, solved)
    solve_upper(factor, solved)
    return product(transposed(a), solved) if wide else solved


@routine
def inverse_root(gram: Matrix) -> Matrix:
    """(I + gram)^-1/2, symmetric, for a positive semi-definite `gram`, which is overwritten.

    The coupled Newton-Schulz iteration, with the scaling of Chen and Chow: `low` bounds the
    spectrum of (Z Y)^1/2 from below, so the loop knows when it is exact to rounding.
    """
    size, bound = len(gram), 1.0 + math.sqrt(dot(gram, gram))
    if not bound < _EIGENSOLVER_FROM:
        return _inverse_root_by_eigenvectors(gram)
    y, z = gram, np.zeros((size, size))
    add_identity(y, 1.0)
    scale(y, 1.0 / bound)
    add_identity(z, 1.0)
    step, spare = np.empty((size, size)), np.empty((size, size))
    low = 1.0 / math.sqrt(bound)
    while low < 1.0 - 1e-15:
        stretch = math.sqrt(3.0 / (1.0 + low + low * low))
        low = 0.5 * stretch * low * (3.0 - (stretch * low) ** 2)
        multiply(z, y, step)
        scale(step, -0.5 * stretch**3)
        add_identity(step, 1.5 * stretch)
        multiply(step, z, spare)
        z, spare = spare, z
        if low < 1.0 - 1e-15:
            multiply(y, step, spare)
            y, spare = spare, y
    scale(z, 1.0 / math.sqrt(bound))
    return z


@routine
def _inverse_root_by_eigenvectors(gram: Matrix) -> Matrix:
    if not is_finite(gram):  # LAPACK would raise, and an overflow is a result
        fill(gram, np.nan)
        return gram
    values, vectors = np.linalg.eigh(gram)
    for i in range(len(gram)):
        for k in range(len(gram)):
            gram[i, k] = vectors[i, k] / math.sqrt(math.sqrt(1.0 + max(values[k], 0.0)))
    return product(gram, transposed(gram))


@routine
def semidefinite_root(a: Matrix, rows: Matrix) -> int:
    """Fill `rows` so that a = rows' rows, by pivoted Cholesky. Returns the rank."""
    size = len(a)
    left = np.ones(size)  # each variance's share that is still unexplained
    for rank in range(size):
        pivot = 0
        for i in range(size):
            if a[i, i] == 0.0:
                left[i] = 0.0
            if left[i] > left[pivot]:
                pivot = i
        if left[pivot] < 1e-13:
            return rank
        row = rows[rank]
        copy(a[pivot], row)
        for k in range(rank):
            add_scaled(row, -rows[k, pivot], rows[k])
        scale(row, 1.0 / math.sqrt(row[pivot]))
        for i in range(size):
            left[i] -= row[i] * row[i] / a[i, i]
        left[pivot] = 0.0
    return size


@routine(allocates=False)
def orthonormalise(rows: Matrix) -> int:
    """Make the leading rows an orthonormal basis of the span of all. Returns how many it takes."""
    floor = _RANK_TOLERANCE**2 * dot(rows, rows)
    most = min(len(rows), len(rows[0]))
    for rank in range(most):
        pivot, longest = rank, 0.0
        for i in range(rank, len(rows)):
            length = dot(rows[i], rows[i])
            if length > longest:
                pivot, longest = i, length
        if not longest > floor:
            return rank
        swap(rows[rank], rows[pivot])
        row = rows[rank]
        for k in range(rank):  # a second pass restores what cancellation took
            add_scaled(row, -dot(row, rows[k]), rows[k])
        scale(row, 1.0 / math.sqrt(dot(row, row)))
        for i in range(rank + 1, len(rows)):
            add_scaled(rows[i], -dot(rows[i], row), row)
    return most
