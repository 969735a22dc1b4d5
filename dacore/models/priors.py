"""What is believed of an estimated parameter, before the observations and after them."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from dacore.errors import SpecError, quoted, suggest, within
from dacore.kernels.arrays import Array
from dacore.models.base import Model
from dacore.spec.base import Positive, Section

_Z_95 = 1.959963984540054


class Belief(NamedTuple):
    """In the parameter's own unit. The ends are those of a 95% interval."""

    mean: Array
    std: Array
    low: Array
    high: Array


class Prior(Section):
    """A parameter that the method learns: normal or, if `positive`, log-normal."""

    spelled_out: ClassVar[tuple[str, ...]] = ("std",)

    mean: float | None = Field(None, description="Default: the model's value.")
    std: Positive = Field(le=1e100, description="Of the parameter itself, also if `positive`.")
    positive: bool = Field(False, description="Estimate its logarithm, which keeps it above 0.")
    drift: float = Field(0.0, ge=0, le=1e100, description="Std of a random walk, per cycle.")

    def in_state(self) -> tuple[float, float]:
        """The mean and std of what the state holds: the parameter, or its logarithm."""
        mean = self.mean or 0.0
        if not self.positive:
            return mean, self.std
        variance = math.log1p((self.std / mean) ** 2)
        return math.log(mean) - variance / 2, math.sqrt(variance)

    def belief(self, centre: Array, variance: Array) -> Belief:
        """From the mean and variance of what the state holds."""
        std = np.sqrt(variance)
        ends = centre - _Z_95 * std, centre + _Z_95 * std
        if not self.positive:
            return Belief(centre, std, *ends)
        mean = np.exp(centre + variance / 2)
        return Belief(mean, mean * np.sqrt(np.expm1(variance)), *np.exp(ends))


def complete_priors(priors: dict[str, Prior], model: Model) -> None:
    known = model.named_parameters()
    for name, prior in priors.items():
        with within(name[:40]):
            if name not in known:
                advice = suggest(name, known) if known else "give the model `parameters`"
                raise SpecError("", f"{model.name} has no parameter {quoted(name)}; {advice}")
            if model.slot_of(name) is None:
                problem = f"{model.name} does not hand it to its kernels as it is"
                raise SpecError("", f"{problem}; list it, unchanged, in `parameter_values`")
            prior.mean = known[name] if prior.mean is None else prior.mean
            if prior.positive and not prior.mean > 1e-50 * prior.std:
                raise SpecError("mean", f"is {prior.mean:g}, but `positive` needs one above 0")
