"""4DEnVar (Liu et al. 2008), with the weak constraint of Goodliff et al. (2017)."""

import math
from typing import ClassVar, Literal

import numpy as np

from dacore.compiler.jit import kernel
from dacore.errors import SpecError, within
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.linalg import copy
from dacore.kernels.roots import Root
from dacore.methods.base import Assimilator, Ranges, RunContext, ValidationContext
from dacore.methods.ensemble.cycle import Ensemble, recentre
from dacore.methods.ensemble.filter import assimilator_of
from dacore.methods.hybrid.base import Hybrid
from dacore.methods.hybrid.companion import run_filter, unscreened
from dacore.methods.hybrid.ensemble_space import linearise, minimise, screen_problem
from dacore.methods.record import Record
from dacore.methods.variational.window import (
    Minimiser,
    Windowed,
    record_analysis,
    record_background,
    window_of,
)
from dacore.models import Model
from dacore.observing.batch import Observations, has_laws
from dacore.observing.localization import ModalLocalization, half_width_ranges
from dacore.observing.settling import settle_for_state
from dacore.spec.layout import Layout

_USUAL_PASSES = 12


@kernel
def _assimilate(
    x: Vector,
    ensemble: Ensemble,
    modes: Matrix,
    minimiser: Minimiser,
    block: Observations,
    record: Record,
    random: Random,
) -> int:
    cycles = len(block.steps)
    for first in range(0, cycles, minimiser.window):
        stop = min(first + minimiser.window, cycles)
        window = window_of(block, first, stop, False)
        if has_laws(block):
            record_background(ensemble.model, x, window, 0, record)
            for cycle in range(first, stop):
                settle_for_state(block, cycle, record.background[cycle])
        if minimiser.outlier_threshold < math.inf:
            strong = Root(minimiser.noise.starts[:1], minimiser.noise.entries[:0])
            screen_problem(linearise(ensemble, modes, strong, x, window, block), minimiser)
        problem = linearise(ensemble, modes, minimiser.noise, x, window, block)
        start, jumps = minimise(problem, minimiser, record)
        if not run_filter(ensemble, block, first, stop, record, random):
            return first
        record_background(ensemble.model, x, window, 0, record)
        if not record_analysis(ensemble.model, start, jumps, window, 0, record):
            return first
        copy(record.analysis[stop - 1], x)
        recentre(ensemble, x)
    return cycles


class FourDEnVar(Hybrid, Windowed):
    """4DEnVar: 4D-Var in the space of an ensemble's trajectories. It needs no adjoint."""

    applies_operators: ClassVar[bool] = True
    sets_clock: ClassVar[bool] = True
    learns_parameters: ClassVar[bool] = True
    leaves_out_outliers: ClassVar[bool] = True

    name: Literal["4denvar"] = "4denvar"
    localization: ModalLocalization | None = None

    def complete(self, situation: ValidationContext) -> None:
        super().complete(situation)
        model = situation.model
        if self.localization:
            with within("localization"):
                self.localization.check(model)
        if self.constraint == "weak" and model.noise:
            try:
                model.noise.check(model.layout().blocks, model.layout().variables)
            except SpecError:
                raise SpecError("constraint", "needs a positive definite model.noise") from None

    def forecasts(self, intervals: int) -> int:
        """The members go twice, and one state for each pass, the background and the analysis."""
        passes = self.outer_loops or min(self.max_iterations, _USUAL_PASSES)
        return 2 * super().forecasts(intervals) + (passes + 2) * intervals

    def tuning_ranges(self, model: Model) -> Ranges:
        local = half_width_ranges(self.localization, model) if self.localization else {}
        return super().tuning_ranges(model) | local

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        modes = (self.localization.modes or layout.cells) if self.localization else 1
        columns, rows = modes * self.ensemble_size, observed * window
        tapered = self.localization.entries(layout) if self.localization else 0
        weak = rows * (observed + layout.size) * (self.constraint == "weak")
        fitting = columns * (5 * layout.size + 3 * rows) + min(rows, columns) ** 2 + weak
        return super().workspace(layout, observed, window, interval) + fitting + tapered

    def start(self, setting: RunContext) -> Assimilator:
        layout, x = setting.model.layout(), setting.mean.copy()
        ensemble = self.companion.ensemble(unscreened(setting))
        minimiser = self.minimiser(setting.model, setting.outlier_threshold)
        modes = self.localization.root(layout) if self.localization else np.ones((1, layout.size))
        return assimilator_of(
            ensemble,
            lambda block, record: _assimilate(
                x, ensemble, modes, minimiser, block, record, setting.random
            ),
            {"state": x},
        )
