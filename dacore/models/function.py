"""A Python function as a model, for local runs."""

import itertools
import weakref
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numba import objmode
from pydantic import Field, PlainSerializer, PrivateAttr

from dacore.errors import SpecError
from dacore.kernels.arrays import Matrix
from dacore.kernels.jit import calling_python
from dacore.models.base import Model
from dacore.models.dynamics import Kernels, Stepping
from dacore.spec.base import Integer
from dacore.spec.layout import Layout


class _Handle:
    """Compiled code finds a step function again by this object's number."""

    def __init__(self, step: Callable[..., Any]) -> None:
        self.step = step
        self.number = next(_numbers)
        _handles[self.number] = self

    def __deepcopy__(self, memo: Any) -> Self:
        return self


_numbers = itertools.count()
_handles: weakref.WeakValueDictionary[int, _Handle] = weakref.WeakValueDictionary()


def _call_step(x: Matrix, steps: int, number: float, dt: float) -> None:
    step = _handles[int(number)].step
    for member in range(x.shape[1]):
        state = x[:, member].copy()
        for _ in range(steps):
            if not np.isfinite(state).all():
                break
            with np.errstate(all="ignore"):
                state = np.asarray(step(state, dt), dtype=np.float64)
            if state.shape != (len(x),):
                raise SpecError("model.step", f"must return shape ({len(x)},), not {state.shape}")
        x[:, member] = state


@calling_python
def advance(x: Matrix, steps: int, scheme: Stepping) -> None:
    number, dt = scheme.parameters[0], scheme.parameters[1]
    with objmode():
        _call_step(x, steps, number, dt)


class FunctionModel(Model):
    """A model whose step is `step(state, dt) -> state`, on one-dimensional NumPy arrays."""

    has_adjoint: ClassVar[bool] = False

    name: Literal["function"] = "function"
    step: Annotated[
        Callable[..., Any],
        PlainSerializer(lambda step: getattr(step, "__qualname__", "function"), when_used="json"),
    ]
    variables: list[str] = Field(["x"], min_length=1, description="Names of the variables.")
    size: Integer = Field(1, ge=1, description="Cells of the periodic grid; 1 for no grid.")
    _handle: _Handle = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        if self.integrator != "rk4":
            raise SpecError("integrator", "the step function does its own integration; remove it")
        self._handle = _Handle(self.step)

    def layout(self) -> Layout:
        return Layout(tuple(self.variables), self.size)

    def parameter_values(self) -> list[float]:
        return [self._handle.number, self.dt]

    def kernels(self) -> Kernels:
        return Kernels(0, advance)
