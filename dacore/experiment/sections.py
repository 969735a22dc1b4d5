"""The output, and the checks that a model and its states share."""

from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field

from dacore.diagnostics.base import DIAGNOSTICS
from dacore.errors import SpecError, quoted, suggest, within
from dacore.models import Model
from dacore.models.formulas import FormulaModel
from dacore.spec.base import AS_LIST, Integer, Section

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
