"""How a model that is not compiled is advanced. Every method meets it through `Dynamics`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from dacore.kernels.arrays import Array, Indices, Matrix, Random, Vector


class Forecast(NamedTuple):
    """A request to take members from one model step to a later one. Its arrays may be kept."""

    states: Matrix  # (member, state)
    start: int  # the model step that they are at
    steps: int
    dt: float
    parameters: dict[str, float | Vector]  # an estimated one has a value for each member
    random: Random | None = None  # None where the method wants a forecast without noise

    @property
    def time(self) -> float:
        """The model time at the start."""
        return self.start * self.dt


class Replaced(NamedTuple):
    """The end of a forecast in which members were lost, and made again from the others."""

    states: Matrix  # (member, state)
    weights: Matrix  # (member, member): each one's share of the others, for estimated parameters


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
