"""What the four-dimensional methods share: a window of observation times, and its settings."""

import math
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from dacore.compiler.jit import routine
from dacore.compiler.pulses import pulse
from dacore.errors import SpecError
from dacore.kernels.arrays import Indices, Matrix, Vector
from dacore.kernels.linalg import add_scaled, copy, is_finite
from dacore.kernels.roots import NO_ROOT, Root
from dacore.methods.base import Method, ValidationContext
from dacore.methods.record import ITERATIONS, UNCONVERGED, WINDOWS, Record, forecast_recorded
from dacore.models import Model
from dacore.models.base import DOUBLE_ROUNDING
from dacore.models.dynamics import Dynamics, clip, forecast, set_clock
from dacore.observing.batch import Observations
from dacore.spec.base import Integer, Positive

SINGLE_TOLERANCE = 1e-3  # that a model in float32 can reach


class Minimiser(NamedTuple):
    """How a window's cost is minimised."""

    window: int
    outer_loops: int  # 0 for the full nonlinear cost
    quasi_static: bool
    tolerance: float
    max_iterations: int
    noise: Root  # Q^1/2 for the weak constraint; empty for the strong
    outlier_threshold: float = math.inf
    rounding: float = 1e-13  # of the cost, relative


class Window(NamedTuple):
    """Consecutive cycles of a block, from `first`, and their steps since the control time."""

    first: int
    times: Indices
    start: int  # the control time, in model steps since the run began


@routine
def window_of(block: Observations, first: int, stop: int, at_control: bool) -> Window:
    """`at_control` says that the first of the cycles lies at the control time itself."""
    times, time = np.empty(stop - first, np.int64), 0
    for cycle in range(first, stop):
        time += 0 if at_control and cycle == first else block.steps[cycle]
        times[cycle - first] = time
    return Window(first, times, block.elapsed[first] - times[0])


@routine(allocates=False)
def note_window(record: Record, iterations: int, converged: bool) -> None:
    record.minimiser[WINDOWS] += 1
    record.minimiser[ITERATIONS] += iterations
    record.minimiser[UNCONVERGED] += not converged


@routine(inline=True)
def note_progress(minimiser: Minimiser, window: Window, times: int, share: float) -> None:
    """That share of the minimisation over the first `times` observation times is done, at least."""
    if minimiser.quasi_static:
        pulse((times - 1 + share) ** 2, len(window.times) ** 2)
    else:
        pulse(share, 1.0)


@routine
def column_of(state: Vector) -> Matrix:
    column = np.empty((len(state), 1))
    copy(state, column)
    return column


@routine
def record_background(
    model: Dynamics, start: Vector, window: Window, skip: int, record: Record
) -> None:
    """The first `skip` times belong to the window before."""
    x, time = column_of(start), 0
    set_clock(model.stepping, window.start)
    for j in range(skip, len(window.times)):
        forecast(model, x, window.times[j] - time)
        time = window.times[j]
        copy(x, record.background[window.first + j])


@routine
def record_analysis(
    model: Dynamics, start: Vector, jumps: Matrix, window: Window, skip: int, record: Record
) -> bool:
    """The analysis is m_t(start) + b_t, with a row of `jumps` for each b_t. False on overflow."""
    x, analysis, time = column_of(start), column_of(start), 0
    clip(model, x)
    set_clock(model.stepping, window.start)
    for j in range(skip, len(window.times)):
        cycle = window.first + j
        forecast_recorded(model, x, window.times[j] - time, record, cycle)
        time = window.times[j]
        copy(x, analysis)
        if len(jumps) > 0:
            add_scaled(analysis, 1.0, jumps[j])
            clip(model, analysis)
        copy(analysis, record.analysis[cycle])
        if not (is_finite(analysis) and is_finite(record.background[cycle])):
            return False
    return True


class Windowed(Method):
    """A method that fits a trajectory to several observation times at once."""

    is_windowed: ClassVar[bool] = True

    window: Integer = Field(2, ge=1, description="Observation times in a window.")
    outer_loops: Integer | None = Field(
        None, ge=1, le=1000, description="Linearisations. Null minimises the full nonlinear cost."
    )
    quasi_static: bool = Field(False, description="Minimise over growing parts of the window.")
    constraint: Literal["strong", "weak"] = Field(
        "strong", description="`weak` lets the trajectory jump, as far as model.noise allows."
    )
    tolerance: Positive = Field(
        1e-6, description="Stop once the control variable, in background deviations, is this close."
    )
    max_iterations: Integer = Field(200, ge=1, le=10**5, description="Of each minimisation.")

    @property
    def window_length(self) -> int:
        return self.window

    def complete(self, situation: ValidationContext) -> None:
        super().complete(situation)
        if self.constraint == "weak" and situation.model.noise is None:
            raise SpecError("constraint", "the weak constraint needs Q; give model.noise")
        if self.constraint == "weak" and situation.model.noise_formulas():
            raise SpecError(
                "constraint", "the weak constraint needs a fixed Q; give numbers in model.noise"
            )

    def minimiser(
        self, model: Model, outlier_threshold: float = math.inf, rounding: float = DOUBLE_ROUNDING
    ) -> Minimiser:
        root = model.noise_root() if self.constraint == "weak" else NO_ROOT
        loops = self.outer_loops or 0
        exact = Minimiser(
            self.window,
            loops,
            self.quasi_static,
            self.tolerance,
            self.max_iterations,
            root,
            outlier_threshold,
        )
        if rounding == DOUBLE_ROUNDING:
            return exact
        return exact._replace(
            tolerance=max(self.tolerance, SINGLE_TOLERANCE), rounding=500 * rounding
        )
