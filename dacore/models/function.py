"""A Python function as a model, for local runs."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Matrix
from dacore.models.python import PythonModel, Stepper
from dacore.spec.base import refuse_given
from dacore.spec.grid import Boundaries, Grid, Size
from dacore.spec.layout import Layout


class FunctionModel(PythonModel):
    """A model whose step is `step(state, dt, **parameters) -> state`, on flat NumPy arrays."""

    name: Literal["function"] = "function"
    step: Annotated[
        Callable[..., Any],
        PlainSerializer(lambda step: getattr(step, "__qualname__", "function"), when_used="json"),
    ]
    variables: list[str] = Field(["x"], min_length=1, description="Names of the variables.")
    size: Size = Field(1, description="Cells of the grid, or of each of two axes; 1 for no grid.")
    boundary: Boundaries | None = Field(
        None, description="Default: periodic. Distances wrap on periodic axes only."
    )
    parameters: dict[str, float] = Field({}, description="Keyword arguments of `step`.")
    vectorized: bool = Field(False, description="`step` takes all members: (member, state).")

    def model_post_init(self, context: Any) -> None:
        if self.integrator != "rk4":
            raise SpecError("integrator", "the step function does its own integration; remove it")
        if self.size == 1:
            refuse_given(self, ("boundary",), "without a grid, which `size` gives")
        self.layout()

    def layout(self) -> Layout:
        """Its `variables`, on the grid that `size` gives."""
        return Layout.on(self.variables, Grid.of(self.size, self.boundary))

    def named_parameters(self) -> dict[str, float]:
        return self.parameters

    def with_parameters(self, values: dict[str, float]) -> Self:
        """A copy with other values of these `parameters`."""
        return self.model_copy(update={"parameters": self.parameters | values})

    def padded_size(self) -> int:
        return (1 + 2 * self.vectorized) * self.layout().size

    def stepper(self) -> Stepper:
        return self._step_together if self.vectorized else self._step_each

    def _stepped(self, given: Array) -> Array:
        result = np.asarray(self.step(given, self.dt, **self.parameters), dtype=np.float64)
        if result.shape != given.shape:
            raise SpecError("model.step", f"must return shape {given.shape}, not {result.shape}")
        return result

    # The function never meets a state that has overflowed.

    def _step_each(self, states: Matrix, steps: int) -> Array:
        for member in range(len(states)):
            state = states[member].copy()  # as the function may keep it
            for _ in range(steps):
                if not np.isfinite(state).all():
                    break
                state = self._stepped(state)
            states[member] = state
        return states

    def _step_together(self, states: Matrix, steps: int) -> Array:
        for _ in range(steps):
            if (finite := np.isfinite(states).all(axis=1)).any():
                states[finite] = self._stepped(states[finite])
        return states
