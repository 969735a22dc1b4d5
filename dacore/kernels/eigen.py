"""Eigenvalues and eigenvectors of symmetric matrices. LAPACK's overheads outweigh a small one's."""

import math

from dacore.compiler.jit import routine
from dacore.kernels import lapack
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.lanes import WIDTH, broadcast, load_first, muladd, store_first
from dacore.kernels.linalg import (
    add_identity,
    add_scaled,
    copy,
    dot,
    fill,
    is_finite,
    scale,
    swap,
)

_LAPACK_FROM = 64  # rows
_NEGLIGIBLE = 1e-17  # beside a matrix whose largest entry is 1
_ROUNDING = 2.0**-51  # or nearly equal eigenvalues would never come apart
_MOST_SWEEPS = 60  # for one eigenvalue, which takes two or three


@routine(allocates=False)
def _reflect(a: Matrix, rows: Matrix, k: int, v: Vector, p: Vector) -> None:
    """a = H a H and rows = H rows, for H = I - v v' with v'v = 2. v is zero up to entry k."""
    n = len(a)
    for j in range(0, n, WIDTH):
        image = turned = broadcast(0.0)
        for i in range(k + 1, n):
            image = muladd(v[i], load_first(a[i], j, n - j), image)
            turned = muladd(v[i], load_first(rows[i], j, n - j), turned)
        store_first(p, j, n - j, image)
        for i in range(k + 1, n):
            store_first(rows[i], j, n - j, muladd(-v[i], turned, load_first(rows[i], j, n - j)))
    add_scaled(p, -0.5 * dot(v, p), v)
    for j in range((k + 1) & -WIDTH, n, WIDTH):
        of_p, of_v = load_first(p, j, n - j), load_first(v, j, n - j)
        for i in range(k + 1, n):
            store_first(a[i], j, n - j, load_first(a[i], j, n - j) - (v[i] * of_p + p[i] * of_v))


@routine(allocates=False)
def _tridiagonalise(a: Matrix, rows: Matrix, diagonal: Vector, beside: Vector, p: Vector) -> None:
    """By Householder's reflections, which `rows` gathers."""
    for k in range(len(a)):
        v, diagonal[k] = a[k], a[k, k]
        fill(v[: k + 1], 0.0)
        length, first = math.sqrt(dot(v, v)), v[min(k + 1, len(a) - 1)]
        beside[k] = first
        if k < len(a) - 2 and length > _NEGLIGIBLE:
            beside[k] = -math.copysign(length, first)
            v[k + 1] -= beside[k]
            scale(v, 1.0 / math.sqrt(length * (length + abs(first))))
            _reflect(a, rows, k, v, p)


@routine(allocates=False)
def _sweep(d: Vector, e: Vector, rows: Matrix, first: int, last: int) -> None:
    """One implicit QR step with Wilkinson's shift: rotations chase a bulge down the block."""
    half, coupling = 0.5 * (d[last - 1] - d[last]), e[last - 1] ** 2
    shift = d[last] - coupling / (half + math.copysign(math.sqrt(half * half + coupling), half))
    x, bulge, n = d[first] - shift, e[first], len(rows)
    for k in range(first, last):
        length = math.sqrt(x * x + bulge * bulge)
        c, s = (x / length, bulge / length) if length > 1e-150 else (1.0, 0.0)
        if k > first:
            e[k - 1] = c * x + s * bulge
        turn = s * (d[k + 1] - d[k]) + 2.0 * c * e[k]
        d[k], d[k + 1], e[k] = d[k] + s * turn, d[k + 1] - s * turn, c * turn - e[k]
        x, bulge = e[k], s * e[k + 1]
        e[k + 1] *= c
        for j in range(0, n, WIDTH):
            upper, lower = load_first(rows[k], j, n - j), load_first(rows[k + 1], j, n - j)
            store_first(rows[k], j, n - j, muladd(c, upper, s * lower))
            store_first(rows[k + 1], j, n - j, muladd(c, lower, -s * upper))


@routine(allocates=False)
def _diagonalise(d: Vector, e: Vector, rows: Matrix) -> bool:
    for last in range(len(d) - 1, 0, -1):
        sweeps, e[last] = 0, 0.0
        while True:
            first = last
            while first > 0 and abs(e[first - 1]) > _NEGLIGIBLE + _ROUNDING * abs(d[first]):
                first -= 1
            if first == last:
                break
            if sweeps == _MOST_SWEEPS:
                return False
            _sweep(d, e, rows, first, last)
            sweeps += 1
    return True


@routine(apart=True)
def _by_lapack(a: Matrix, values: Vector, rows: Matrix) -> bool:
    copy(a, rows)
    return lapack.eigen(rows, values)


@routine
def _by_rotations(a: Matrix, values: Vector, rows: Matrix) -> bool:
    n, largest, work = len(a), 1e-300, empty((len(a) + 2, len(a)))
    for i in range(a.size):
        largest = max(largest, abs(a.flat[i]))
    copy(a, work)
    scale(work[:n], 1.0 / largest)
    add_identity(rows, 1.0)
    _tridiagonalise(work[:n], rows, values, work[n], work[n + 1])
    has_converged = _diagonalise(values, work[n], rows)
    scale(values, largest)
    return has_converged


@routine(apart=True)
def eigen_rows(a: Matrix) -> tuple[Vector, Matrix]:
    """The rising eigenvalues, and a row for each vector. After an overflow, both are NaN."""
    n = len(a)
    values, rows = empty(n), zeros((n, n))
    is_found = is_finite(a) and (
        (n < _LAPACK_FROM and _by_rotations(a, values, rows)) or _by_lapack(a, values, rows)
    )
    if not is_found:
        fill(values, math.nan)
        fill(rows, math.nan)
    for i in range(n):
        least = i
        for k in range(i + 1, n):
            least = k if values[k] < values[least] else least
        values[i], values[least] = values[least], values[i]
        swap(rows[i], rows[least])
    return values, rows
