"""Inflation, relaxation and rotation of an ensemble's anomalies X, (state, member)."""

import math
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dacore.compiler.jit import routine
from dacore.errors import SpecError
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.draws import draw_normals
from dacore.kernels.lanes import WIDTH, broadcast, load, muladd, padded, store
from dacore.kernels.linalg import add_scaled, dot, fill, scale, transpose
from dacore.methods.ensemble.tiles import add_outer
from dacore.observing.batch import Batch, observed, observed_variance
from dacore.observing.neighbours import everywhere, tile_of, tiled_space, tiles_in, tiles_reached
from dacore.observing.positions import cell_of_row
from dacore.observing.tapers import Taper
from dacore.spec.base import Positive, Section

_FACTOR_VARIANCE = 0.05**2
_LARGEST_FACTOR = 2.0


class InflationFactors(NamedTuple):
    prior: float
    posterior: float
    rtpp: float
    rtps: float
    adaptive: Vector  # of the variance, for each cell; empty if not adaptive


class PosteriorInflation(Section):
    """The factor multiplies anomalies."""

    short_for: ClassVar[str | None] = "posterior"

    posterior: Positive = Field(1.0, description="Factor after the update.")


class Inflation(Section):
    """Factors multiply anomalies. The order is prior, update, rtpp or rtps, posterior."""

    spelled_out: ClassVar[tuple[str, ...]] = "posterior", "prior"

    prior: Positive = Field(1.0, description="Factor before the update.")
    posterior: Positive = Field(1.0, description="Factor after the update.")
    rtpp: float = Field(0.0, ge=0, le=1, description="Relaxation to the prior perturbations.")
    rtps: float = Field(0.0, ge=0, le=2, description="Relaxation to the prior spread.")
    adaptive: bool = Field(False, description="Miyoshi's estimated factor at each grid point.")

    @model_validator(mode="after")
    def _one_relaxation(self) -> Self:
        if self.rtpp and self.rtps:
            raise SpecError("rtps", "rtpp and rtps are alternatives; set one of them to 0")
        return self

    def tuning_ranges(self) -> dict[str, tuple[float, float]]:
        """Of the kind in use, and otherwise of `posterior`."""
        if self.rtps or self.rtpp:
            return {"inflation.rtps": (0.0, 1.2)} if self.rtps else {"inflation.rtpp": (0.0, 1.0)}
        kind = "prior" if self.prior != 1 else "posterior"
        return {} if self.adaptive else {f"inflation.{kind}": (1.0, 1.6)}

    def compiled(self, cells: int) -> InflationFactors:
        adaptive = np.ones(cells if self.adaptive else 0)
        return InflationFactors(self.prior, self.posterior, self.rtpp, self.rtps, adaptive)


@routine
def adapt(factors: Vector, taper: Taper, batch: Batch, mean: Vector, x: Matrix) -> None:
    """Inflate by each cell's factor f, and then learn f from the innovations (Miyoshi 2011).

    With tapered sums p = sum 1, a = sum d^2 / r and b = sum H P H' / r, the innovations say
    f = (a - p) / b, with variance (2 / p) ((f b + p) / b)^2.
    """
    space = tiled_space(taper, 1)
    sums, terms, found = zeros((tiles_in(space), 3, WIDTH)), np.ones(3), everywhere(space)
    for i in range(len(batch.value)):
        precision = batch.weight[i] ** 2
        terms[1] = (batch.value[i] - observed(batch, i, mean)) ** 2 * precision
        terms[2] = observed_variance(batch, i, x) * precision
        for k in range(tiles_reached(taper, batch, i, found) if precision > 0.0 else 0):
            add_outer(sums[found.numbers[k]], load(found.weights, k * WIDTH), terms)
    for row in range(len(x)):
        scale(x[row], math.sqrt(factors[cell_of_row(taper.space, row)]))
    for cell, f in enumerate(factors):
        tile, lane = tile_of(space, cell_of_row(space, cell))
        p, a, b = sums[tile, 0, lane], sums[tile, 1, lane], sums[tile, 2, lane]
        if p > 0.0 and b > 0.0:
            uncertainty = 2.0 / p * (f + p / b) ** 2
            gain = _FACTOR_VARIANCE / (_FACTOR_VARIANCE + uncertainty)
            factors[cell] = min(max(f + gain * ((a - p) / b - f), 1.0), _LARGEST_FACTOR)


@routine(allocates=False, apart=True)
def _relax_to_prior(factors: InflationFactors, x: Matrix, prior: Matrix) -> None:
    """RTPP (Zhang et al. 2004), or RTPS (Whitaker and Hamill 2012)."""
    if factors.rtpp != 0.0:
        scale(x, 1.0 - factors.rtpp)
        add_scaled(x, factors.rtpp, prior)
    for i in range(len(x) if factors.rtps != 0.0 else 0):
        squares = dot(x[i], x[i])
        if squares > 0.0:
            scale(x[i], 1.0 + factors.rtps * (math.sqrt(dot(prior[i], prior[i]) / squares) - 1.0))


@routine(allocates=False)
def relax(factors: InflationFactors, x: Matrix, prior: Matrix) -> None:
    """Any relaxation, and then the posterior factor."""
    if factors.rtpp != 0.0 or factors.rtps != 0.0:
        _relax_to_prior(factors, x, prior)
    if factors.posterior != 1.0:
        scale(x, factors.posterior)


@routine(allocates=False)
def _exchange(rows: Matrix, v: Vector) -> None:
    """Apply to the leading rows the reflection that swaps their last axis with direction v."""
    last = len(v) - 1
    others = dot(v[:last], v[:last])
    length = math.sqrt(others + v[last] ** 2)
    if others == 0.0:
        scale(rows[last], math.copysign(1.0, v[last]))
        return
    v[last] = v[last] - length if v[last] < 0.0 else -others / (v[last] + length)
    factor = -2.0 / (others + v[last] ** 2)
    for at in range(0, rows.shape[1], WIDTH):
        sums = broadcast(0.0)
        for k in range(len(v)):
            sums = muladd(v[k], load(rows[k], at), sums)
        for k in range(len(v)):
            store(rows[k], at, muladd(factor * v[k], sums, load(rows[k], at)))


@routine(apart=True)
def rotate(x: Matrix, random: Random) -> None:
    """X = X Q, for Q drawn uniformly from the orthogonal matrices with Q 1 = 1 (Stewart 1980)."""
    size, members = x.shape
    rows, v = zeros((members, padded(size))), empty(members)
    transpose(x, rows, size, members)
    fill(v, 1.0)
    _exchange(rows, v)  # the mean now lies in the last row, which is left alone
    for dimension in range(1, members):
        draw_normals(random, v[:dimension])
        _exchange(rows, v[:dimension])
    fill(v, 1.0)
    _exchange(rows, v)
    transpose(rows, x, members, size)
