"""4DEnVar (Liu et al. 2008), with the weak constraint of Goodliff et al. (2017)."""

from typing import Literal

import numpy as np

from dacore.errors import SpecError, within
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.jit import kernel
from dacore.kernels.linalg import copy
from dacore.kernels.observations import Observations
from dacore.methods.base import Assimilator, Setting, Situation
from dacore.methods.filter import Hybrid, state_of
from dacore.methods.parts.companion import accompany
from dacore.methods.parts.ensemble import Ensemble, recentre
from dacore.methods.parts.ensemble_space import linearise, minimise
from dacore.methods.parts.localization import ModalLocalization
from dacore.methods.parts.record import Record
from dacore.methods.parts.window import (
    Search,
    Windowed,
    record_analysis,
    record_background,
    window_of,
)
from dacore.spec.layout import Layout


@kernel
def _assimilate(
    x: Vector,
    ensemble: Ensemble,
    modes: Matrix,
    search: Search,
    block: Observations,
    record: Record,
    random: Random,
) -> int:
    cycles = len(block.steps)
    for first in range(0, cycles, search.window):
        stop = min(first + search.window, cycles)
        window = window_of(block, first, stop, False)
        problem = linearise(ensemble, modes, search.noise, x, window, block)
        start, jumps = minimise(problem, search, record)
        if not accompany(ensemble, block, first, stop, record, random):
            return first
        record_background(ensemble.model, x, window, 0, record)
        if not record_analysis(ensemble.model, start, jumps, window, 0, record):
            return first
        copy(record.analysis[stop - 1], x)
        recentre(ensemble, x)
    return cycles


class FourDEnVar(Hybrid, Windowed):
    """4DEnVar: 4D-Var in the space of an ensemble's trajectories. It needs no adjoint."""

    name: Literal["4denvar"] = "4denvar"
    localization: ModalLocalization | None = None

    def complete(self, situation: Situation) -> None:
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

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        modes = (self.localization.modes or layout.cells) if self.localization else 1
        columns, rows = modes * self.ensemble_size, observed * window
        weak = rows * (observed + layout.size) * (self.constraint == "weak")
        own = columns * (5 * layout.size + 3 * rows) + min(rows, columns) ** 2 + weak
        return super().workspace(layout, observed, window, interval) + own

    def start(self, setting: Setting) -> Assimilator:
        layout, x = setting.model.layout(), setting.mean.copy()
        ensemble, search = self.companion.ensemble(setting), self.search(setting.model)
        modes = self.localization.root(layout) if self.localization else np.ones((1, layout.size))
        return Assimilator(
            {**state_of(ensemble), "state": x},
            lambda block, record: _assimilate(
                x, ensemble, modes, search, block, record, setting.random
            ),
        )
