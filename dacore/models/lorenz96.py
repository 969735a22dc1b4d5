"""Lorenz (1996)."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.kernels.arrays import Array
from dacore.models.base import Defaults
from dacore.models.formulas import FormulaModel
from dacore.spec.base import Integer, Positive
from dacore.spec.grid import Grid


class Lorenz96(FormulaModel):
    """Lorenz's model of a quantity advected around a circle of latitude."""

    defaults: ClassVar[Defaults] = Defaults(every=1, members=40, background_std=0.5)

    name: Literal["lorenz96"] = "lorenz96"
    dt: Positive = Field(0.05, description="Length of a model step; 0.05 stands for six hours.")
    size: Integer = Field(40, ge=4, description="Number of grid points.")
    forcing: float = Field(8.0, description="F; the model is chaotic at 8.")

    def right_hand_side(self) -> dict[str, str]:
        return {"x": "(x[i+1] - x[i-2]) * x[i-1] - x + forcing"}

    def grid(self) -> Grid:
        return Grid.of(self.size)

    def first_state(self, random: np.random.Generator) -> Array:
        return self.forcing + random.standard_normal(self.size)
