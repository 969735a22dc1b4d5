"""Small dense linear algebra. Loops here beat a library call at the sizes that filters meet."""

import math

import numpy as np

from dacore.kernels.arrays import Array, Indices, Matrix, Vector
from dacore.kernels.jit import inline, leaf, routine
from dacore.kernels.lanes import WIDTH, load, muladd, spread, store, total

_BLAS_FROM = 200  # multiplications in a product
_EIGENSOLVER_FROM = 1e6  # condition number
_RANK_TOLERANCE = 1e-10


@inline
def copy(source: Array, target: Array) -> None:
    """target = source, for contiguous arrays of one size."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inline
def swap(a: Vector, b: Vector) -> None:
    for i in range(len(a)):
        a[i], b[i] = b[i], a[i]


@inline
def fill(target: Array, value: float) -> None:
    for i in range(target.size):
        target.flat[i] = value


@inline
def scale(target: Array, factor: float) -> None:
    for i in range(target.size):
        target.flat[i] *= factor


@inline
def add_scaled(target: Array, factor: float, source: Array) -> None:
    """target += factor * source"""
    whole = source.size - source.size % WIDTH
    for i in range(0, whole, WIDTH):
        store(target, i, muladd(factor, load(source, i), load(target, i)))
    for i in range(whole, source.size):
        target.flat[i] = muladd(factor, source.flat[i], target.flat[i])


@inline
def dot(a: Array, b: Array) -> float:
    whole = a.size - a.size % WIDTH
    sums = spread(0.0)
    for i in range(0, whole, WIDTH):
        sums = muladd(load(a, i), load(b, i), sums)
    result: float = total(sums) if whole else 0.0
    for i in range(whole, a.size):
        result = muladd(a.flat[i], b.flat[i], result)
    return result


@inline
def sum_of(values: Vector) -> float:
    whole = len(values) - len(values) % WIDTH
    sums = spread(0.0)
    for i in range(0, whole, WIDTH):
        sums += load(values, i)
    result: float = total(sums) if whole else 0.0
    for i in range(whole, len(values)):
        result += values[i]
    return result


@inline
def is_finite(values: Array) -> bool:
    """False also for values so large that their squares overflow."""
    return math.isfinite(dot(values, values))


@leaf
def transpose(source: Matrix, target: Matrix, rows: int, columns: int) -> None:
    """Transpose the leading rows and columns of `source`; either matrix may be padded."""
    for i in range(rows):
        for j in range(columns):
            target[j, i] = source[i, j]


@routine
def transposed(a: Matrix) -> Matrix:
    result = np.empty((a.shape[1], a.shape[0]))
    transpose(a, result, a.shape[0], a.shape[1])
    return result


@routine
def multiply(a: Matrix, b: Matrix, out: Matrix) -> None:
    """out = a b"""
    if a.size * b.shape[1] >= _BLAS_FROM:
        np.dot(a, b, out)
        return
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            entry = 0.0
            for k in range(a.shape[1]):
                entry = muladd(a[i, k], b[k, j], entry)
            out[i, j] = entry


@routine
def product(a: Matrix, b: Matrix) -> Matrix:
    result = np.empty((a.shape[0], b.shape[1]))
    multiply(a, b, result)
    return result


@leaf
def add_times(target: Vector, factor: float, a: Matrix, v: Vector) -> None:
    """target += factor a v"""
    for i in range(len(a)):
        target[i] += factor * dot(a[i], v)


@routine
def times(a: Matrix, v: Vector) -> Vector:
    result = np.zeros(len(a))
    add_times(result, 1.0, a, v)
    return result


@leaf
def add_transposed_times(target: Vector, a: Matrix, v: Vector) -> None:
    """target += a' v"""
    for i in range(len(a)):
        add_scaled(target, v[i], a[i])


@leaf
def add_identity(a: Matrix, multiple: float) -> None:
    for i in range(len(a)):
        a[i, i] += multiple


@leaf
def cholesky(a: Matrix) -> bool:
    """Overwrite the lower triangle with L, where a = L L'. False if a is not positive definite."""
    for j in range(len(a)):
        pivot = a[j, j] - dot(a[j, :j], a[j, :j])
        a[j, j] = math.sqrt(pivot)
        inverse = 1.0 / a[j, j]
        for i in range(j + 1, len(a)):
            a[i, j] = (a[i, j] - dot(a[i, :j], a[j, :j])) * inverse
    return len(a) == 0 or a[-1, -1] > 0.0  # a failed pivot spreads NaN to the last one


@inline
def _eliminate(b: Matrix, row: int, factors: Vector, first: int, stop: int) -> None:
    """b[row] = (b[row] - sum_k factors[k] b[k]) / factors[row], for first <= k < stop."""
    width, inverse = b.shape[1], 1.0 / factors[row]
    whole = width - width % WIDTH
    for j in range(0, whole, WIDTH):
        known = spread(0.0)
        for k in range(first, stop):
            known = muladd(factors[k], load(b, k * width + j), known)
        store(b, row * width + j, (load(b, row * width + j) - known) * inverse)
    for j in range(whole, width):
        rest = b[row, j]
        for k in range(first, stop):
            rest -= factors[k] * b[k, j]
        b[row, j] = rest * inverse


@leaf
def solve_lower(lower: Matrix, b: Matrix) -> None:
    """b = L^-1 b"""
    for i in range(len(b)):
        _eliminate(b, i, lower[i], 0, i)


@leaf
def solve_upper(lower: Matrix, b: Matrix) -> None:
    """b = L'^-1 b"""
    for i in range(len(b) - 1, -1, -1):
        _eliminate(b, i, lower[:, i], i + 1, len(b))


@leaf
def solve_shifted(gram: Matrix, b: Matrix) -> None:
    """b = (I + gram)^-1 b, for a positive semi-definite `gram`, which is overwritten."""
    add_identity(gram, 1.0)
    cholesky(gram)
    solve_lower(gram, b)
    solve_upper(gram, b)


@leaf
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
    for i in range(len(b) - 1, -1, -1):
        _eliminate(b, i, a[i], i + 1, len(b))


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


@leaf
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


@routine
def bucket_sort(keys: Indices, modulus: int) -> tuple[Indices, Indices]:
    """A stable order of `keys % modulus`, and where in it each remainder starts."""
    starts = np.zeros(modulus + 2, np.int64)
    for key in keys:
        starts[(key if key < modulus else key % modulus) + 2] += 1
    for bucket in range(modulus):
        starts[bucket + 2] += starts[bucket + 1]
    order = np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        bucket = (key if key < modulus else key % modulus) + 1
        order[starts[bucket]] = i
        starts[bucket] += 1
    return order, starts
