"""What is believed of an estimated parameter, before the observations and after them."""

import math
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
import scipy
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
    bounds: Annotated[list[float | None], Field(min_length=2, max_length=2)] | None = Field(
        None,
        exclude_if=lambda bounds: bounds is None,
        description="[low, high], at which the prior is cut off. Null is no limit.",
    )
    correlation_length: Positive | None = Field(
        None,
        exclude_if=lambda length: length is None,
        description="L makes it a field, correlated by exp(-d^2 / 2 L^2). In the unit of distance.",
    )

    def to_state(self, value: float) -> float:
        """What the state holds: the parameter, or its logarithm."""
        if not self.positive:
            return value
        return math.log(value) if value > 0 else -math.inf

    def from_state(self, held: Array) -> Array:
        return np.exp(held) if self.positive else held

    def ends(self) -> tuple[float, float]:
        """The bounds, in the state."""
        low, high = self.bounds or (None, None)
        return (
            -math.inf if low is None else self.to_state(low),
            math.inf if high is None else self.to_state(high),
        )

    def uncut(self) -> tuple[float, float]:
        """The mean and std in the state, before the bounds cut it off."""
        mean = self.mean or 0.0
        if not self.positive:
            return mean, self.std
        variance = math.log1p((self.std / mean) ** 2)
        return math.log(mean) - variance / 2, math.sqrt(variance)

    def end_shares(self) -> Array:
        """Of the uncut prior, below each bound."""
        centre, std = self.uncut()
        return np.asarray(scipy.special.ndtr((np.array(self.ends()) - centre) / std))

    def quantiles(self, shares: Array) -> Array:
        """In the state."""
        (centre, std), (low, high) = self.uncut(), self.end_shares()
        values = centre + std * scipy.special.ndtri(low + (high - low) * shares)
        return np.asarray(np.clip(values, *self.ends()))

    def in_state(self) -> tuple[float, float]:
        """The mean and std of what the state holds."""
        if self.bounds is None:
            return self.uncut()
        even = self.quantiles((np.arange(2000) + 0.5) / 2000)
        return float(even.mean()), float(even.std())

    def field_from(self, draws: Array, usual: Array) -> Array:
        """In the state, from standard normal draws, (cell, member). `usual` is the model's own."""
        centre = np.ravel(usual if self.mean is None else self.mean)[:, None]
        std = np.full(centre.shape, self.std)
        if self.positive:
            std = np.sqrt(np.log1p((self.std / centre) ** 2))
            centre = np.log(centre) - std**2 / 2
        if self.bounds:
            low, high = (scipy.special.ndtr((end - centre) / std) for end in self.ends())
            draws = scipy.special.ndtri(low + (high - low) * scipy.special.ndtr(draws))
        return np.asarray(np.clip(centre + std * draws, *self.ends()))

    def belief(self, centre: Array, variance: Array) -> Belief:
        """From the mean and variance of what the state holds."""
        std = np.sqrt(variance)
        low, high = (np.clip(centre + z * std, *self.ends()) for z in (-_Z_95, _Z_95))
        if not self.positive:
            return Belief(centre, std, low, high)
        mean = np.exp(centre + variance / 2)
        return Belief(mean, mean * np.sqrt(np.expm1(variance)), np.exp(low), np.exp(high))

    def complete(self, usual: float) -> None:
        """`usual` is the value that the specification gives elsewhere."""
        self.mean = usual if self.mean is None else self.mean
        if self.positive and not self.mean > 1e-50 * self.std:
            raise SpecError("mean", f"is {self.mean:g}, but `positive` needs one above 0")
        (low, high), (centre, std) = self.ends(), self.uncut()
        if not low < high:
            raise SpecError("bounds", "leave no room; give the low end first")
        if not low - 5 * std < centre < high + 5 * std:
            raise SpecError("bounds", f"lie far from the mean, {self.mean:g}; give a `mean` inside")


def _complete_field(name: str, prior: Prior, model: Model) -> None:
    """Without a `mean`, each cell has the model's own value."""
    layout = model.layout()
    if not layout.gridded:
        raise SpecError("correlation_length", "has no effect without a grid; remove it")
    if prior.drift:
        raise SpecError("drift", "is not offered for a field; remove it")
    if (usual := model.field_of(name)).size != layout.cells:
        problem = f"the model's has {usual.size:,} values"
        raise SpecError("", f"{problem}; give it one, or one for each of {layout.cells:,} cells")
    for value in (usual.min(), usual.max()):
        prior.model_copy().complete(float(value))


def complete_priors(priors: dict[str, Prior], model: Model, of_operator: dict[str, float]) -> None:
    known = model.named_parameters() | of_operator
    for name, prior in priors.items():
        with within(name[:40]):
            if name in model.layout().variables:
                remedy = (
                    f"give its start a spread, as in initial.covariance: {{std: {{{name}: 2}}}}"
                )
                reporters = "mcmc and esmda then report the start"
                raise SpecError(
                    "", f"is a variable, not a parameter; to learn it, {remedy}; {reporters}"
                )
            if prior.correlation_length:
                _complete_field(name, prior, model)
                continue
            if name not in known and name in vars(model).get("parameters", ()):
                raise SpecError("", "is no number; to learn a field, add `correlation_length`")
            if name not in known:
                advice = suggest(name, known) if known else "give the model `parameters`"
                raise SpecError("", f"{model.name} has no parameter {quoted(name)}; {advice}")
            if name not in of_operator and model.slot_of(name) is None:
                problem = f"{model.name} does not hand it to its kernels as it is"
                raise SpecError("", f"{problem}; list it, unchanged, in `parameter_values`")
            prior.complete(known[name])
