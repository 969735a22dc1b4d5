"""The nonlinear ensemble transform filter (Toedter and Ahrens 2015), global or local.

    x <- x + X w,    X <- sqrt(N) X M^1/2,    M = diag(w) - w w'

The root needs no eigenvectors. M^1/2 is the integral of (2 / pi) M (M + t^2)^-1 over t > 0. With
q = w / (w + t^2), that matrix times v is q (v - q'v / sum q). The trapezoid rule in log t then
gives ten digits.
"""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.compiler.jit import routine
from dacore.compiler.sharing import portion, share
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.linalg import copy, dot, fill, sum_of
from dacore.methods.base import Ranges, RunContext
from dacore.methods.ensemble.analysis import AnalysisContext, AnalysisInContext
from dacore.methods.ensemble.filter import Filter
from dacore.methods.particle.weights import (
    LocalWeights,
    effective_size,
    local_weights,
    log_likelihoods,
    mean_where_reached,
    weigh,
    weigh_cell,
    with_own_room,
)
from dacore.models import Model
from dacore.observing.batch import Batch
from dacore.observing.tapers import Taper, is_localised, is_predicted, is_updated
from dacore.spec.base import Positive
from dacore.spec.layout import Layout

_WORK_PER_THREAD = 2000  # elements of the ensemble
_SPACING = 0.4
_NODES = np.exp(_SPACING * np.arange(-64, 65))


@routine(allocates=False)
def _tabulate(w: Vector, q: Matrix) -> None:
    for k, t in enumerate(_NODES):
        for j in range(len(w)):
            q[k, j] = w[j] / (w[j] + t * t)


@routine(allocates=False)
def _transform(mean: Vector, x: Matrix, row: int, w: Vector, q: Matrix) -> None:
    v, result, factor = x[row], q[-1], math.sqrt(len(w)) * _SPACING * 2 / math.pi
    mean[row] += dot(v, w)
    fill(result, 0.0)
    for k, t in enumerate(_NODES):
        centre = dot(q[k], v) / sum_of(q[k])
        for j in range(len(v)):
            result[j] += factor * t * q[k, j] * (v[j] - centre)
    copy(result, v)


@routine(apart=True)
def _transform_cells(
    part: int, parts: int, mean: Vector, x: Matrix, shared: LocalWeights, sizes: Vector
) -> None:
    local, taper = with_own_room(shared), shared.taper
    w, q = empty(x.shape[1]), empty((len(_NODES) + 1, x.shape[1]))  # the last row is scratch
    for cell in range(*portion(taper.cells, part, parts)):
        if weigh_cell(local, cell, w):
            _tabulate(w, q)
            sizes[cell] = effective_size(w)
            for field in range(len(x) // taper.cells):
                if is_updated(taper, field) and not is_predicted(taper, field):
                    _transform(mean, x, field * taper.cells + cell, w, q)


@routine
def analyse(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    terms = log_likelihoods(context.laws, batch, mean, x, context.settings[0])
    if is_localised(taper):
        local, sizes = local_weights(terms, batch, taper), zeros(taper.cells)
        share(x.size // _WORK_PER_THREAD, _transform_cells, mean, x, local, sizes)
        return mean_where_reached(sizes)
    w, q = zeros(x.shape[1]), empty((len(_NODES) + 1, x.shape[1]))
    weigh(terms, w)
    _tabulate(w, q)
    for row in range(context.size):
        _transform(mean, x, row, w, q)
    return effective_size(w)


class LNETF(Filter):
    """Nonlinear ensemble transform filter: the particle filter's moments, without resampling."""

    weighs: ClassVar[bool] = True
    localises_on_any_grid: ClassVar[bool] = True

    name: Literal["lnetf"] = "lnetf"
    error_inflation: Positive = Field(1.0, description="Multiplies the observations' errors.")

    def tuning_ranges(self, model: Model) -> Ranges:
        return super().tuning_ranges(model) | {"error_inflation": (1.0, 4.0)}

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        nodes = len(_NODES) * self.ensemble_size
        return super().workspace(layout, observed, window, interval) + nodes

    def settings(self, setting: RunContext) -> list[float]:
        return [self.error_inflation]

    def analysis(self, setting: RunContext) -> AnalysisInContext:
        return analyse
