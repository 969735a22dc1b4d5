"""Factorisations and solves, for the small dense matrices that filters meet."""

import math

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels import lapack
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.eigen import eigen_rows
from dacore.kernels.lanes import WIDTH, load_first, muladd, store_first
from dacore.kernels.linalg import (
    HALF_FROM,
    add_identity,
    add_scaled,
    copy,
    dot,
    fill,
    gram_of,
    mirror,
    multiply_commuting,
    scale,
    swap,
    transposed,
    transposed_product,
)
from dacore.kernels.series import root_by_series
from dacore.kernels.tiling import ROWS, multiply_part

_SERIES_FROM = 5  # rows; below that, and above these bounds, eigenvectors are quicker
_LEAST_BOUND, _SERIES_UP_TO = 1e-30, 100.0
_LAPACK_FROM = 128  # rows
_RANK_TOLERANCE = 1e-10


@routine(apart=True)
def _cholesky_by_lapack(a: Matrix) -> None:
    if not lapack.cholesky(a):
        fill(a, math.nan)
    mirror(a)


@routine(apart=True)
def cholesky(a: Matrix) -> None:
    """Overwrite a = L L' with L below the diagonal and L' above. NaN if not positive definite."""
    if len(a) >= _LAPACK_FROM:
        _cholesky_by_lapack(a)
        return
    n, known, roots = len(a), empty((ROWS, len(a))), empty(len(a))
    for first in range(0, n, ROWS):  # the rows of L'
        multiply_part(a, (first, 1, n), a[:first], known[: n - first], False)
        for i in range(first, min(first + ROWS, n)):
            pivot = a[i, i] - known[i - first, i]
            for k in range(first, i):
                pivot -= a[k, i] * a[k, i]
            roots[i] = math.sqrt(pivot)
            for j in range(i & -WIDTH, n, WIDTH):
                rest = load_first(a[i], j, n - j) - load_first(known[i - first], j, n - j)
                for k in range(first, i):
                    rest = muladd(-a[k, i], load_first(a[k], j, n - j), rest)
                store_first(a[i], j, n - j, rest * (1.0 / roots[i]))
    for i in range(n):
        for k in range(i):
            a[i, k] = a[k, i]
        a[i, i] = roots[i]


@routine(allocates=False)
def _finish_rows(factor: Matrix, first: int, step: int, known: Matrix, b: Matrix) -> None:
    """A few rows from `first`, up or down, given what all the rows before them take away."""
    width, top = b.shape[1], min(first, first + step * (len(known) - 1))
    for i in range(first, first + step * len(known), step):
        inverse = 1.0 / factor[i, i]
        for j in range(0, width, WIDTH):
            rest = load_first(b[i], j, width - j) - load_first(known[i - top], j, width - j)
            for k in range(first, i, step):
                rest = muladd(-factor[i, k], load_first(b[k], j, width - j), rest)
            store_first(b[i], j, width - j, rest * inverse)


@routine(apart=True)
def _solve(factor: Matrix, is_lower: bool, b: Matrix) -> None:
    if min(len(b), 16 * b.shape[1]) >= _LAPACK_FROM:
        lapack.solve(factor, is_lower, b)
        return
    n, pitch, room = len(b), factor.shape[1], empty((ROWS, b.shape[1]))  # the factor may be larger
    for done in range(0, n, ROWS):
        known = room[: n - done]
        top, start = (done, 0) if is_lower else (n - done - len(known), n - done)
        multiply_part(
            factor, (top * pitch + start, pitch, 1), b[start : start + done], known, False
        )
        _finish_rows(factor, done if is_lower else n - done - 1, 1 if is_lower else -1, known, b)


@routine(inline=True)
def solve_lower(factor: Matrix, b: Matrix) -> None:
    """b = L^-1 b"""
    _solve(factor, True, b)


@routine(inline=True)
def solve_upper(factor: Matrix, b: Matrix) -> None:
    """b = U^-1 b, where U is the upper triangle: L' after `cholesky`."""
    _solve(factor, False, b)


@routine(allocates=False)
def solve_vector(factor: Matrix, v: Vector) -> None:
    """v = L^-1 v"""
    for i in range(len(v)):
        found = v[i] = v[i] * (1.0 / factor[i, i])
        for k in range(i + 1, len(v)):
            v[k] -= found * factor[i, k]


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
    gram = gram_of(transposed(a) if len(a) <= a.shape[1] else a)
    add_identity(gram, 1.0)
    cholesky(gram)
    return gram


@routine
def ridge_solve(a: Matrix, factor: Matrix, b: Matrix) -> Matrix:
    """(I + a'a)^-1 a' b, which equals a' (I + a a')^-1 b. May overwrite b."""
    wide = len(a) <= a.shape[1]
    solved = b if wide else transposed_product(a, b)
    solve_lower(factor, solved)
    solve_upper(factor, solved)
    return transposed_product(a, solved) if wide else solved


@routine
def inverse_root(gram: Matrix) -> Matrix:
    """(I + gram)^-1/2, symmetric, for a positive semi-definite `gram`."""
    if len(gram) >= _SERIES_FROM:
        square = empty(gram.shape)
        multiply_commuting(gram, gram, square)
        if len(gram) >= HALF_FROM:
            mirror(square)
        bound = math.sqrt(math.sqrt(dot(square, square))) + _LEAST_BOUND  # on the eigenvalues
        if bound < _SERIES_UP_TO:
            return root_by_series(gram, square, bound)
    values, rows = eigen_rows(gram)
    for k in range(len(values)):
        scale(rows[k], 1.0 / math.sqrt(math.sqrt(1.0 + max(values[k], 0.0))))
    return gram_of(rows)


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
