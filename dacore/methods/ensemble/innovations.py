"""What the prior ensemble says of a cycle's observations: which are outliers, and how likely."""

import math
from typing import NamedTuple

from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.linalg import (
    add_identity,
    add_scaled,
    add_times,
    copy,
    dot,
    gram_of,
    sum_of,
    transpose,
    transposed,
    transposed_times,
)
from dacore.kernels.solving import cholesky, solve_lower, solve_vector
from dacore.kernels.tails import LOG_ROOT_2_PI
from dacore.observing.batch import (
    Batch,
    batch_at,
    innovation,
    is_correlated,
    is_present,
    observed,
    observed_anomalies,
    observed_variance,
)
from dacore.observing.operator import Block
from dacore.observing.outliers import is_outlier, leave_out


class Innovations(NamedTuple):
    """Made once a cycle, for the likelihood and the analysis alike."""

    Y: Matrix  # R^-1/2 H X / sqrt(N - 1)
    d: Vector  # R^-1/2 (y - H mean)
    gram: Matrix  # Y'Y if Y is tall, and else Y Y'
    factor: Matrix  # of I + gram, by Cholesky


@routine(inline=True)
def is_tall(seen: Innovations) -> bool:
    """With no fewer observations than members, the space of the members is the one to solve in."""
    members: int = seen.Y.shape[1]
    return len(seen.Y) >= members


@routine(apart=True)
def screen(block: Block, cycle: int, mean: Vector, x: Matrix, threshold: float) -> None:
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
        if is_present(batch, i):
            pivot = root.entries[root.starts[i + 1] - 1] if is_correlated(batch) else 1.0
            product, total = _times_kept_small(product, total - LOG_ROOT_2_PI, weight / pivot)
    return total + math.log(product)


@routine(apart=True)
def innovations_of(batch: Batch, mean: Vector, x: Matrix) -> Innovations:
    Y = observed_anomalies(batch, x).array
    gram = gram_of(Y if len(Y) >= Y.shape[1] else transposed(Y))
    factor = empty(gram.shape)
    copy(gram, factor)
    add_identity(factor, 1.0)
    cholesky(factor)
    return Innovations(Y, innovation(batch, mean).array, gram, factor)


@routine(apart=True)
def likelihood_of(batch: Batch, seen: Innovations) -> float:
    """log N(y; H mean, H P H' + R), where H P H' + R = R^1/2 (I + Y Y') R^1/2'.

    I + Y'Y has the same determinant, and d'(I + Y Y')^-1 d = d'd - d'Y (I + Y'Y)^-1 Y'd.
    """
    if is_tall(seen):
        z, whole, sign = transposed_times(seen.Y, seen.d), dot(seen.d, seen.d), -1.0
    else:
        z, whole, sign = empty(len(seen.d)), 0.0, 1.0
        copy(seen.d, z)
    solve_vector(seen.factor, z)
    return log_density(batch, seen.factor, whole + sign * dot(z, z))


@routine
def log_likelihood(batch: Batch, mean: Vector, x: Matrix) -> float:
    return likelihood_of(batch, innovations_of(batch, mean, x))


@routine(apart=True)
def triangular_update(mean: Vector, X: Matrix, seen: Innovations) -> None:
    """A square-root update that needs only the factor L of a tall Y: X <- X L'^-1 Q.

    X L'^-1 takes v = L'1 to zero. The reflection Q, along v + 1, makes that so of 1 again.
    """
    N, solved, z = X.shape[1], transposed(X), transposed_times(seen.Y, seen.d)
    solve_lower(seen.factor, solved)
    solve_vector(seen.factor, z)
    transpose(solved, X, N, len(X))
    add_times(mean, 1.0 / math.sqrt(N - 1), X, z)
    along = empty(N)
    for k in range(N):
        along[k] = sum_of(seen.factor[k, k:]) + 1.0
    twice = 2.0 / dot(along, along)
    for i in range(len(X)):
        add_scaled(X[i], -twice * dot(X[i], along), along)
