"""A model that a `Propagator` advances, and the bridge by which compiled methods reach it."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from dacore.compiler.callbacks import Callback
from dacore.compiler.jit import pointer
from dacore.errors import note_step
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Stack, Vector
from dacore.kernels.linalg import copy, fill
from dacore.models.base import Model
from dacore.models.derivatives import examined
from dacore.models.dynamics import (
    ADJOINT,
    ADVANCE,
    RESAMPLED,
    SLOPES,
    SLOT,
    TANGENT,
    WINDOW,
    WINDOW_ADJOINT,
    WINDOW_GRADIENT,
    WINDOW_TANGENT,
    Dynamics,
    Kernels,
    Stepping,
    propagate,
)
from dacore.models.propagator import (
    Forecast,
    Pending,
    Propagator,
    Replaced,
    Trajectory,
    held_pending,
    shaped,
)

Stepper = Callable[[Matrix, int], Array]
"""stepper(states, steps) returns the states, (member, state), that many steps later."""


def _advance(x: Matrix, steps: int, scheme: Stepping) -> None:
    propagate(scheme, x, steps, scheme.parameters[:-2].reshape(-1, 1), None)


def _trace(x: Vector, stages: Stack, scheme: Stepping) -> None:
    """It records the first state and its step alone, so a sweep must begin where a trace began."""
    if len(stages) > 0:
        fill(stages, np.nan)
        copy(x, stages[0, 0])
        stages[0, 0, -1] = scheme.parameters[-2]
        parameters = scheme.parameters[:-2].reshape(-1, 1)
        propagate(scheme, x.reshape(len(x), 1), len(stages), parameters, None)


def _tangent(dx: Vector, stages: Stack, scheme: Stepping) -> None:
    if len(stages) > 0:
        scheme.propagator(dx, TANGENT, len(stages), scheme.parameters[:-2], stages[0, 0])


def _adjoint(gradient: Vector, stages: Stack, scheme: Stepping) -> None:
    if len(stages) > 0:
        scheme.propagator(gradient, ADJOINT, len(stages), scheme.parameters[:-2], stages[0, 0])


class _Bridge:
    """Turns the arrays of compiled code into a `Forecast`, and checks the answer."""

    def __init__(self, model: "PythonModel") -> None:
        self.propagator, self.dt = model.propagator(), float(model.dt)
        self.names, self.size = list(model.named_parameters()), model.layout().size
        self.fields_in: Callable[[Matrix], dict[str, Array]] = lambda _: {}
        self.window = Trajectory()  # the last that was asked for
        self.tasks: dict[int, Callable[..., Any]] = {
            ADVANCE: self._advance,
            TANGENT: self._tangent,
            ADJOINT: self._adjoint,
            SLOPES: self._slopes,
            WINDOW: self._trace_window,
            WINDOW_GRADIENT: self._fit_window,
            WINDOW_TANGENT: lambda _, start, dx: self.window.tangent(dx),
            WINDOW_ADJOINT: lambda _, start, gradients: self.window.adjoint(gradients),
        }

    def __call__(self, given: Array, task: int, steps: int, *more: Any) -> Array | float:
        held = held_pending()
        if task == RESAMPLED:
            self.propagator.resampled(given, steps)
            return given
        if held:
            return np.nan
        try:
            return self.tasks[task](given, steps, *more)  # type: ignore[no-any-return]
        except Pending as pending:
            if held is None:
                raise
            held.append(pending)
            return np.nan
        except Exception as error:
            note_step(error, _step_of(task, steps, *more))
            raise

    def _advance(
        self, x: Matrix, steps: int, values: Matrix, start: int, random: Random | None
    ) -> Array:
        """The fields of estimated parameters follow the state in x. `values` has a row for each
        parameter, and a column for all members or for each."""
        parameters: dict[str, Any] = {}
        for name, row in zip(self.names, values.tolist(), strict=True):
            parameters[name] = row[0] if row.count(row[0]) == len(row) else np.array(row)
        forecast = Forecast(x[: self.size].T.copy(), start, steps, self.dt, parameters, random)
        states = self.propagator.advance(forecast._replace(fields=self.fields_in(x)))
        if isinstance(states, Replaced):
            x[self.size :], states = x[self.size :] @ states.weights.T, states.states
        x[: self.size] = shaped("advance", states, forecast.states).T
        return x

    def _of_one(self, state: Vector, start: float, steps: int, values: Vector) -> Forecast:
        parameters = dict(zip(self.names, values.tolist(), strict=True))
        return Forecast(state[None, : self.size], int(start), steps, self.dt, parameters)

    def _tangent(self, given: Array, steps: int, values: Vector, first: Vector) -> Array:
        """Of one perturbation, or of a row for each."""
        forecast = self._of_one(first, first[-1], steps, values)
        tangent = self.propagator.tangents if given.ndim == 2 else self.propagator.tangent
        return shaped("tangent", tangent(forecast, given), given)

    def _adjoint(self, given: Vector, steps: int, values: Vector, first: Vector) -> Array:
        forecast = self._of_one(first, first[-1], steps, values)
        return shaped("adjoint", self.propagator.adjoint(forecast, given), given)

    def _slopes(
        self, _: Matrix, start: int, values: Vector, x: Vector, slots: Matrix
    ) -> Array | float:
        """NaN if it has none."""
        slopes = self.propagator.slopes(self._of_one(x, start, 1, values))
        if slopes is None:
            return np.nan
        with_no_slot = np.vstack([slopes, np.zeros(self.size)])
        return with_no_slot.take(slots[:, SLOT].astype(int), axis=0)

    def _trace_window(
        self, _: Matrix, start: int, values: Vector, x: Vector, times: Indices
    ) -> Array:
        forecast = self._of_one(x, start, int(times[-1]), values)
        self.window = self.propagator.trajectory(forecast, times)
        return self.window.states

    def _fit_window(
        self, rows: Matrix, start: int, values: Vector, x: Vector, times: Indices
    ) -> Array:
        forecast, count = self._of_one(x, start, int(times[-1]), values), len(times)
        self.window, gradient = self.propagator.fitted(forecast, times, rows.reshape(2, count, -1))
        rows[:count], rows[count] = self.window.states, gradient
        return rows

    def path(self, x: Matrix, start: int, times: Indices, values: Vector) -> Matrix | None:
        return self.propagator.states_at(
            self._of_one(x[:, 0], start, int(times[-1]), values), times
        )


def _step_of(task: int, steps: int, *more: Any) -> int:
    """At which a task starts."""
    if task == ADVANCE:
        return int(more[1])
    return int(more[1][-1]) if task in (TANGENT, ADJOINT) else steps


def hand_fields(model: Dynamics, fields_in: Callable[[Matrix], dict[str, Array]]) -> None:
    """From now on each forecast has the fields that this finds in the working state."""
    bridge = model.stepping.propagator.function
    assert isinstance(bridge, _Bridge)
    bridge.fields_in = fields_in


def whole_path(model: Dynamics, x: Matrix, start: int, intervals: Indices) -> Matrix | None:
    """One state after each interval, if its propagator gives them at once and nothing acts between
    the steps."""
    bridge, scheme = model.stepping.propagator.function, model.stepping
    if not isinstance(bridge, _Bridge) or x.shape[1] > 1 or not intervals.any():
        return None
    if len(model.noise.entries) or len(model.bounds) or len(model.estimated):
        return None
    return bridge.path(x, start, np.cumsum(intervals), scheme.parameters[:-2])


class _ByStepper(Propagator):
    """Members that have parameters of their own go one at a time, each with its own stepper."""

    def __init__(self, model: "PythonModel") -> None:
        self.model = model
        self.stepper_for = functools.lru_cache(maxsize=1)(self._stepper_for)

    def _stepper_for(self, *values: float) -> Stepper:
        own = self.model.named_parameters()
        given = dict(zip(own, values, strict=True))
        return (self.model if given == own else self.model.with_parameters(given)).stepper()

    def advance(self, forecast: Forecast) -> Array:
        states = forecast.states
        values: Any = forecast.parameters.values()
        if all(type(value) is float for value in values):
            return self.stepper_for(*values)(states, forecast.steps)
        for member, own in enumerate(np.transpose(np.broadcast_arrays(*values)).tolist()):
            one = slice(member, member + 1)
            states[one] = self.stepper_for(*own)(states[one].copy(), forecast.steps)
        return states


class PythonModel(Model):
    """A model that is not compiled. A subclass gives `layout`, and `stepper` or `propagator`."""

    has_adjoint: ClassVar[bool] = False

    def stepper(self) -> Stepper:
        """The function that advances all members, with this model's own parameters."""
        raise NotImplementedError

    def propagator(self) -> Propagator:
        """Override it to be told the time, each member's parameters and the random stream."""
        return _ByStepper(self)

    def rounding_at(self, state: Vector, start: int) -> float:
        """It also checks its tangent and adjoint there."""
        if self.forecasts_elsewhere or not self.has_adjoint:
            return super().rounding_at(state, start)
        forecast = Forecast(state[None], start, 1, float(self.dt), dict(self.named_parameters()))
        return examined(self.propagator(), forecast, self.held, self.checks_derivatives())

    def checks_derivatives(self) -> bool:
        """Whether a run first compares its tangent and adjoint with its step."""
        return True

    def kernels(self) -> Kernels:
        """They call the propagator."""
        if not self.has_adjoint:
            return Kernels(0, pointer(_advance))
        return Kernels(0, pointer(_advance), pointer(_trace), pointer(_tangent), pointer(_adjoint))

    def slot_of(self, name: str) -> int:
        """The place of a parameter in `named_parameters`."""
        return list(self.named_parameters()).index(name)

    def stage_storage(self, steps: int) -> Stack:
        """Room for a state and its step number at each of these steps."""
        return np.zeros((steps, 1, self.layout().size + 1))

    def _stepping(self, members: int) -> Stepping:
        clock_and_time = 0.0, 0.0
        parameters = np.array([*self.named_parameters().values(), *clock_and_time], np.float64)
        bare = super()._stepping(0)
        return bare._replace(parameters=parameters, timed=True, propagator=Callback(_Bridge(self)))
