"""(1 + a)^-1/2 and (1 + a)^-1 for 0 <= a <= bound, as Chebyshev series in t = 1 - 2 a / bound.

With a matrix for a, they take products alone, and are exact to rounding.
"""

import math

from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.lanes import (
    WIDTH,
    moved,
    read_state,
    widened,
    write_state,
)
from dacore.kernels.linalg import (
    HALF_FROM,
    add_identity,
    fill,
    mirror,
    multiply_commuting,
    scale,
)

_ACCURACY = 1e-15
MOST_POWERS = 8  # that are kept at once
_ABREAST = (0.0,) * 4  # Lanes that are summed together
_RUN = len(_ABREAST) * WIDTH


@routine(inline=True)
def _rate(bound: float) -> float:
    """At which the coefficients fall."""
    return bound / (math.sqrt(1.0 + bound) + 1.0) ** 2


@routine(allocates=False)
def terms_for(bound: float) -> float:
    """NaN or inf if the bound is too large for any series."""
    rate = _rate(bound)
    return 2.0 + math.log(_ACCURACY * (1.0 - rate)) / -abs(math.log(rate))


@routine(allocates=False)
def root_coefficients(bound: float, out: Vector) -> None:
    """They are Legendre functions Q_(k-1/2), whose ratios are stable when found backwards."""
    z, ratio = 1.0 + 2.0 / bound, _rate(bound)
    for k in range(len(out) - 1, 0, -1):
        ratio = out[k] = (k - 0.5) / (2.0 * k * z - (k + 0.5) * ratio)
    _from_ratios(out)


@routine(allocates=False)
def inverse_coefficients(bound: float, out: Vector) -> None:
    rate = _rate(bound)
    for k in range(len(out)):
        out[k] = rate
    _from_ratios(out)


@routine(allocates=False)
def _from_ratios(out: Vector) -> None:
    """Both functions are 1 at t = 1."""
    product, total = 1.0, 0.5
    for k in range(1, len(out)):
        product *= out[k]
        out[k], total = product, total + product
    out[0] = 0.5
    scale(out, 1.0 / total)


@routine(allocates=False)
def _regroup(c: Vector, s: int) -> None:
    """From the coefficient of T_(j s + i) to that of T_i T_(j s)."""
    for first in range(len(c) - s, 0, -s):
        for i in range(1, s):
            c[first - i] -= c[first + i]
            c[first + i] *= 2.0


@routine(slices=True)
def _square(T: Matrix, i: int, n: int) -> Matrix:
    return T[i, : n * n].reshape(n, n)


@routine(allocates=False)
def _combine(T: Matrix, n: int, out: int, factor: float, less: int, c: Vector) -> None:
    """T[out] = factor T[out] - T[less] + c[0] I + sum c[i] T[i]. Each row of T is a matrix, of
    which a large one is computed below its diagonal and mirrored."""
    zero, length = widened(_ABREAST), T.shape[1]
    for at in range(0, length, _RUN):
        if n >= HALF_FROM and at // n < at % n <= n - _RUN:
            continue
        values = moved(zero, factor, read_state(T, out * length + at, WIDTH, zero))
        values = moved(values, -1.0, read_state(T, less * length + at, WIDTH, zero))
        for i in range(1, len(c)):
            values = moved(values, c[i], read_state(T, i * length + at, WIDTH, zero))
        write_state(T, out * length + at, WIDTH, values)
    add_identity(_square(T, out, n), c[0])
    if n >= HALF_FROM:
        mirror(_square(T, out, n))


@routine(apart=True)
def root_by_series(a: Matrix, square: Matrix, bound: float) -> Matrix:
    """(I + A)^-1/2, given A^2. The first s polynomials T_i are kept, and the series is summed as
    one in T_s (Paterson and Stockmeyer 1973). So k terms take about 2 sqrt(k) products."""
    n, terms = len(a), int(terms_for(bound))
    s = max(min(int(math.sqrt(terms) + 0.5), MOST_POWERS), 2)
    c, none = empty(-(-terms // s) * s), zeros(1)
    root_coefficients(bound, c)
    _regroup(c, s)
    T, linear, quadratic = empty((s + 3, -(-n * n // _RUN) * _RUN)), -2.0 / bound, 8.0 / bound**2
    for i in range(len(T)):
        fill(T[i, n * n :], 0.0)
    for i in range(n * n):
        T.flat[T.shape[1] + i] = linear * a.flat[i]
        T.flat[2 * T.shape[1] + i] = 4.0 * linear * a.flat[i] + quadratic * square.flat[i]
    for i in range(1, 3):
        add_identity(_square(T, i, n), 1.0)
    for i in range(3, s + 1):
        multiply_commuting(_square(T, 1, n), _square(T, i - 1, n), _square(T, i, n))
        _combine(T, n, i, 2.0, i - 2, none)
    new, last, before = 0, s + 1, s + 2  # Clenshaw's recurrence
    fill(T[new], 0.0)
    fill(T[last:], 0.0)
    for first in range(len(c) - s, -1, -s):
        if first < len(c) - s:
            multiply_commuting(_square(T, s, n), _square(T, last, n), _square(T, new, n))
        _combine(T, n, new, 2.0 if first > 0 else 1.0, before, c[first : first + s])
        new, last, before = before, new, last
    return _square(T, last, n)
