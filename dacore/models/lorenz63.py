"""Lorenz (1963)."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.kernels.arrays import Array
from dacore.models.base import Defaults
from dacore.models.formulas import FormulaModel


class Lorenz63(FormulaModel):
    """Lorenz's three-variable convection model, with its two-winged attractor."""

    defaults: ClassVar[Defaults] = Defaults(
        every=8, observation_std=2**0.5, initial_std=2**0.5, background_std=1.5
    )

    name: Literal["lorenz63"] = "lorenz63"
    sigma: float = Field(10.0, description="Prandtl number.")
    rho: float = Field(28.0, description="Rayleigh number.")
    beta: float = Field(8 / 3, description="Aspect ratio.")

    def right_hand_side(self) -> dict[str, str]:
        return {"x": "sigma * (y - x)", "y": "x * (rho - z) - y", "z": "x * y - beta * z"}

    def first_state(self, random: np.random.Generator) -> Array:
        # Far from the two fixed points, whose slow outward spirals can outlast a spin-up.
        return random.normal([0.0, 0.0, 20.0], 3.0)

    def forecast_events(self, path: Array) -> dict[str, int | bool | None]:
        """The right wing has x > 0, and the path changes wing where x first changes sign."""
        crossed = np.flatnonzero(path[:, 0] * path[0, 0] < 0)
        step = int(crossed[0]) if crossed.size else None
        right = bool(path[-1, 0] > 0)
        return {
            "changes_wing": step is not None,
            "wing_change_step": step,
            "ends_on_right_wing": right,
        }
