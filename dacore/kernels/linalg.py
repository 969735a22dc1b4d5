"""Small dense linear algebra. Loops here beat a library call at the sizes that filters meet."""

import math

import numpy as np

from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.kernels.jit import routine
from dacore.kernels.lanes import WIDTH, load, muladd, spread, store, total

_BLAS_FROM, _BLAS_FROM_IF_NARROW = 64**3, 200  # multiplications in a product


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
    for i in range(target.size):
        target.flat[i] *= factor


@routine(inline=True)
def add_scaled(target: Array, factor: float, source: Array) -> None:
    """target += factor * source"""
    whole = source.size - source.size % WIDTH
    for i in range(0, whole, WIDTH):
        store(target, i, muladd(factor, load(source, i), load(target, i)))
    for i in range(whole, source.size):
        target.flat[i] = muladd(factor, source.flat[i], target.flat[i])


@routine(inline=True)
def dot(a: Array, b: Array) -> float:
    whole = a.size - a.size % WIDTH
    sums = spread(0.0)
    for i in range(0, whole, WIDTH):
        sums = muladd(load(a, i), load(b, i), sums)
    result: float = total(sums) if whole else 0.0
    for i in range(whole, a.size):
        result = muladd(a.flat[i], b.flat[i], result)
    return result


@routine(inline=True)
def sum_of(values: Vector) -> float:
    whole = len(values) - len(values) % WIDTH
    sums = spread(0.0)
    for i in range(0, whole, WIDTH):
        sums += load(values, i)
    result: float = total(sums) if whole else 0.0
    for i in range(whole, len(values)):
        result += values[i]
    return result


@routine(inline=True)
def is_finite(values: Array) -> bool:
    """False also for values so large that their squares overflow."""
    return math.isfinite(dot(values, values))


@routine(allocates=False)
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


@routine(allocates=False)
def _multiply_tiles(a: Matrix, b: Matrix, out: Matrix) -> None:
    """Four rows by eight columns at a time, held in registers. The last tiles overlap."""
    last, width = len(a) - 1, b.shape[1]
    for i in range(0, len(a), 4):
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        for tile in range(0, width, WIDTH):
            j = min(tile, width - WIDTH)
            s0 = s1 = s2 = s3 = spread(0.0)
            for k in range(len(b)):
                row = load(b, k * width + j)
                s0, s1 = muladd(a[i, k], row, s0), muladd(a[i1, k], row, s1)
                s2, s3 = muladd(a[i2, k], row, s2), muladd(a[i3, k], row, s3)
            store(out, i * width + j, s0)
            store(out, i1 * width + j, s1)
            store(out, i2 * width + j, s2)
            store(out, i3 * width + j, s3)


@routine
def multiply(a: Matrix, b: Matrix, out: Matrix) -> None:
    """out = a b"""
    if a.size * b.shape[1] >= (_BLAS_FROM if b.shape[1] >= WIDTH else _BLAS_FROM_IF_NARROW):
        np.dot(a, b, out)
    elif b.shape[1] >= WIDTH:
        _multiply_tiles(a, b, out)
    else:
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


@routine(allocates=False)
def add_times(target: Vector, factor: float, a: Matrix, v: Vector) -> None:
    """target += factor a v"""
    for i in range(len(a)):
        target[i] += factor * dot(a[i], v)


@routine
def times(a: Matrix, v: Vector) -> Vector:
    result = np.zeros(len(a))
    add_times(result, 1.0, a, v)
    return result


@routine(allocates=False)
def add_transposed_times(target: Vector, a: Matrix, v: Vector) -> None:
    """target += a' v"""
    for i in range(len(a)):
        add_scaled(target, v[i], a[i])


@routine(allocates=False)
def add_identity(a: Matrix, multiple: float) -> None:
    for i in range(len(a)):
        a[i, i] += multiple
