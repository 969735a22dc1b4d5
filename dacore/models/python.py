"""A model that a `Propagator` advances, and the bridge by which compiled methods reach it."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from dacore.compiler.callbacks import Callback
from dacore.compiler.jit import pointer
from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Matrix, Random, Stack, Vector
from dacore.kernels.linalg import copy, fill
from dacore.models.base import Model
from dacore.models.dynamics import (
    ADJOINT,
    ADVANCE,
    RESAMPLED,
    TANGENT,
    Kernels,
    Stepping,
    propagate,
)
from dacore.models.propagator import Forecast, Pending, Propagator, Replaced, held_pending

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

    def __call__(self, given: Array, task: int, steps: int, *more: Array) -> Array | float:
        held = held_pending()
        if task == RESAMPLED:
            self.propagator.resampled(given, steps)
            return given
        if held:
            return np.nan
        try:
            with np.errstate(all="ignore"):
                if task == ADVANCE:
                    return self._advance(given, steps, *more)  # type: ignore[arg-type]
                return self._sweep(given, task, steps, *more)
        except Pending as pending:
            if held is None:
                raise
            held.append(pending)
            return np.nan

    def _advance(
        self, x: Matrix, steps: int, values: Matrix, start: int, random: Random | None
    ) -> Array:
        """The fields of estimated parameters follow the state in x. `values` has a row for each
        parameter, and a column for all members or for each."""
        parameters = {
            name: row[0] if row.count(row[0]) == len(row) else np.array(row)
            for name, row in zip(self.names, values.tolist(), strict=True)
        }
        forecast = Forecast(x[: self.size].T.copy(), start, steps, self.dt, parameters, random)
        states = self.propagator.advance(forecast)
        if isinstance(states, Replaced):
            x[self.size :], states = x[self.size :] @ states.weights.T, states.states
        x[: self.size] = _shaped("advance", states, forecast.states).T
        return x

    def _sweep(self, vector: Vector, task: int, steps: int, values: Vector, first: Vector) -> Array:
        parameters = dict(zip(self.names, values.tolist(), strict=True))
        forecast = Forecast(first[None, :-1], int(first[-1]), steps, self.dt, parameters)
        if task == TANGENT:
            return _shaped("tangent", self.propagator.tangent(forecast, vector), vector)
        return _shaped("adjoint", self.propagator.adjoint(forecast, vector), vector)


def _shaped(name: str, result: Array, like: Array) -> Array:
    """Broadcasting would hide a missing member."""
    if np.shape(result) != like.shape:
        problem = f"its `{name}` returned shape {np.shape(result)}"
        raise SpecError("model", f"{problem}; return shape {like.shape}")
    return np.asarray(result)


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
