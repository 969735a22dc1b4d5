"""The truth, the initial estimate and the output."""

from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field

from dacore.diagnostics.base import DIAGNOSTICS
from dacore.errors import SpecError, quoted, suggest, within
from dacore.experiment.data import FromSeries
from dacore.models import MODELS, Model
from dacore.models.formulas import FormulaModel
from dacore.models.program import Program
from dacore.spec.base import AS_LIST, Index, Integer, Section, refuse_given
from dacore.spec.merging import merge

DiagnosticName: Any = Literal[tuple(DIAGNOSTICS)]
QUANTILES = 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975  # of ensemble_forecast
OutputField = Literal[
    "scores", "analysis", "background", "truth", "observations", "spread", "extras"
]
ALL_FIELDS: list[OutputField] = list(get_args(OutputField))


def check_state(key: str, state: list[float] | None, size: int) -> None:
    if state is not None and len(state) != size:
        raise SpecError(key, f"has {len(state)} values; the state has {size}")


def check_noise(model: Model) -> None:
    if model.noise:
        with within("noise"):
            if model.noise.estimate:
                raise SpecError("estimate", "model noise cannot be estimated; give its size")
            model.check_covariance(model.noise)
            model.noise.check(model.layout().blocks, model.layout().variables, definite=False)
    if isinstance(model, FormulaModel):
        model.noise_trees()  # which finds the faults of its formulas


def check_bounds(model: Model) -> None:
    variables = model.layout().variables
    for name, (low, high) in model.limits().items():
        if name not in variables:
            problem = f"the model has no variable {quoted(name)}"
            raise SpecError(f"bounds.{name[:40]}", f"{problem}; {suggest(name, variables)}")
        if not low < high:
            raise SpecError(f"bounds.{name}", "leaves no room; give the low end first")


def check_within_bounds(key: str, state: list[float] | None, model: Model) -> None:
    """The model's own floors are met in silence, as rounding can pass them."""
    for name, (low, high) in model.limits().items() if state else ():
        values = np.array(state)[model.layout().select(None, [name])]
        if name not in model.non_negative and not low <= values.min() <= values.max() <= high:
            raise SpecError(
                key, f"puts {name} outside model.bounds; keep it from {low:g} to {high:g}"
            )


class TruthSpec(FromSeries):
    """Nature: simulated, or read from a dataset or file."""

    model: dict[str, Any] | None = Field(None, description="The model keys that differ in nature.")
    spinup_steps: Index | None = Field(
        None,
        description="Steps discarded first. Default 1000, more for qg, 0 from a `restart`.",
    )
    initial_state: list[float] | None = Field(None, description="Where the spin-up starts.")

    def nature(self, model: Model) -> Model:
        if not self.model:
            return model
        base = model.standalone()
        if isinstance(model, Program) and self.model.get("program", model.program) != model.program:
            base = {key: base[key] for key in ("name", "noise", "bounds")}
        merged = merge({"model": base}, {"model": self.model})["model"]
        with within("model"):
            if merged["name"] == model.name == "function":
                return type(model)(**merged)
            nature = MODELS.parse({"dt": model.dt, **merged})
            if nature.layout() != model.layout() or nature.dt != model.dt:
                raise SpecError(
                    "",
                    "must have the variables, size, boundary and dt of `model`"
                    + ", and its positions" * bool(model.layout().mesh),
                )
            check_noise(nature)
            check_bounds(nature)
            for name in (name for name, one in nature.named_inputs().items() if one.times is None):
                raise SpecError(f"inputs.{name}", "nature reads no file; give `times` and `values`")
        return nature

    def complete(self, model: Model, observations_given: bool) -> None:
        """Afterwards `spinup_steps` is None exactly if the truth is not simulated."""
        if self.source:
            refuse_given(self, ("model", "spinup_steps", "initial_state"), "on a truth from a file")
        elif observations_given and self.initial_state is None:
            reason = "with given observations, unless `initial_state` says where the truth starts"
            refuse_given(self, ("model", "spinup_steps"), reason)
        else:
            nature = self.nature(model)
            if self.spinup_steps is None:
                has_restart = isinstance(nature, Program) and nature.first_files
                self.spinup_steps = 0 if has_restart else model.defaults.spinup_steps
            check_state("initial_state", self.initial_state, model.layout().size)
            check_within_bounds("initial_state", self.initial_state, nature)


class OutputSpec(Section):
    """What is kept beside the summary."""

    fields: Annotated[list[OutputField], AS_LIST] = Field(
        ALL_FIELDS,
        description="`scores` are the per-cycle RMSE and spread; `extras` are the arrays of "
        "diagnostics, forecasts and adaptive inflation. Default: all, or none in a large study.",
    )
    every: Integer = Field(1, ge=1, description="Keep every n-th cycle. The summary uses all.")
    state: bool = Field(
        True, description="Keep the state that `resume` goes on from. Default: not in a study."
    )
