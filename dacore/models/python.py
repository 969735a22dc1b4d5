"""A model whose step is Python code, which the compiled cycle calls back."""

import itertools
import weakref
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numba import objmode

from dacore.kernels.arrays import Array, Matrix
from dacore.kernels.jit import pointer
from dacore.models.base import Model
from dacore.models.dynamics import Kernels, Stepping

# stepper(states, steps) returns the states, (member, state), that many steps later.
Stepper = Callable[[Matrix, int], Array]

_numbers = itertools.count()
_steppers: dict[int, Stepper] = {}  # compiled code can hold a number, but no function


def _call(x: Matrix, steps: int, number: float) -> None:
    with np.errstate(all="ignore"):
        x[:] = _steppers[int(number)](x.T.copy(), steps).T


def _advance(x: Matrix, steps: int, scheme: Stepping) -> None:
    number = scheme.parameters[0]
    if steps > 0:
        with objmode():
            _call(x, steps, number)


class PythonModel(Model):
    """A subclass gives its `layout` and a `stepper`."""

    has_adjoint: ClassVar[bool] = False

    def stepper(self) -> Stepper:
        raise NotImplementedError

    def kernels(self) -> Kernels:
        return Kernels(0, pointer(_advance, python=True))

    def _stepping(self, members: int) -> Stepping:
        number = next(_numbers)
        _steppers[number], parameters = self.stepper(), np.array([float(number)])
        weakref.finalize(parameters, _steppers.pop, number)
        return super()._stepping(0)._replace(parameters=parameters)
