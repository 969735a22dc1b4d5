"""The discrete Fourier transform of eight complex series at once, in Stockham's order.

A series is (length, 2 WIDTH): each row holds the real parts, and then the imaginary ones. The time
is the length times the sum of its prime factors.
"""

import math
from typing import NamedTuple

from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix
from dacore.kernels.lanes import WIDTH, Lanes, load, muladd, store
from dacore.kernels.linalg import copy


class Fourier(NamedTuple):
    roots: Matrix  # the cosine and sine of -2 pi k / length
    spare: Matrix


@routine
def series_of(length: int) -> Matrix:
    return empty((length, 2 * WIDTH))


@routine
def fourier_of(length: int) -> Fourier:
    roots = empty((length, 2))
    for k in range(length // 2 + 1):
        angle = 2 * math.pi * k / length
        roots[k, 0], roots[k, 1] = math.cos(angle), -math.sin(angle)
        roots[-k, 0], roots[-k, 1] = roots[k, 0], -roots[k, 1]
    return Fourier(roots, series_of(length))


@routine(inline=True)
def parts_at(z: Matrix, k: int) -> tuple[Lanes, Lanes]:
    return load(z, 2 * k * WIDTH), load(z, (2 * k + 1) * WIDTH)


@routine(inline=True)
def set_parts(z: Matrix, k: int, real: Lanes, imaginary: Lanes) -> None:
    store(z, 2 * k * WIDTH, real)
    store(z, (2 * k + 1) * WIDTH, imaginary)


@routine(inline=True)
def _turned(z: Matrix, k: int, cosine: float, sine: float) -> tuple[Lanes, Lanes]:
    real, imaginary = parts_at(z, k)
    return muladd(cosine, real, -sine * imaginary), muladd(cosine, imaginary, sine * real)


@routine(allocates=False)
def _join_pairs(a: Matrix, b: Matrix, roots: Matrix, done: int) -> None:
    rest = len(a) // (2 * done)
    for k in range(done):
        cosine, sine = roots[k * rest, 0], roots[k * rest, 1]
        for j in range(k * rest, (k + 1) * rest):
            real, imaginary = parts_at(a, k * rest + j)
            other_real, other_imaginary = _turned(a, (k + 1) * rest + j, cosine, sine)
            set_parts(b, j, real + other_real, imaginary + other_imaginary)
            set_parts(b, done * rest + j, real - other_real, imaginary - other_imaginary)


@routine(allocates=False)
def _join(a: Matrix, b: Matrix, roots: Matrix, done: int, radix: int) -> None:
    """From the transforms of length `done` of interleaved parts, to those `radix` times as long."""
    rest = len(a) // (radix * done)
    for k in range(done * radix):
        first = k % done * radix * rest
        for j in range(rest):
            (real, imaginary), turn = parts_at(a, first + j), 0
            for r in range(1, radix):
                turn += k * rest if turn + k * rest < len(a) else k * rest - len(a)
                term = _turned(a, first + r * rest + j, roots[turn, 0], roots[turn, 1])
                real, imaginary = real + term[0], imaginary + term[1]
            set_parts(b, k * rest + j, real, imaginary)


@routine(allocates=False, apart=True)
def transform(fourier: Fourier, z: Matrix) -> None:
    """z[k] = sum z[j] exp(-2 pi i j k / length)"""
    a, b, done, radix, is_in_spare = z, fourier.spare, 1, 2, False
    while done < len(z):
        while len(z) // done % radix != 0:
            radix += 1
        if radix == 2:
            _join_pairs(a, b, fourier.roots, done)
        else:
            _join(a, b, fourier.roots, done, radix)
        a, b, done, is_in_spare = b, a, done * radix, not is_in_spare
    if is_in_spare:
        copy(a, z)
