"""Lorenz (1996), with two scales and the settings of Wilks (2005).

The fast values form one ring, in which `yj` at cell k has place k J + j.
"""

import functools
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.kernels.arrays import Array
from dacore.models.base import Defaults
from dacore.models.formulas import FormulaModel
from dacore.spec.base import Integer, Positive
from dacore.spec.grid import Grid


@functools.cache
def _equations(fast: int) -> dict[str, str]:
    def y(place: int) -> str:
        cell, j = divmod(place, fast)
        return f"y{j}[i{cell:+d}]" if cell else f"y{j}"

    total = " + ".join(map(y, range(fast)))
    slow = f"x[i-1] * (x[i+1] - x[i-2]) - x + forcing - h * c / b * ({total})"
    return {"x": slow} | {
        f"y{j}": f"c * b * {y(j + 1)} * ({y(j - 1)} - {y(j + 2)}) - c * y{j} + h * c / b * x"
        for j in range(fast)
    }


class Lorenz96TwoScale(FormulaModel):
    """Lorenz-96 with small, fast waves y0, y1, ... under each slow value x."""

    defaults: ClassVar[Defaults] = Defaults(
        every=10,
        members=40,
        observed=("x",),
        observation_std=0.316,
        initial_std=0.1,
        background_std=0.2,
        half_width=2.0,
    )

    name: Literal["lorenz96_two_scale"] = "lorenz96_two_scale"
    dt: Positive = Field(0.005, description="Length of a model step.")
    size: Integer = Field(8, ge=4, description="K, the number of slow values.")
    fast: Integer = Field(32, ge=1, le=64, description="J, the fast values for each slow one.")
    forcing: float = Field(20.0, description="F.")
    h: float = Field(1.0, description="Strength of the coupling.")
    b: Positive = Field(10.0, description="How many times smaller the fast waves are.")
    c: float = Field(10.0, description="How many times faster they are.")

    def right_hand_side(self) -> dict[str, str]:
        return _equations(self.fast)

    def grid(self) -> Grid:
        return Grid.of(self.size)

    def first_state(self, random: np.random.Generator) -> Array:
        return 0.1 * random.standard_normal(self.layout().size)  # unit noise in y overflows
