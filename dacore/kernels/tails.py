"""Logarithms of distribution functions, which stay exact far into the tails."""

import math

from dacore.compiler.jit import routine

LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


@routine(allocates=False)
def log_normal_below(z: float) -> float:
    if z > -30.0:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
    u = 1 / (z * z)  # Abramowitz and Stegun, 26.2.12
    series = math.log1p(-u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u))))
    return -0.5 * z * z - math.log(-z) - LOG_ROOT_2_PI + series


@routine(allocates=False)
def _log_incomplete_beta(x: float, a: float, b: float) -> float:
    """By its power series (DLMF 8.17.8), which is quick for x below the mean a / (a + b)."""
    term, total, n = 1.0, 1.0, 0
    while term > 1e-16 * total:
        term *= x * (a + b + n) / (a + 1 + n)
        total, n = total + term, n + 1
    beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return a * math.log(x) + b * math.log1p(-x) - beta + math.log(total / a)


@routine(allocates=False)
def log_student_below(t: float, dof: float) -> float:
    if abs(t) > 2.0:
        tail = _log_incomplete_beta(dof / (dof + t * t), dof / 2, 0.5)
    else:
        tail = math.log1p(-math.exp(_log_incomplete_beta(t * t / (dof + t * t), 0.5, dof / 2)))
    tail -= math.log(2.0)
    return tail if t < 0 else math.log1p(-math.exp(tail))
