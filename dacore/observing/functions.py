"""An observation operator whose quantities are Python functions of the state."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from dacore.errors import SpecError, note_step
from dacore.kernels.arrays import Array, Indices, Matrix, Vector
from dacore.spec.functions import keywords_of
from dacore.spec.layout import Layout

VALUES, JACOBIAN = range(2)
Functions = dict[str, Callable[..., Any]]


class OperatorInPython:
    """What compiled code calls. `rows` count the quantities' fields, one after another."""

    def __init__(self, functions: Functions, state: Layout, dt: float) -> None:
        self.functions, self.cells, self.size, self.dt = (
            [*functions.items()],
            state.cells,
            state.size,
            dt,
        )
        self.takes_time = ["t" in keywords_of(one, 1) for one in functions.values()]

    def quantity(self, k: int, step: int, x: Vector) -> Array:
        """As the function gives it: a value for each cell, or one number."""
        (name, function), jax = self.functions[k], sys.modules.get("jax")
        try:
            with jax.enable_x64(True) if hasattr(jax, "enable_x64") else nullcontext():  # type: ignore[union-attr]
                time = {"t": step * self.dt} if self.takes_time[k] else {}
                result = np.asarray(function(x[: self.size].copy(), **time))
        except Exception as error:
            error.add_note(f"It was raised by the operator's function for {name}.")
            note_step(error, step - 1)
            raise
        if result.dtype.kind not in "fiu" or result.size not in (1, self.cells):
            wanted = "one real number" + f", or one for each of the {self.cells} cells" * (
                self.cells > 1
            )
            problem = f"returned {result.dtype} of shape {result.shape}; return {wanted}"
            raise SpecError(f"observations.operator.{name}", problem)
        return result.ravel()

    def values(self, rows: Indices, step: int, x: Vector) -> Vector:
        """A function never meets a state that has overflowed."""
        fields = np.full((len(self.functions), self.cells), np.nan)
        for k in set((rows // self.cells).tolist()) if np.isfinite(x).all() else ():
            fields[k] = self.quantity(k, step, x)
        return fields.ravel()[rows]

    def jacobian(self, rows: Indices, step: int, x: Vector) -> Matrix:
        """By central differences, (row, element)."""
        H = np.zeros((len(rows), len(x)))
        if not (len(rows) and np.isfinite(x).all()):
            return H
        is_single = self.quantity(int(rows[0]) // self.cells, step, x).dtype == np.float32
        scale = np.abs(x[: self.size]) + 0.01 * (np.abs(x[: self.size]).mean() or 1.0)
        for i, h in enumerate((5e-3 if is_single else 6e-6) * scale):
            above, below = x.copy(), x.copy()
            above[i], below[i] = x[i] + h, x[i] - h
            change = self.values(rows, step, above) - self.values(rows, step, below)
            H[:, i] = change / (above[i] - below[i])
        return H

    def __call__(self, _: Matrix, task: int, step: int, rows: Indices, states: Matrix) -> Matrix:
        """For states as (element, column): (row, column), or the Jacobian at the only one."""
        if task == JACOBIAN:
            return self.jacobian(rows, step, states[:, 0])
        return np.transpose([self.values(rows, step, x) for x in states.T])
