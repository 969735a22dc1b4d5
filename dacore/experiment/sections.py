"""The truth, the initial estimate and the output."""

from typing import Any, Literal, get_args

from pydantic import Field

from dacore.errors import SpecError, within
from dacore.experiment.observations import FromData
from dacore.models import MODELS, Model
from dacore.spec.base import Index, Integer, Section, refuse_given
from dacore.spec.covariance import Covariance
from dacore.spec.merging import merge

Diagnostic = Literal[
    "trajectory", "crps", "rank_histogram", "clustering", "forecast_skill", "members"
]
OutputField = Literal[
    "scores", "analysis", "background", "truth", "observations", "spread", "extras"
]
ALL_FIELDS: list[OutputField] = list(get_args(OutputField))


def _check_state(key: str, state: list[float] | None, size: int) -> None:
    if state is not None and len(state) != size:
        raise SpecError(key, f"has {len(state)} values; the state has {size}")


def check_noise(model: Model) -> None:
    if model.noise:
        with within("noise"):
            if model.noise.estimate:
                raise SpecError("estimate", "model noise cannot be estimated; give its size")
            model.check_covariance(model.noise)
            model.noise.check(model.layout().blocks, model.layout().variables, definite=False)


class TruthSpec(FromData):
    """Nature: simulated, or read from a dataset or file."""

    model: dict[str, Any] | None = Field(None, description="The model keys that differ in nature.")
    spinup_steps: Index | None = Field(
        None, description="Steps discarded first. Default 1000, and more for qg."
    )
    initial_state: list[float] | None = Field(None, description="Where the spin-up starts.")

    def nature(self, model: Model) -> Model:
        if not self.model:
            return model
        merged = merge({"model": model.model_dump()}, {"model": self.model})["model"]
        with within("model"):
            if merged["name"] == model.name == "function":
                return type(model)(**merged)
            nature = MODELS.parse({"dt": model.dt, **merged})
            if nature.layout() != model.layout() or nature.dt != model.dt:
                raise SpecError("", "must have the variables, size, boundary and dt of `model`")
            check_noise(nature)
        return nature

    def complete(self, model: Model, observations_given: bool) -> None:
        """Afterwards `spinup_steps` is None exactly if the truth is not simulated."""
        if self.source:
            refuse_given(self, ("model", "spinup_steps", "initial_state"), "on a truth from a file")
        elif observations_given and self.initial_state is None:
            reason = "with given observations, unless `initial_state` says where the truth starts"
            refuse_given(self, ("model", "spinup_steps"), reason)
        else:
            if self.spinup_steps is None:
                self.spinup_steps = model.defaults.spinup_steps
            _check_state("initial_state", self.initial_state, model.layout().size)
            self.nature(model)


class InitialSpec(Section):
    """The estimate at step 0. Members are centred draws from `covariance` about the mean."""

    covariance: Covariance | None = Field(None, description="Uncertainty of the first estimate.")
    mean: list[float] | None = Field(None, description="The first estimate itself.")
    members: list[list[float]] | None = Field(None, min_length=1, description="A row per member.")
    start: Literal["truth", "attractor"] | None = Field(
        None,
        description="Without a mean or members: start at the truth plus a draw from `covariance`, "
        "or at unrelated states of a free run.",
    )

    def complete(self, model: Model, truth_known_at_start: bool) -> None:
        size = model.layout().size
        if self.members is not None:
            refuse_given(self, ("mean", "covariance", "start"), "when `members` are given")
            for number, member in enumerate(self.members):
                _check_state(f"members.{number}", member, size)
            return
        if self.mean is not None:
            refuse_given(self, ("start",), "when `mean` is given")
            _check_state("mean", self.mean, size)
        elif self.start is None:
            sampled = model.defaults.member_spacing and self.covariance is None
            self.start = "truth" if truth_known_at_start and not sampled else "attractor"
        elif self.start == "truth" and not truth_known_at_start:
            raise SpecError("start", "there is no truth at step 0; give `mean`, or use attractor")
        if self.covariance is None and self.start != "attractor":
            self.covariance = Covariance(std=model.defaults.initial_std)


class OutputSpec(Section):
    """What is kept beside the summary."""

    fields: list[OutputField] = Field(
        ALL_FIELDS,
        description="`scores` are the per-cycle RMSE and spread; `extras` are the arrays of "
        "diagnostics, forecasts and adaptive inflation. Default: all, or none in a large study.",
    )
    every: Integer = Field(1, ge=1, description="Keep every n-th cycle. The summary uses all.")
