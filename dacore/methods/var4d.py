"""4D-Var (Talagrand and Courtier 1987), alone or with a companion filter's covariance."""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from dacore.errors import SpecError
from dacore.kernels.arrays import Matrix, Random, Stack
from dacore.kernels.jit import kernel
from dacore.kernels.linalg import copy
from dacore.kernels.observations import Observations
from dacore.kernels.roots import NO_ROOT, Root
from dacore.methods.base import METHODS, Assimilator, Setting, Situation
from dacore.methods.parts.companion import WINDOW_END, WINDOW_START, Companion, accompany, flow_rows
from dacore.methods.parts.cost import Cost
from dacore.methods.parts.ensemble import recentre
from dacore.methods.parts.minimise import MEMORY
from dacore.methods.parts.record import Record, forecast_recorded
from dacore.methods.parts.variational import minimise
from dacore.methods.parts.window import (
    Search,
    Windowed,
    record_analysis,
    record_background,
    window_of,
)
from dacore.methods.var3d import WithBackground
from dacore.models.dynamics import Dynamics, Linearisation
from dacore.spec.layout import Layout


class Variational(NamedTuple):
    x: Matrix  # the analysis at the end of the last window, as a column
    model: Dynamics
    linear: Linearisation
    stages: Stack
    static: Root
    search: Search
    at_first_observation: bool
    observes_start: bool


@kernel
def assimilate(
    own: Variational,
    companion: Companion | None,
    block: Observations,
    record: Record,
    random: Random,
) -> int:
    size, cycles = len(own.x), len(block.steps)
    background, flow, work = own.x.reshape(size), np.empty((0, size)), np.empty((2, size))
    misfits = np.empty((min(own.search.window, cycles) + 1, block.value.shape[1]))
    ahead, skip = int(own.at_first_observation), int(own.observes_start)
    for first in range(0, cycles, own.search.window):
        stop = min(first + own.search.window, cycles)
        window = window_of(block, first - skip, stop, ahead + skip > 0)
        if companion is not None:
            if not accompany(companion.ensemble, block, first, first + ahead, record, random):
                return first
            # Observations in the cost must not have shaped the covariance already.
            flow = flow_rows(companion, ahead + skip > 0 or companion.recentres == WINDOW_START)
        if ahead:
            forecast_recorded(own.model, own.x, block.steps[first], record, first)
        if companion is not None:  # noqa: SIM102, as numba prunes only a plain test for None
            if companion.recentres == WINDOW_START:
                copy(companion.ensemble.prior_mean, background)
        cost = Cost(
            background, own.static, flow, own.search.noise, window, block, own.linear, own.stages,
            misfits, work,
        )  # fmt: skip
        start, jumps = minimise(cost, own.search, record)
        if companion is not None:
            if companion.recentres == WINDOW_START:
                recentre(companion.ensemble, start)
            if not accompany(companion.ensemble, block, first + ahead, stop, record, random):
                return first
        record_background(own.model, background, window, skip, record)
        if not record_analysis(own.model, start, jumps, window, skip, record):
            return first
        copy(record.analysis[stop - 1], background)
        if companion is not None:  # noqa: SIM102
            if companion.recentres == WINDOW_END:
                recentre(companion.ensemble, background)
    return cycles


class FourDVar(Windowed, WithBackground):
    """4D-Var: the trajectory that best fits a window of observations, found with the adjoint."""

    name: Literal["4dvar"] = "4dvar"
    control_at: Literal["window_start", "first_observation"] = Field(
        "window_start", description="The time of the control variable, and of B."
    )
    observe_window_start: bool = Field(
        False, description="Also use the observations at the window's start, a second time."
    )

    def complete(self, situation: Situation) -> None:
        if not situation.model.has_adjoint:
            others = [
                name for name, kind in METHODS.classes.items() if not issubclass(kind, FourDVar)
            ]
            problem = f"{self.name} needs an adjoint, and {situation.model.name} has none"
            raise SpecError("name", f"{problem}; these work: {', '.join(others)}")
        if self.observe_window_start and self.control_at == "first_observation":
            problem = "the start lies before the control time"
            raise SpecError("observe_window_start", f"{problem}; use control_at: window_start")
        super().complete(situation)

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        control = 2 + (window + 1) * (self.constraint == "weak")
        return (layout.size + 80) * (5 * window * interval + (2 * MEMORY + 8) * control)

    def variational(self, setting: Setting, share: float) -> Variational:
        assert self.background
        starts, entries = setting.root_of(self.background) if share else NO_ROOT
        return Variational(
            setting.mean[:, None].copy(),
            setting.model.dynamics(noisy=False),
            setting.model.linearisation(),
            setting.model.stage_storage(setting.window_steps),
            Root(starts, entries * math.sqrt(share)),
            self.search(setting.model),
            self.control_at == "first_observation",
            self.observe_window_start,
        )

    def start(self, setting: Setting) -> Assimilator:
        own = self.variational(setting, 1.0)
        return Assimilator(
            {"state": own.x},
            lambda block, record: assimilate(own, None, block, record, setting.random),
        )
