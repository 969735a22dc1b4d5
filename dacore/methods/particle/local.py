"""The block-local particle filter (Farchi and Bocquet 2018), with one cell to a block.

Every cell resamples with the same random number, and a member that has children keeps its slot.
Both limit the jumps between neighbouring cells.
"""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.errors import SpecError
from dacore.kernels.arrays import Indices, Matrix, Random, Vector
from dacore.kernels.jit import routine
from dacore.kernels.linalg import copy, dot
from dacore.methods.base import Ranges, RunContext, ValidationContext
from dacore.methods.ensemble.analysis import AnalysisContext, AnalysisInContext
from dacore.methods.ensemble.filter import REFUSED, LocalFilter
from dacore.methods.ensemble.inflation import Inflation
from dacore.methods.particle.weights import (
    count_children,
    effective_size,
    local_weights,
    log_likelihoods,
    weigh_cell,
)
from dacore.models import Model
from dacore.observing.batch import Batch
from dacore.observing.tapers import Taper, is_updated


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


@routine
def analyse(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    N, own, u = x.shape[1], context.size - context.parameters, random.random()
    local = local_weights(log_likelihoods(batch, mean, x, 1.0), batch, taper)
    w, before, children = np.empty(N), np.empty(N), np.empty(N, np.int64)
    sizes, reached = 0.0, 0.0
    for cell in range(min(taper.cells, own)):
        if not weigh_cell(local, cell, w):
            continue
        sizes, reached = sizes + effective_size(w), reached + 1
        count_children(w, u, children)
        for row in range(cell, own, taper.cells):
            if is_updated(taper, row // taper.cells):
                copy(x[row], before)
                _resample(mean, x, row, w, children)
                for parameter in range(own + cell, own + context.parameters, taper.cells):
                    _regress(mean, x, parameter, before, x[row], dot(before, w))
    for row in range(own):
        for j in range(N if is_updated(taper, row // taper.cells) else 0):
            x[row, j] += context.settings[0] * random.standard_normal()
    return sizes / reached


class LocalParticle(LocalFilter):
    """Local particle filter: each cell resamples by the observations near it."""

    weighs: ClassVar[bool] = True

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
