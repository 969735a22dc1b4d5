"""Inflation, relaxation and rotation of an ensemble's anomalies X, (state, member)."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dacore.compiler.jit import routine
from dacore.errors import SpecError, quoted, suggest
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
from dacore.spec.base import MAPPING, NUMBER, Section, by_shape

_FACTOR_VARIANCE = 0.05**2
_LARGEST_FACTOR = 2.0


PRIOR, POSTERIOR, RTPP, RTPS = range(4)
_NONE = {"prior": 1.0, "posterior": 1.0, "rtpp": 0.0, "rtps": 0.0}  # in that order


def _each(**limits: float) -> Any:
    number = Annotated[float, Field(**limits)]
    return Annotated[
        Annotated[number, NUMBER] | Annotated[dict[str, number], Field(min_length=1), MAPPING],
        by_shape("a number, or one for each variable"),
    ]


Factor: Any = _each(gt=0)
_Share: Any = _each(ge=0, le=1)
_Relaxation: Any = _each(ge=0, le=2)


class InflationFactors(NamedTuple):
    prior: float
    posterior: float
    rtpp: float
    rtps: float
    adaptive: Vector  # of the variance, for each cell; empty if not adaptive
    by_variable: Matrix = np.zeros((4, 0))  # in place of the four numbers, if it has any columns


class _ByVariable(Section):
    """A variable that a key does not name gets no inflation of that kind."""

    def _named(self) -> dict[str, dict[str, float]]:
        return {key: value for key, value in vars(self).items() if isinstance(value, dict)}

    @property
    def is_uniform(self) -> bool:
        return not self._named()

    def check(self, variables: Sequence[str]) -> None:
        for key, values in self._named().items():
            for name in (name for name in values if name not in variables):
                raise SpecError(key, f"there is no {quoted(name)}; {suggest(name, variables)}")

    def of(self, key: str, variables: Sequence[str]) -> Vector:
        """That key's value for each of these."""
        given = getattr(self, key)
        if isinstance(given, dict):
            return np.array([given.get(name, _NONE[key]) for name in variables])
        return np.full(len(variables), given)

    def ranges(self, key: str, low: float, high: float) -> dict[str, tuple[float, float]]:
        """For a search: of that key, or of each variable that it names."""
        names = [f".{name}" for name in self._named().get(key, ())] or [""]
        return {f"inflation.{key}{name}": (low, high) for name in names}


class PosteriorInflation(_ByVariable):
    """The factor multiplies anomalies: one, or one for each variable."""

    short_for: ClassVar[str | None] = "posterior"

    posterior: Factor = Field(1.0, description="Factor after the update.")


class Inflation(_ByVariable):
    """Factors multiply anomalies. The order is prior, update, rtpp or rtps, posterior. Each is a
    number, or one for each variable."""

    spelled_out: ClassVar[tuple[str, ...]] = "posterior", "prior"

    prior: Factor = Field(1.0, description="Factor before the update.")
    posterior: Factor = Field(1.0, description="Factor after the update.")
    rtpp: _Share = Field(0.0, description="Relaxation to the prior perturbations.")
    rtps: _Relaxation = Field(0.0, description="Relaxation to the prior spread.")
    adaptive: bool = Field(False, description="Miyoshi's estimated factor at each grid point.")

    @model_validator(mode="after")
    def _one_relaxation(self) -> Self:
        if self.rtpp and self.rtps:
            raise SpecError("rtps", "rtpp and rtps are alternatives; set one of them to 0")
        return self

    def tuning_ranges(self) -> dict[str, tuple[float, float]]:
        """Of the kind in use, and otherwise of `posterior`."""
        if self.rtps or self.rtpp:
            return self.ranges("rtps", 0.0, 1.2) if self.rtps else self.ranges("rtpp", 0.0, 1.0)
        kind = "prior" if self.prior != 1 else "posterior"
        return {} if self.adaptive else self.ranges(kind, 1.0, 1.6)

    def compiled(self, cells: int, variables: Sequence[str] = ()) -> InflationFactors:
        adaptive = np.ones(cells if self.adaptive else 0)
        if self.is_uniform:
            return InflationFactors(self.prior, self.posterior, self.rtpp, self.rtps, adaptive)
        by_variable = np.array([self.of(key, variables) for key in _NONE])
        return InflationFactors(1.0, 1.0, 0.0, 0.0, adaptive, by_variable)


@routine(allocates=False, apart=True)
def scale_variables(x: Matrix, factors: Vector, size: int) -> None:
    """x holds any number of states of that size, one after another."""
    cells = size // len(factors)
    for row in range(len(x)):
        scale(x[row], factors[row % size // cells])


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
def _relax_to_prior(rtpp: float, rtps: float, x: Matrix, prior: Matrix) -> None:
    """RTPP (Zhang et al. 2004), or RTPS (Whitaker and Hamill 2012)."""
    if rtpp != 0.0:
        scale(x, 1.0 - rtpp)
        add_scaled(x, rtpp, prior)
    for i in range(len(x) if rtps != 0.0 else 0):
        squares = dot(x[i], x[i])
        if squares > 0.0:
            scale(x[i], 1.0 + rtps * (math.sqrt(dot(prior[i], prior[i]) / squares) - 1.0))


@routine(allocates=False, apart=True)
def _relax_variables(by_variable: Matrix, x: Matrix, prior: Matrix) -> None:
    cells = len(x) // by_variable.shape[1]
    for k in range(by_variable.shape[1]):
        rows = slice(k * cells, (k + 1) * cells)
        _relax_to_prior(by_variable[RTPP, k], by_variable[RTPS, k], x[rows], prior[rows])
    scale_variables(x, by_variable[POSTERIOR], len(x))


@routine(allocates=False)
def relax(factors: InflationFactors, x: Matrix, prior: Matrix) -> None:
    """Any relaxation, and then the posterior factor."""
    if factors.rtpp != 0.0 or factors.rtps != 0.0:
        _relax_to_prior(factors.rtpp, factors.rtps, x, prior)
    if factors.by_variable.size > 0:
        _relax_variables(factors.by_variable, x, prior)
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
