"""The block-local particle filter (Farchi and Bocquet 2018), with one cell to a block.

Every cell resamples with the same random number, and a member that has children keeps its slot.
Both limit the jumps between neighbouring cells.
"""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.compiler.jit import routine
from dacore.compiler.sharing import portion, share
from dacore.errors import SpecError
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Indices, Matrix, Random, Vector
from dacore.kernels.draws import draw_normals
from dacore.kernels.linalg import add_scaled, copy, dot
from dacore.methods.base import Ranges, RunContext, ValidationContext
from dacore.methods.ensemble.analysis import AnalysisContext, AnalysisInContext
from dacore.methods.ensemble.filter import REFUSED, LocalFilter
from dacore.methods.ensemble.inflation import Inflation
from dacore.methods.particle.weights import (
    LocalWeights,
    count_children,
    effective_size,
    local_weights,
    log_likelihoods,
    mean_where_reached,
    weigh_cell,
    with_own_room,
)
from dacore.models import Model
from dacore.observing.batch import Batch
from dacore.observing.tapers import Taper, is_updated

_WORK_PER_THREAD = 20_000  # elements of the ensemble


@routine(allocates=False)
def _resample(mean: Vector, x: Matrix, row: int, w: Vector, children: Indices) -> None:
    """The mean becomes the weighted one. Spare copies fill the vacated slots, in order."""
    v, shift, slot = x[row], dot(x[row], w), 0
    for parent in range(len(v)):
        for _ in range(children[parent] - 1):
            while children[slot] > 0:
                slot += 1
            v[slot], slot = v[parent], slot + 1
    mean[row] += shift
    for j in range(len(v)):
        v[j] -= shift


@routine(allocates=False)
def _regress(
    mean: Vector, x: Matrix, row: int, before: Vector, after: Vector, shift: float
) -> None:
    """A parameter follows a variable by regression, as copies of it would not survive the average
    over the cells. It gets back the spread that a chance correlation takes on average."""
    squares = dot(before, before)
    if squares > 0.0:
        slope = dot(x[row], before) / squares
        chance = (1.0 - dot(after, before) / squares) / (len(before) - 1)
        mean[row] += slope * shift
        for j in range(len(before)):
            x[row, j] += slope * (after[j] - before[j]) + chance * x[row, j]


@routine(apart=True)
def _resample_cells(
    part: int,
    parts: int,
    mean: Vector,
    x: Matrix,
    shared: LocalWeights,
    u: float,
    context: AnalysisContext,
    sizes: Vector,
) -> None:
    local, taper, own = with_own_room(shared), shared.taper, context.size - context.parameters
    w, before, children = empty(x.shape[1]), empty(x.shape[1]), np.empty(x.shape[1], np.int64)
    for cell in range(*portion(len(sizes), part, parts)):
        if not weigh_cell(local, cell, w):
            continue
        sizes[cell] = effective_size(w)
        count_children(w, u, children)
        for row in range(cell, own, taper.cells):
            if is_updated(taper, row // taper.cells):
                copy(x[row], before)
                _resample(mean, x, row, w, children)
                for parameter in range(own + cell, own + context.parameters, taper.cells):
                    _regress(mean, x, parameter, before, x[row], dot(before, w))


@routine
def analyse(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    own, u, draws = context.size - context.parameters, random.random(), empty(x.shape[1])
    local = local_weights(log_likelihoods(context.laws, batch, mean, x, 1.0), batch, taper)
    sizes = zeros(min(taper.cells, own))
    share(x.size // _WORK_PER_THREAD, _resample_cells, mean, x, local, u, context, sizes)
    for row in range(own):
        if is_updated(taper, row // taper.cells):
            draw_normals(random, draws)
            add_scaled(x[row], context.settings[0], draws)
    return mean_where_reached(sizes)


class LocalParticle(LocalFilter):
    """Local particle filter: each cell resamples by the observations near it."""

    weighs: ClassVar[bool] = True
    without_grid: ClassVar[str] = "particle"

    name: Literal["local_particle"] = "local_particle"
    inflation: Inflation = Field(default_factory=Inflation, json_schema_extra=REFUSED)
    rotate: bool = Field(False, json_schema_extra=REFUSED)
    jitter_std: float = Field(0.25, ge=0, description="Of the noise added to every element.")

    def complete(self, situation: ValidationContext) -> None:
        for key in ("inflation",) * (self.inflation != Inflation()) + ("rotate",) * self.rotate:
            raise SpecError(key, "local_particle keeps its spread by `jitter_std`; remove it")
        super().complete(situation)

    def tuning_ranges(self, model: Model) -> Ranges:
        usual = self.jitter_std or 0.25
        return {"jitter_std": (usual / 10, usual * 6)} | self.localization_ranges(model)

    def settings(self, setting: RunContext) -> list[float]:
        return [self.jitter_std]

    def analysis(self, setting: RunContext) -> AnalysisInContext:
        return analyse
