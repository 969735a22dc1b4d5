"""What the instruments of a twin experiment really do."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from dacore.errors import SpecError, quoted, suggest, within
from dacore.experiment.observation_error import Errors, ObservationError
from dacore.kernels.arrays import Vector
from dacore.spec.base import Section
from dacore.spec.covariance import PerElement, per_element
from dacore.spec.layout import Blocks

_COUNTS = "poisson", "negative_binomial"
_LARGEST = 1e100


def _check_possible(real: ObservationError, believed: ObservationError, name: str) -> None:
    """The method must be able to take every value that can be drawn."""
    drawn, expected = real.distribution_of(name), believed.distribution_of(name)
    needed = _COUNTS if expected in _COUNTS else ("lognormal",) * (expected == "lognormal")
    if needed and drawn not in needed:
        problem = f"{drawn} errors give values of {name} that the method's {expected} cannot have"
        remedy = f"use {' or '.join(needed)}, or change observations.error"
        raise SpecError("distribution", f"{problem}; {remedy}")


class Instruments(Section):
    """They draw the observations. The method keeps the belief of observations.error."""

    error: Errors = Field(None, description="The real errors. Default: observations.error.")
    bias: PerElement | None = Field(
        None, description="Added to the true value of what is observed."
    )

    @model_validator(mode="after")
    def _has_effect(self) -> Self:
        if self.error is None and self.bias is None:
            raise SpecError("", "is empty; give `error` or `bias`, or remove it")
        return self

    def check_bias(self, blocks: Blocks, variables: Sequence[str]) -> None:
        count = sum(length for _, length in blocks)
        if isinstance(self.bias, list) and len(self.bias) != count:
            problem = f"has {len(self.bias)} values for {count} observed elements"
            raise SpecError("bias", f"{problem}; give one or {count}")
        observed = [name for name in variables if name in dict(blocks)]
        for name in self.bias if isinstance(self.bias, dict) else ():
            if name not in observed:
                raise SpecError(
                    "bias", f"{quoted(name)} is not observed; {suggest(name, observed)}"
                )
        if np.abs(self.biases(blocks)).max(initial=0) > _LARGEST:
            raise SpecError("bias", f"must be within {_LARGEST}; rescale the model")

    def check_beside(self, believed: ObservationError | None, blocks: Blocks) -> None:
        for name, _ in blocks if self.error and believed else ():
            assert self.error and believed
            with within("error"):
                _check_possible(self.error, believed, name)

    def biases(self, blocks: Blocks) -> Vector:
        """For each observed element. A variable that is not named has none."""
        if isinstance(self.bias, dict):
            return per_element({name: 0.0 for name, _ in blocks} | self.bias, blocks)
        return per_element(self.bias or 0.0, blocks)
