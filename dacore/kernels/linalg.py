"""Small dense linear algebra. Loops here beat a library call at the sizes that filters meet."""

import math

from dacore.compiler.jit import routine
from dacore.kernels import lapack
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.kernels.lanes import (
    WIDTH,
    load,
    load_first,
    muladd,
    store_first,
    total,
    turn,
)
from dacore.kernels.tiling import multiply_tiles

_BLAS_FROM = 512 * 512  # entries of the right factor
HALF_FROM = 64  # rows, from which half of a symmetric product is quicker than the whole
_BAND = 128  # rows that are taken at a time


@routine(inline=True)
def copy(source: Array, target: Array) -> None:
    """target = source, for contiguous arrays of one size."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@routine(inline=True)
def swap(a: Vector, b: Vector) -> None:
    for i in range(len(a)):
        a[i], b[i] = b[i], a[i]


@routine(inline=True)
def fill(target: Array, value: float) -> None:
    for i in range(target.size):
        target.flat[i] = value


@routine(inline=True)
def scale(target: Array, factor: float) -> None:
    for i in range(0, target.size, WIDTH):
        store_first(target, i, target.size - i, factor * load_first(target, i, target.size - i))


@routine(inline=True)
def shift(source: Vector, amount: float, target: Vector) -> None:
    """target = source + amount"""
    for i in range(0, len(source), WIDTH):
        store_first(target, i, len(source) - i, load_first(source, i, len(source) - i) + amount)


@routine(inline=True)
def add_scaled(target: Array, factor: float, source: Array) -> None:
    """target += factor * source"""
    for i in range(0, source.size, WIDTH):
        left = source.size - i
        terms = load_first(source, i, left), load_first(target, i, left)
        store_first(target, i, left, muladd(factor, terms[0], terms[1]))


@routine(inline=True)
def dot(a: Array, b: Array) -> float:
    """The inner product, summed in a fixed order."""
    whole = a.size & -WIDTH
    sums = load_first(a, whole, a.size - whole) * load_first(b, whole, a.size - whole)
    for i in range(0, whole, WIDTH):
        sums = muladd(load(a, i), load(b, i), sums)
    return total(sums)  # type: ignore[no-any-return]


@routine(inline=True)
def sum_of(values: Vector) -> float:
    whole = len(values) & -WIDTH
    sums = load_first(values, whole, len(values) - whole)
    for i in range(0, whole, WIDTH):
        sums += load(values, i)
    return total(sums)  # type: ignore[no-any-return]


@routine(inline=True)
def is_finite(values: Array) -> bool:
    """False also for values so large that their squares overflow."""
    return math.isfinite(dot(values, values))


@routine(allocates=False, apart=True)
def transpose(source: Matrix, target: Matrix, rows: int, columns: int) -> None:
    """Transpose the leading rows and columns of `source`; either matrix may be padded."""
    for i in range(0, rows, WIDTH):
        for j in range(0, columns, WIDTH):
            at, to = i * source.shape[1] + j, j * target.shape[1] + i
            turn(source, at, target, to, rows - i, columns - j)


@routine
def transposed(a: Matrix) -> Matrix:
    result = empty((a.shape[1], a.shape[0]))
    transpose(a, result, a.shape[0], a.shape[1])
    return result


@routine(allocates=False, apart=True)
def mirror(a: Matrix) -> None:
    """Copy the lower triangle to the upper."""
    n = len(a)
    for first in range(0, n, WIDTH):
        for j in range(0, first, WIDTH):
            turn(a, first * n + j, a, j * n + first, n - first, WIDTH)
        for i in range(first, min(first + WIDTH, n)):
            for j in range(first, i):
                a[j, i] = a[i, j]


@routine(inline=True)
def _multiply(a: Matrix, is_transposed: bool, b: Matrix, out: Matrix) -> None:
    if b.size < _BLAS_FROM:
        multiply_tiles(a, is_transposed, b, out, False)
    else:
        lapack.multiply(a, is_transposed, b, out, b.shape[1])


@routine(allocates=False)
def multiply(a: Matrix, b: Matrix, out: Matrix) -> None:
    """out = a b"""
    _multiply(a, False, b, out[: len(a)])


@routine(allocates=False, apart=True)
def multiply_commuting(a: Matrix, b: Matrix, out: Matrix) -> None:
    """out = a b, where that is symmetric. From HALF_FROM rows, it is left to `mirror`."""
    if b.size < _BLAS_FROM:
        multiply_tiles(a, False, b, out, len(out) >= HALF_FROM)
    else:
        for i in range(0, len(out), _BAND):
            lapack.multiply(a[i:], False, b, out[i : i + _BAND], min(i + _BAND, len(out)))


@routine
def product(a: Matrix, b: Matrix) -> Matrix:
    result = empty((a.shape[0], b.shape[1]))
    multiply(a, b, result)
    return result


@routine
def transposed_product(a: Matrix, b: Matrix) -> Matrix:
    """a' b"""
    result = empty((a.shape[1], b.shape[1]))
    _multiply(a, True, b, result)
    return result


@routine(apart=True)
def _large_gram(a: Matrix, out: Matrix) -> None:
    if out.size >= _BLAS_FROM:
        lapack.gram(a, out)
    else:
        part = zeros(out.shape)
        fill(out, 0.0)
        for i in range(0, len(a), _BAND):
            multiply_tiles(a[i : i + _BAND], True, a[i : i + _BAND], part, True)
            add_scaled(out, 1.0, part)
    mirror(out)


@routine
def gram_of(a: Matrix) -> Matrix:
    """a' a"""
    result = empty((a.shape[1], a.shape[1]))
    if len(a) <= _BAND and len(result) < HALF_FROM:
        multiply_tiles(a, True, a, result, False)
    else:
        _large_gram(a, result)
    return result


@routine(allocates=False)
def add_times(target: Vector, factor: float, a: Matrix, v: Vector) -> None:
    """target += factor a v"""
    for i in range(len(a)):
        target[i] += factor * dot(a[i], v)


@routine
def times(a: Matrix, v: Vector) -> Vector:
    result = zeros(len(a))
    add_times(result, 1.0, a, v)
    return result


@routine(allocates=False)
def add_transposed_times(target: Vector, a: Matrix, v: Vector) -> None:
    """target += a' v"""
    width = a.shape[1]
    for first in range(0, len(a), 32):  # few enough rows for the cache to follow
        for j in range(0, width, WIDTH):
            sums = load_first(target, j, width - j)
            for i in range(first, min(first + 32, len(a))):
                sums = muladd(v[i], load_first(a, i * width + j, width - j), sums)
            store_first(target, j, width - j, sums)


@routine
def transposed_times(a: Matrix, v: Vector) -> Vector:
    """a' v"""
    result = zeros(a.shape[1])
    add_transposed_times(result, a, v)
    return result


@routine(allocates=False)
def add_identity(a: Matrix, multiple: float) -> None:
    for i in range(len(a)):
        a[i, i] += multiple
