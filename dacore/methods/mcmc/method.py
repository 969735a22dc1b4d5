"""The specification of `mcmc`."""

import math
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from dacore.errors import SpecError, within
from dacore.methods.base import (
    METHODS,
    Assimilator,
    Method,
    RunContext,
    ValidationContext,
    WrongMethod,
)
from dacore.methods.ekf import EKF
from dacore.methods.ensemble.filter import Filter
from dacore.methods.mcmc.chain import Effort
from dacore.methods.mcmc.sampler import Chains
from dacore.methods.particle.bootstrap import Particle
from dacore.models import Model
from dacore.models.formulas import FormulaModel
from dacore.spec.base import Integer
from dacore.spec.layout import Layout

MOST_UNKNOWNS = 30
LARGEST = 1000  # elements of the state
_MOST_WEIGHED = 8  # elements, for a particle filter
_TURN = 5e7  # nanoseconds
_USUAL_POWERS, _USUAL_MOVES = 10, 6


def usual_filter(model: Model, has_normal_errors: bool, observations: int) -> dict[str, Any]:
    """One whose likelihood is exact, or else unbiased, where there is such a thing."""
    if has_normal_errors and isinstance(model, FormulaModel) and model.is_linear:
        return {"name": "ekf"}
    if model.layout().size > _MOST_WEIGHED:
        return {"name": "etkf", "members": max(100, 2 * model.layout().size)}
    # The variance of its log-likelihood grows with the record, and should stay near 1.
    return {"name": "particle", "members": min(max(4 * observations, 200), 2000)}


def nanoseconds(size: int, steps: int, observations: int, filter: dict[str, Any] | None) -> float:
    """About how long one likelihood takes."""
    if filter is None:
        return 10.0 * size * steps + 60 * observations + 500
    if members := filter.get("members"):
        return 3e5 + int(members) * (12.0 * size * steps + 60 * observations)
    return 3e5 + (600 + 30 * size**2) * steps + 1500 * observations


def effort_for(unknowns: int, cost: float, is_filtered: bool) -> Effort:
    per_turn = min(max(round(_TURN / cost), 1), 10_000)
    if is_filtered:
        return Effort(40 + 10 * unknowns, 4, per_turn)
    return Effort(60 + 25 * unknowns, 20 + 5 * unknowns, per_turn)


def likelihoods_for(effort: Effort, chains: int, draws: int) -> int:
    """About how many a run takes."""
    moves = min(_USUAL_MOVES, effort.most_moves / 2)
    return math.ceil(chains * moves * (_USUAL_POWERS * effort.walkers + draws))


class MCMC(Method):
    """Markov chain Monte Carlo: the true posterior of a few parameters, start values and errors."""

    takes_whole_record: ClassVar[bool] = True
    samples: ClassVar[bool] = True
    uses_density: ClassVar[bool] = True
    applies_operators: ClassVar[bool] = True
    sets_clock: ClassVar[bool] = True
    learns_parameters: ClassVar[bool] = True

    name: Literal["mcmc"] = "mcmc"
    chains: Integer = Field(4, ge=2, le=64, description="Each has a warm-up of its own.")
    draws: Integer = Field(1000, ge=10, le=10**6, description="Kept from each chain.")
    filter: Annotated[Method, METHODS] | None = Field(
        None,
        exclude_if=lambda chosen: chosen is None,
        description="With model.noise, it gives the likelihood: ekf, particle or an ensemble "
        "filter. Default: ekf on a linear model, and else particle.",
    )
    _cycles: int = 1
    _effort: Effort = Effort(1, 1, 1)
    _cost: float = 0.0

    @property
    def ensemble_size(self) -> int:
        """The draws whose paths are followed, for the analysis and the forecast."""
        return min(self.chains * self.draws, 400 if self.filter else 1000)

    @property
    def window_length(self) -> int:
        return self._cycles

    @property
    def has_likelihood(self) -> bool:
        return True

    @property
    def seconds(self) -> float:
        """About how long it computes on one core."""
        return 1e-9 * self._cost * likelihoods_for(self._effort, self.chains, self.draws)

    def check_support(self, situation: ValidationContext) -> None:
        model, others = situation.model, ["enkf_n", "etkf"]
        if situation.screens:
            remedy = "remove observations.outlier_threshold, and give student_t errors"
            raise WrongMethod("mcmc leaves out no observation", others, remedy)
        if situation.drifts:
            raise WrongMethod("mcmc assumes constant parameters", others, "remove `drift`")
        if model.takes_whole_intervals or model.forecasts_elsewhere:
            raise WrongMethod("mcmc would launch the model many thousand times", ["esmda", "etkf"])
        if model.layout().size > LARGEST:
            raise WrongMethod(f"mcmc takes at most {LARGEST:,} elements", ["esmda", "letkf"])
        super().check_support(situation)

    def _complete_filter(self, situation: ValidationContext) -> None:
        if not situation.model.noise:
            if self.filter:
                problem = "has no effect without model.noise, as the likelihood is then exact"
                raise SpecError("filter", f"{problem}; remove it")
            return
        usual = usual_filter(situation.model, situation.is_linear_normal, situation.observations)
        self.filter = chosen = self.filter or METHODS.parse(usual)
        with within("filter"):
            if not isinstance(chosen, EKF | Particle | Filter) or chosen.smooths:
                raise SpecError("name", f"{chosen.name} is no filter; use ekf, particle or etkf")
            if chosen.recommended:
                raise SpecError("recommended", "is not for mcmc; remove `filter` for its default")
            if isinstance(chosen, Particle):
                if chosen.jitter and "jitter" in chosen.model_fields_set:
                    raise SpecError("jitter", "would bias the likelihood; remove it")
                chosen.jitter = 0.0
            if not isinstance(chosen, EKF):
                chosen.members = chosen.members or usual.get("members", 200)
            inner = situation._replace(estimates=False, given_members=None)
            chosen.check_support(inner)
            chosen.complete(inner)

    def complete(self, situation: ValidationContext) -> None:
        if situation.has_coordinates:
            raise WrongMethod(
                "mcmc takes observations by their index, not by coordinates", ["esmda"]
            )
        self._complete_filter(situation)
        unknowns = situation.unknowns + (0 if self.filter else situation.uncertain_elements)
        if not unknowns:
            raise WrongMethod("mcmc has nothing to learn", ["etkf"], "give `estimate`")
        if unknowns > MOST_UNKNOWNS:
            problem = (
                f"mcmc takes {MOST_UNKNOWNS} unknowns, and with the start there are {unknowns:,}"
            )
            raise WrongMethod(problem, ["esmda", "enkf_n"])
        if situation.given_members:
            remedy = "give initial.mean and initial.covariance"
            raise WrongMethod("mcmc cannot start from given members", ["esmda", "etkf"], remedy)
        size, keys = situation.model.layout().size, self.filter and self.filter.model_dump()
        self._cost = nanoseconds(size, situation.steps, situation.observations, keys or None)
        self._cycles = situation.cycles
        self._effort = effort_for(unknowns, self._cost, self.filter is not None)

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        paths = 5 * self.ensemble_size * window * (layout.size + observed)
        draws = (
            6 * self.chains * (self.draws + self._effort.walkers) * (layout.size + MOST_UNKNOWNS)
        )
        filtering = self.filter.workspace(layout, observed, 1, interval) if self.filter else 0
        return paths + draws + self.chains * (filtering + 20 * window * (layout.size + observed))

    def start(self, setting: RunContext) -> Assimilator:
        chains = Chains(setting, self.filter, self._effort, (self.chains, self.draws))
        return Assimilator(
            chains.state(), chains.record, sampler=chains, noise_factors=chains.noise_factors
        )
