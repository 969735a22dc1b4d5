"""What a recommendation depends on."""

import math
from typing import Any, NamedTuple

from dacore.models import Model
from dacore.spec.layout import Layout
from dacore.spec.merging import Document


def _numbers(value: Any) -> list[float]:
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else [value]


class Sampling(NamedTuple):
    """What the cost of mcmc depends on."""

    steps: int
    observations: int
    uncertain_elements: int  # of the start
    is_linear_normal: bool  # of the observations


class Problem(NamedTuple):
    """A specification without its method."""

    model: Model
    sections: Document  # as they are stored, with their defaults
    cycles: int
    observed: float  # in one cycle
    members: int | None = None  # if the start, or a saved state, fixes their number
    sampling: Sampling | None = None  # unless the run needs a cycled method

    @property
    def layout(self) -> Layout:
        return self.model.layout()

    @property
    def observations(self) -> Document:
        return dict(self.sections["observations"])

    @property
    def has_given_data(self) -> bool:
        return self.sections["truth"]["spinup_steps"] is None or bool(self.observations["values"])

    @property
    def estimated(self) -> int:
        """How many parameters the method learns."""
        return len(self.sections.get("estimate") or ())

    @property
    def field_lengths(self) -> list[float]:
        """The correlation lengths of the fields that the method learns."""
        priors = (self.sections.get("estimate") or {}).values()
        return [prior["correlation_length"] for prior in priors if prior.get("correlation_length")]

    @property
    def has_model_error(self) -> bool:
        """Whether the truth is known to have another model, for which nothing makes up."""
        return bool(self.sections["truth"]["model"]) and not (self.estimated or self.model.noise)

    @property
    def instruments(self) -> Document:
        """What `truth.observations` has that the method does not believe."""
        real = self.sections["truth"].get("observations") or {}
        return {k: one for k, one in real.items() if one and one != self.observations.get(k)}

    @property
    def has_correlated_errors(self) -> bool:
        return bool({"matrix", "circulant"} & (self.observations["error"] or {}).keys())

    @property
    def error_std(self) -> float | None:
        """The smallest, if the observations are of the state itself and it is known."""
        error = self.observations["error"] or {}
        if self.observations.get("operator") or not {"std", "variance"} & error.keys():
            return None
        own = (
            _numbers(error["std"])
            if "std" in error
            else map(math.sqrt, _numbers(error["variance"]))
        )
        return min(own) * math.sqrt(min(_numbers(error["scale"]))) or None

    @property
    def has_attractor(self) -> bool:
        """Whether the specification itself trusts a free run to give typical states."""
        truth = self.sections["truth"]
        is_spun_up = bool(truth["spinup_steps"]) and truth["initial_state"] is None
        return is_spun_up or self.sections["initial"]["start"] == "attractor"

    @property
    def is_costly(self) -> bool:
        """Whether each member is a launch of a program."""
        return self.model.takes_whole_intervals

    @property
    def has_programs(self) -> bool:
        """Whether the model or the truth is one."""
        true_model = self.sections["truth"]["model"] or {}
        return self.is_costly or true_model.get("name") == "program"
