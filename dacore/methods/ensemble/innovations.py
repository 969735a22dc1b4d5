"""What the prior ensemble says of a cycle's observations: which are outliers, and how likely."""

import math

from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.jit import routine
from dacore.kernels.linalg import dot, times, transposed
from dacore.kernels.solving import ridge_factor, solve_lower
from dacore.observing.batch import (
    Batch,
    Observations,
    batch_at,
    innovation,
    is_correlated,
    observed,
    observed_anomalies,
    observed_variance,
)
from dacore.observing.outliers import is_outlier, leave_out

_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


@routine
def screen(block: Observations, cycle: int, mean: Vector, x: Matrix, threshold: float) -> None:
    batch = batch_at(block, cycle)
    for i in range(len(batch.value) - 1, -1, -1):
        departure = (batch.value[i] - observed(batch, i, mean)) * batch.weight[i]
        if is_outlier(departure, observed_variance(batch, i, x) * batch.weight[i] ** 2, threshold):
            leave_out(block, cycle, i)


@routine(inline=True)
def _times_kept_small(product: float, logarithm: float, factor: float) -> tuple[float, float]:
    """A product, and the logarithm of what was taken out of it: one `log` serves many factors."""
    product *= factor
    return (
        (product, logarithm) if 1e-100 < product < 1e100 else (1.0, logarithm + math.log(product))
    )


@routine(allocates=False)
def log_density(batch: Batch, factor: Matrix, squares: float) -> float:
    """Of a normal law whose covariance is R^1/2 F F' R^1/2', at this squared distance."""
    product, total = 1.0, -0.5 * squares
    for k in range(len(factor)):
        product, total = _times_kept_small(product, total, 1.0 / factor[k, k])
    root = batch.correlation
    for i, weight in enumerate(batch.weight):
        if weight > 0.0:
            pivot = root.entries[root.starts[i + 1] - 1] if is_correlated(batch) else 1.0
            product, total = _times_kept_small(product, total - _LOG_ROOT_2_PI, weight / pivot)
    return total + math.log(product)


@routine
def log_likelihood(batch: Batch, mean: Vector, x: Matrix) -> float:
    """log N(y; H mean, H P H' + R), where H P H' + R = R^1/2 (I + Y Y') R^1/2'.

    With more observations than members, I + Y'Y is factorised instead. It has the same determinant,
    and d'(I + Y Y')^-1 d = d'd - d'Y (I + Y'Y)^-1 Y'd.
    """
    Y, d = observed_anomalies(batch, x).array, innovation(batch, mean).array
    factor, is_tall, whole = ridge_factor(Y), len(Y) > Y.shape[1], dot(d, d)
    z = times(transposed(Y), d) if is_tall else d
    solve_lower(factor, z.reshape(len(z), 1))
    return log_density(batch, factor, whole - dot(z, z) if is_tall else dot(z, z))
