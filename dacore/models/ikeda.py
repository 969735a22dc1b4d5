"""The Ikeda map, in the form of Hammel, Jones and Moloney (1985)."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from dacore.errors import SpecError
from dacore.kernels.arrays import Array
from dacore.models.base import Defaults, NoIntegrator
from dacore.models.formulas import FormulaModel
from dacore.spec.base import Positive


class Ikeda(FormulaModel):
    """A chaotic map of the plane, from the physics of light in a ring cavity."""

    defaults: ClassVar[Defaults] = Defaults(
        every=1, members=40, observation_std=0.316, initial_std=0.316, background_std=0.4
    )

    name: Literal["ikeda"] = "ikeda"
    dt: Positive = Field(1.0, description="A step applies the map once.")
    integrator: NoIntegrator = None  # type: ignore[assignment]
    u: float = Field(0.9, description="The share of the amplitude that survives a round trip.")

    @field_validator("dt")
    @classmethod
    def _one_step(cls, dt: float) -> float:
        if dt != 1:
            raise SpecError("", "a step applies the map once, so dt is 1; remove it")
        return dt

    def named_terms(self) -> dict[str, str]:
        return {"angle": "0.4 - 6 / (1 + x^2 + y^2)"}

    def right_hand_side(self) -> dict[str, str]:
        return {
            "x": "1 + u * (x * cos(angle) - y * sin(angle))",
            "y": "u * (x * sin(angle) + y * cos(angle))",
        }

    def first_state(self, random: np.random.Generator) -> Array:
        return 0.1 * random.standard_normal(2)  # farther out, a stable fixed point attracts
