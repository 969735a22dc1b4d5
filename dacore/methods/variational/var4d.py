"""4D-Var (Talagrand and Courtier 1987)."""

import math
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from dacore.compiler.jit import kernel, routine
from dacore.errors import SpecError
from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.correlation import UNCORRELATED, Correlation
from dacore.kernels.linalg import copy
from dacore.kernels.roots import NO_ROOT, Root
from dacore.methods.base import Assimilator, RunContext, ValidationContext, WrongMethod
from dacore.methods.record import Record, forecast_recorded
from dacore.methods.variational.background import WithBackground
from dacore.methods.variational.controls import (
    add_drift,
    record_variances,
    update_covariance,
    with_parameter_columns,
)
from dacore.methods.variational.cost import Cost
from dacore.methods.variational.minimise import minimise
from dacore.methods.variational.modulation import Modulation
from dacore.methods.variational.solvers import MEMORY
from dacore.methods.variational.window import (
    Minimiser,
    Window,
    Windowed,
    record_analysis,
    record_background,
    window_of,
)
from dacore.models.dynamics import PRIOR_STD, Dynamics, Linearisation, set_clock
from dacore.models.sweeps import Sweeps, sweeps_of, takes_windows
from dacore.observing.batch import Observations
from dacore.observing.operator import inputs_of
from dacore.spec.layout import Layout


class Variational(NamedTuple):
    x: Matrix  # the analysis at the end of the last window, as a column
    model: Dynamics
    linear: Linearisation
    stages: Stack
    step_slopes: Stack  # these four are `Sweeps`
    parameter_covariance: Matrix
    static: Root
    minimiser: Minimiser
    at_first_observation: bool
    observes_start: bool
    correlation: Correlation = UNCORRELATED  # of `static`


@routine
def open_window(
    var: Variational, block: Observations, first: int, stop: int, record: Record
) -> Window:
    """Bring the state to the control time of the window over these cycles."""
    if var.at_first_observation:
        set_clock(var.model.stepping, block.elapsed[first - 1])
        forecast_recorded(var.model, var.x, block.steps[first], record, first)
    at_control = var.at_first_observation or var.observes_start
    return window_of(block, first - var.observes_start, stop, at_control)


@routine
def cost_of(var: Variational, flow: Matrix, window: Window, block: Observations) -> Cost:
    """B is the static covariance plus flow' flow."""
    return modulated_cost(var, flow, Modulation(flow[:0], flow[:0]), window, block)


@routine
def modulated_cost(
    var: Variational, flow: Matrix, modulation: Modulation, window: Window, block: Observations
) -> Cost:
    size, times, most = len(var.x), len(window.times), block.value.shape[1]
    sweeps = Sweeps(var.model, var.linear, var.stages, var.step_slopes)
    rows = times if takes_windows(sweeps) else 0
    return Cost(
        var.x.reshape(size), var.static, flow, var.minimiser.noise, window, block, sweeps,
        np.empty((times, most)), np.empty((2, size)),
        np.empty((times, most, inputs_of(block.operator))),
        var.correlation, modulation, np.empty((rows, size)), np.empty((2 * rows, size)),
    )  # fmt: skip


@routine
def close_window(
    var: Variational, window: Window, start: Vector, jumps: Matrix, record: Record
) -> bool:
    """Record both trajectories, and leave the state at the analysis's end. False on overflow."""
    skip = int(var.observes_start)
    record_background(var.model, var.x.reshape(len(var.x)), window, skip, record)
    if not record_analysis(var.model, start, jumps, window, skip, record):
        return False
    copy(record.analysis[window.first + len(window.times) - 1], var.x)
    return True


@kernel
def _assimilate(var: Variational, block: Observations, record: Record) -> int:
    cycles, no_flow = len(block.steps), np.empty((0, len(var.x)))
    model, C = var.model, var.parameter_covariance
    for first in range(0, cycles, var.minimiser.window):
        stop = min(first + var.minimiser.window, cycles)
        window = open_window(var, block, first, stop, record)
        add_drift(model, var.x, stop - first - (block.steps[first] == 0), C)
        cost = cost_of(var, with_parameter_columns(no_flow, model, C), window, block)
        start, jumps = minimise(cost, var.minimiser, record)
        update_covariance(cost, C)
        record_variances(model, C, 0.0, record.analysis_variance[first:stop])
        if not close_window(var, window, start, jumps, record):
            return first
    return cycles


class FourDVar(Windowed, WithBackground):
    """4D-Var: the trajectory that best fits a window of observations, found with the adjoint."""

    linearises: ClassVar[bool] = True
    applies_operators: ClassVar[bool] = True
    sets_clock: ClassVar[bool] = True
    learns_parameters: ClassVar[bool] = True
    leaves_out_outliers: ClassVar[bool] = True

    name: Literal["4dvar"] = "4dvar"
    control_at: Literal["window_start", "first_observation"] = Field(
        "window_start", description="The time of the control variable, and of B."
    )
    observe_window_start: bool = Field(
        False, description="Also use the observations at the window's start, a second time."
    )

    def complete(self, situation: ValidationContext) -> None:
        if not situation.model.has_adjoint:
            problem = f"{self.name} needs an adjoint, and {situation.model.name} has none"
            raise WrongMethod(problem, ["4denvar", "etkf"], situation.model.adjoint_remedy)
        if self.observe_window_start and self.control_at == "first_observation":
            problem = "the start lies before the control time"
            raise SpecError("observe_window_start", f"{problem}; use control_at: window_start")
        if self.observe_window_start and situation.screens:
            problem = "would meet outliers that the window before has left out"
            raise SpecError("observe_window_start", f"{problem}; remove it, or outlier_threshold")
        super().complete(situation)

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        control = 2 + (window + 1) * (self.constraint == "weak")
        per_step = 6 + layout.estimated
        return (layout.size + 80) * (
            per_step * window * interval + 2 * layout.estimated + (2 * MEMORY + 8) * control
        )

    def variational(self, setting: RunContext, share: float) -> Variational:
        assert self.background
        starts, entries = (
            setting.root_of(self.background.uncorrelated(setting.model)) if share else NO_ROOT
        )
        sweeps = sweeps_of(setting.model, setting.window_steps)
        return Variational(
            setting.mean[:, None].copy(),
            *sweeps,
            np.diag(share * sweeps.model.estimated[:, PRIOR_STD] ** 2)
            if share
            else np.zeros((0, 0)),
            Root(starts, entries * math.sqrt(share)),
            self.minimiser(setting.model, setting.outlier_threshold, setting.rounding),
            self.control_at == "first_observation",
            self.observe_window_start,
            self.background.correlation(setting.model) if share else UNCORRELATED,
        )

    def start(self, setting: RunContext) -> Assimilator:
        var = self.variational(setting, 1.0)
        state = {"state": var.x, "parameter_covariance": var.parameter_covariance}
        return Assimilator(state, lambda block, record: _assimilate(var, block, record))
