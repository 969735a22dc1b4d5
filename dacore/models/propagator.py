"""How a model that is not compiled is advanced. Every method meets it through `Dynamics`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Stack, Vector


class Forecast(NamedTuple):
    """A request to take members from one model step to a later one. Its arrays may be kept."""

    states: Matrix  # (member, state)
    start: int  # the model step that they are at
    steps: int
    dt: float
    parameters: dict[str, float | Vector]  # an estimated one has a value for each member
    random: Random | None = None  # None where the method wants a forecast without noise
    fields: Mapping[str, Array] = MappingProxyType({})  # estimated ones, as (member, ...)

    @property
    def time(self) -> float:
        """The model time at the start."""
        return self.start * self.dt


class Replaced(NamedTuple):
    """The end of a forecast in which members were lost, and made again from the others."""

    states: Matrix  # (member, state)
    weights: Matrix  # (member, member): each one's share of the others, for estimated parameters


class Trajectory:
    """One state's forecast, with its derivative. `times` are steps since its start, in order."""

    states: Matrix  # (time, state)

    def tangent(self, perturbation: Vector) -> Matrix:
        """What a perturbation of the start has become at each time."""
        raise NotImplementedError

    def adjoint(self, gradients: Matrix) -> Vector:
        """The gradient at the start, given those at each time."""
        raise NotImplementedError


class Propagator:
    """Advances a model outside the compiled code. A subclass gives `advance`.

    With `tangent` and `adjoint` too, its model may declare `has_adjoint`. Those two are given the
    forecast of one state, and apply the derivative M of that whole forecast.
    """

    def advance(self, forecast: Forecast) -> Array | Replaced:
        """The states at the forecast's end, (member, state)."""
        raise NotImplementedError

    def resampled(self, parents: Indices, step: int) -> None:
        """At this step, each member has become a copy of its parent."""

    def tangent(self, forecast: Forecast, perturbation: Vector) -> Array:
        """M times a perturbation of the start."""
        raise NotImplementedError

    def adjoint(self, forecast: Forecast, gradient: Vector) -> Array:
        """M' times a gradient at the end."""
        raise NotImplementedError

    # The rest follows from those three. A subclass may know a faster way.

    def trajectory(self, forecast: Forecast, times: Indices) -> Trajectory:
        """Of a whole window, which ends at the last of the `times`."""
        return _ByIntervals(self, forecast, times)

    def fitted(self, forecast: Forecast, times: Indices, pull: Stack) -> tuple[Trajectory, Vector]:
        """The trajectory x, and its adjoint of pull[1] - pull[0] * x, as observations ask."""
        window = self.trajectory(forecast, times)
        return window, window.adjoint(pull[1] - pull[0] * window.states)

    def tangents(self, forecast: Forecast, perturbations: Matrix) -> Array:
        """M times each row."""
        return np.array([self.tangent(forecast, row) for row in perturbations])

    def states_at(self, forecast: Forecast, times: Indices) -> Matrix | None:
        """One state at each of these times, if that is faster than a forecast for each."""
        return None

    def slopes(self, forecast: Forecast) -> Matrix | None:
        """The end's derivative by each parameter, (parameter, state). None asks for differences."""
        return None


class _ByIntervals(Trajectory):
    def __init__(self, propagator: Propagator, forecast: Forecast, times: Indices) -> None:
        self.propagator, self.legs, states = propagator, list[Forecast](), []
        for steps in np.diff(times, prepend=0).tolist():
            self.legs.append(leg := forecast._replace(steps=steps))
            end: Any = leg.states
            if steps:
                end = shaped("advance", propagator.advance(leg._replace(states=end.copy())), end)
            states.append(end[0])
            forecast = leg._replace(states=end, start=leg.start + steps)
        self.states = np.array(states)

    def tangent(self, perturbation: Vector) -> Matrix:
        found = [dx := perturbation]
        for leg in self.legs:
            if leg.steps:
                dx = shaped("tangent", self.propagator.tangent(leg, dx.copy()), dx)
            found.append(dx)
        return np.array(found[1:])

    def adjoint(self, gradients: Matrix) -> Vector:
        g = np.zeros(gradients.shape[1])
        for leg, gradient in zip(self.legs[::-1], gradients[::-1], strict=True):
            g = g + gradient
            if leg.steps:
                g = shaped("adjoint", self.propagator.adjoint(leg, g), g)
        return g


class Differentiable(Propagator):
    """One that gives `advance` and `trajectory`, from which its tangent and adjoint follow."""

    def tangent(self, forecast: Forecast, perturbation: Vector) -> Array:
        return np.asarray(self._whole(forecast).tangent(perturbation)[0])

    def adjoint(self, forecast: Forecast, gradient: Vector) -> Array:
        return self._whole(forecast).adjoint(gradient[None])

    def tangents(self, forecast: Forecast, perturbations: Matrix) -> Array:
        whole = self._whole(forecast)
        return np.array([whole.tangent(row)[0] for row in perturbations])

    def _whole(self, forecast: Forecast) -> Trajectory:
        return self.trajectory(forecast, np.array([forecast.steps]))


def shaped(name: str, result: Any, like: Array) -> Array:
    """Broadcasting would hide a missing member."""
    if np.shape(result) != like.shape:
        problem = f"its `{name}` returned shape {np.shape(result)}"
        raise SpecError("model", f"{problem}; return shape {like.shape}")
    return np.asarray(result)


class Pending(Exception):
    """A propagator raises it for a forecast that is being computed elsewhere.

    The run then goes back to the start of its window, where it can be checkpointed. When it goes
    on, it asks for the same forecasts in the same order, and the propagator must remember them.
    """


_held: ContextVar[list[Pending] | None] = ContextVar("held", default=None)


@contextmanager
def holding_pending() -> Iterator[None]:
    """Raise a `Pending` only at the end. Until then every forecast is NaN, at which a method
    returns as from an overflow. An exception would not let compiled code free its arrays."""
    held: list[Pending] = []
    token = _held.set(held)
    try:
        yield
    except Exception:
        if not held:
            raise
    finally:
        _held.reset(token)
    if held:
        raise held[0]


def held_pending() -> list[Pending] | None:
    """Where to leave a `Pending`. None outside `holding_pending`."""
    return _held.get()
