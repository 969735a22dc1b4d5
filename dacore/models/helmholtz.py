"""(lap - c) psi = q on the unit square, with zeros on its boundary. Arrays are (y, x).

It is solved exactly: by a sine transform along y, and for each wave directly along x.
"""

import math
from typing import NamedTuple

from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Matrix
from dacore.kernels.fourier import Fourier, fourier_of, parts_at, series_of, set_parts, transform
from dacore.kernels.lanes import WIDTH, broadcast, load_first, store_first
from dacore.kernels.linalg import transpose


class Helmholtz(NamedTuple):
    fourier: Fourier
    series: Matrix
    pivots: Matrix  # (x, wave), of Thomas's algorithm
    waves: Matrix  # (x, wave)


@routine
def helmholtz_of(n: int, c: float) -> Helmholtz:
    pivots = zeros((n, n))
    diagonal = pivots[-1]
    for k in range(n):
        diagonal[k] = 2 * math.cos(math.pi * k / (n - 1)) - 4 - c / (n - 1) ** 2
    for i in range(n - 2):
        for k in range(n):
            pivots[i + 1, k] = 1 / (diagonal[k] - pivots[i, k])
    return Helmholtz(fourier_of(2 * (n - 1)), series_of(2 * (n - 1)), pivots, empty((n, n)))


@routine(allocates=False)
def _sine_transform(solver: Helmholtz, f: Matrix, factor: float, out: Matrix) -> None:
    """Of sixteen columns at a time: a + i b, continued oddly, has the transform 2 (S b - i S a)."""
    z, last = solver.series, len(f) - 1
    for i in range(1, last, 2 * WIDTH):
        set_parts(z, 0, broadcast(0.0), broadcast(0.0))
        set_parts(z, last, broadcast(0.0), broadcast(0.0))
        for j in range(1, last):
            a, b = load_first(f[j], i, last - i), load_first(f[j], i + WIDTH, last - i - WIDTH)
            set_parts(z, j, a, b)
            set_parts(z, 2 * last - j, -a, -b)
        transform(solver.fourier, z)
        for k in range(1, last):
            real, imaginary = parts_at(z, k)
            store_first(out[k], i, last - i, imaginary * (-0.5 * factor))
            store_first(out[k], i + WIDTH, last - i - WIDTH, real * (0.5 * factor))


@routine(allocates=False)
def solve_helmholtz(solver: Helmholtz, q: Matrix, psi: Matrix) -> None:
    """The boundary of psi must be zero, and stays so."""
    n, pivots, waves = len(q), solver.pivots, solver.waves
    _sine_transform(solver, q, 1.0, psi)
    transpose(psi, waves, n, n)
    for i in range(1, n - 1):
        here, before, pivot = waves[i], waves[i - 1], pivots[i]
        for k in range(n):
            here[k] = (here[k] - before[k]) * pivot[k]
    for i in range(n - 2, 0, -1):
        here, after, pivot = waves[i], waves[i + 1], pivots[i]
        for k in range(n):
            here[k] -= pivot[k] * after[k]
    transpose(waves, psi, n, n)
    _sine_transform(solver, psi, 2.0 / (n - 1) ** 3, psi)
