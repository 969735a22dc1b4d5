"""A model whose step is Python code, which the compiled cycle calls back."""

import functools
import itertools
import weakref
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numba import objmode

from dacore.compiler.jit import pointer
from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.models.base import Model
from dacore.models.dynamics import Kernels, Stepping

# stepper(states, steps) returns the states, (member, state), that many steps later.
Stepper = Callable[[Matrix, int], Array]

_numbers = itertools.count()
# Compiled code can hold a number, but no function. Each gives the stepper for given parameters.
_steppers: dict[int, Callable[..., Stepper]] = {}


def _call(x: Matrix, steps: int, parameters: Vector) -> None:
    *values, number = parameters.tolist()
    with np.errstate(all="ignore"):
        x[:] = _steppers[int(number)](*values)(x.T.copy(), steps).T


def _advance(x: Matrix, steps: int, scheme: Stepping) -> None:
    parameters = scheme.parameters
    if steps > 0:
        with objmode():
            _call(x, steps, parameters)


class PythonModel(Model):
    """A subclass gives its `layout` and a `stepper`."""

    has_adjoint: ClassVar[bool] = False

    def stepper(self) -> Stepper:
        raise NotImplementedError

    def kernels(self) -> Kernels:
        return Kernels(0, pointer(_advance, python=True))

    def slot_of(self, name: str) -> int:
        return list(self.named_parameters()).index(name)

    def _stepping(self, members: int) -> Stepping:
        own, number = self.named_parameters(), next(_numbers)

        @functools.lru_cache(maxsize=1)
        def stepper_for(*values: float) -> Stepper:
            given = dict(zip(own, values, strict=True))
            return (self if given == own else self.with_parameters(given)).stepper()

        _steppers[number], parameters = stepper_for, np.array([*own.values(), number], np.float64)
        weakref.finalize(parameters, _steppers.pop, number)
        return super()._stepping(0)._replace(parameters=parameters)
