"""Competing species, with the chaotic settings of Vano et al. (2006)."""

import functools
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dacore.errors import SpecError
from dacore.kernels.arrays import Array
from dacore.models.base import Defaults
from dacore.models.formulas import FormulaModel
from dacore.spec.base import Positive

MAX_SPECIES = 40


@functools.cache
def _equations(species: int) -> dict[str, str]:
    crowding = [" + ".join(f"a{i}_{j} * x{j}" for j in range(species)) for i in range(species)]
    return {f"x{i}": f"r{i} * x{i} * (1 - ({crowding[i]}))" for i in range(species)}


class LotkaVolterra(FormulaModel):
    """Competitive Lotka-Volterra equations: dx_i/dt = r_i x_i (1 - sum_j A_ij x_j)."""

    defaults: ClassVar[Defaults] = Defaults(
        every=20, observation_std=0.04, initial_std=0.01, background_std=0.01
    )

    name: Literal["lotka_volterra"] = "lotka_volterra"
    dt: Positive = Field(0.5, description="Length of a model step.")
    growth: list[float] = Field(
        [1.0, 0.72, 1.53, 1.27], min_length=1, max_length=MAX_SPECIES, description="r."
    )
    interaction: list[list[float]] = Field(
        [
            [1.0, 1.09, 1.52, 0.0],
            [0.0, 1.0, 0.44, 1.36],
            [2.33, 0.0, 1.0, 0.47],
            [1.21, 0.51, 0.35, 1.0],
        ],
        description="A, with a row for each species.",
    )

    @model_validator(mode="after")
    def _square(self) -> Self:
        count = len(self.growth)
        if [len(row) for row in self.interaction] != [count] * count:
            shape = f"{count} rows of {count} numbers"
            raise SpecError("interaction", f"`growth` has {count} species; give {shape}")
        return self

    def named_parameters(self) -> dict[str, float]:
        return {f"r{i}": rate for i, rate in enumerate(self.growth)} | {
            f"a{i}_{j}": a for i, row in enumerate(self.interaction) for j, a in enumerate(row)
        }

    def slot_of(self, name: str) -> int:
        return list(self.named_parameters()).index(name)

    def right_hand_side(self) -> dict[str, str]:
        return _equations(len(self.growth))

    def first_state(self, random: np.random.Generator) -> Array:
        return random.normal(0.25, 0.01, len(self.growth))
