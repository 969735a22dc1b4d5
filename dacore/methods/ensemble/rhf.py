"""The rank histogram filter (Anderson 2010), in DART's default form.

The prior of an observed quantity has the mass 1 / (N + 1) between neighbouring members, and in each
Gaussian tail. Members move to the posterior's quantiles, and the state follows by regression.
"""

import math
from typing import ClassVar, Literal

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.lanes import WIDTH, load
from dacore.kernels.linalg import dot, scale, sum_of
from dacore.methods.base import RunContext, ValidationContext, WrongMethod
from dacore.methods.ensemble.analysis import Analysis, AnalysisContext, standalone
from dacore.methods.ensemble.filter import Filter
from dacore.methods.ensemble.tiles import (
    add_outer,
    covariance_with,
    from_tiles,
    observed_in_tiles,
    to_tiles,
)
from dacore.observing.batch import Batch
from dacore.observing.laws import log_probability
from dacore.observing.neighbours import everywhere, tiled_space, tiles_reached, updated_fields
from dacore.observing.tapers import Taper


@routine(allocates=False)
def _normal_quantile(p: float) -> float:
    """For p up to 1/2. Halley's iteration on the distribution function, from its tail's slope."""
    x = 1.0 - math.sqrt(-2.0 * math.log(p))
    for _ in range(4):
        excess = 0.5 * math.erfc(-x / math.sqrt(2)) - p
        step = excess * math.sqrt(2 * math.pi) * math.exp(x * x / 2)
        x -= step / (1 + x * step / 2)
    return x


@routine(allocates=False)
def _weigh(laws: Matrix, batch: Batch, i: int, centre: float, hx: Vector, out: Vector) -> None:
    """The likelihood of observation i for each member, centre + hx, as a share of the largest."""
    value, weight = batch.value[i], batch.weight[i]
    if len(laws) == 0:
        d, nearest = value - centre, math.inf
        for j in range(len(hx)):
            nearest = min(nearest, (d - hx[j]) ** 2)
        for j in range(len(hx)):
            out[j] = math.exp(0.5 * weight**2 * (nearest - (d - hx[j]) ** 2))
        return
    largest = -math.inf
    for j in range(len(hx)):
        out[j] = log_probability(laws[i], centre + hx[j])
        largest = max(largest, out[j])
    for j in range(len(hx)):
        out[j] = math.exp(out[j] - largest)


@routine
def _increments(hx: Vector, likelihoods: Vector, out: Vector) -> None:
    """For the anomalies hx of an observed quantity."""
    N, order = len(hx), np.argsort(hx, kind="mergesort")
    z, p = np.empty(N), np.zeros(N + 1)
    for j in range(N):
        z[j], likelihood = hx[order[j]], likelihoods[order[j]]
        p[j] += likelihood if j == 0 else likelihood / 2
        p[j + 1] += likelihood if j == N - 1 else likelihood / 2
    scale(p, 1.0 / sum_of(p))
    s, a = math.sqrt(dot(z, z) / (N - 1)), _normal_quantile(1 / (N + 1))
    k, below = 0, p[0]  # the mass below z[k]
    for j in range(N):
        u = (j + 1) / (N + 1)
        while k < N - 1 and below + p[k + 1] < u:
            k, below = k + 1, below + p[k + 1]
        if u <= p[0]:
            moved = z[0] + s * (_normal_quantile(u / (p[0] * (N + 1))) - a)
        elif k == N - 1:
            moved = z[k] - s * (_normal_quantile((1 - u) / (p[N] * (N + 1))) - a)
        else:
            moved = z[k] + (u - below) / p[k + 1] * (z[k + 1] - z[k])
        out[order[j]] = moved - z[j]


@routine
def transform(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    N, space, fields = x.shape[1], tiled_space(taper, len(x)), updated_fields(taper, len(x), True)
    tiles, found = to_tiles(space, mean, x), everywhere(space)
    predicted, shifts = np.empty(N + 1), np.empty(N + 1)  # of each anomaly, and then of the mean
    likelihoods = np.empty(N)
    for i in range(len(batch.value)):
        observed_in_tiles(space, tiles, batch, i, predicted)
        hx, squares = predicted[:N], dot(predicted[:N], predicted[:N])
        if squares == 0.0:
            continue
        _weigh(context.laws, batch, i, float(predicted[N]), hx, likelihoods)
        _increments(hx, likelihoods, shifts)
        shifts[N] = sum_of(shifts[:N]) / N
        for j in range(N):
            shifts[j] -= shifts[N]
        for k in range(tiles_reached(taper, batch, i, found)):
            weight = load(found.weights, k * WIDTH) * (1.0 / squares)
            for field in fields:
                tile = tiles[field + found.numbers[k]]
                add_outer(tile, weight * covariance_with(tile, hx), shifts)
    from_tiles(space, tiles, mean, x)
    return math.nan


analyse = standalone(transform)


class RHF(Filter):
    """Rank histogram filter: serial, and with no Gaussian assumed for what is observed."""

    localises_on_any_grid: ClassVar[bool] = True
    uses_density: ClassVar[bool] = True

    name: Literal["rhf"] = "rhf"

    def complete(self, situation: ValidationContext) -> None:
        if situation.correlated_errors:
            raise WrongMethod("rhf needs independent observation errors", ["eakf"], "give a `std`")
        super().complete(situation)

    def analysis(self, setting: RunContext) -> Analysis:
        return analyse
