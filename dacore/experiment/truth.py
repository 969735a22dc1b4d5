"""The truth: nature's model, and what the instruments really do."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainSerializer, WrapValidator

from dacore.errors import SpecError, within
from dacore.experiment.data import FromSeries
from dacore.experiment.instruments import Instruments
from dacore.experiment.sections import check_bounds, check_noise, check_state, check_within_bounds
from dacore.models import MODELS, Model
from dacore.models.program import Program
from dacore.spec.base import Index, refuse_given
from dacore.spec.correspondence import Correspondence
from dacore.spec.covariance import Covariance, per_element
from dacore.spec.hint import Hint
from dacore.spec.layout import Layout
from dacore.spec.merging import Document, merge

_WITHOUT_OWN_STEP = "equations", "program", "function"  # whose default dt suits nothing


def _keys_or_model(given: Any, as_keys: Any) -> Any:
    if isinstance(given, Model):
        return (
            given
            if given.name == "function"
            else given.model_dump(exclude_unset=True) | {"name": given.name}
        )
    return as_keys({"name": given} if isinstance(given, str) else given)


TrueModel: Any = Annotated[
    dict[str, Any] | None,
    WrapValidator(_keys_or_model),
    PlainSerializer(
        lambda one, info: one.model_dump(mode=info.mode) if isinstance(one, Model) else one
    ),
]


def _substeps(model: Model, nature: Model) -> int:
    ratio = model.dt / nature.dt
    if not (0.5 < ratio < 1e9 and math.isclose(ratio, round(ratio), rel_tol=1e-9)):
        remedy = f"use {model.dt / math.ceil(min(ratio, 1e9)):.12g}, or another that divides it"
        raise SpecError("dt", f"is {nature.dt:g}, and the model's {model.dt:g}; {remedy}")
    return round(ratio)


def correspondence(model: Model, nature: Model) -> Correspondence:
    """Raises SpecError, with the difference, where there is none."""
    layouts = model.layout(), nature.layout()
    return Correspondence.between(*layouts, _substeps(model, nature), model.vanishes_at_edges)


def _of_another_kind(keys: Document, model: Model) -> Model:
    """It has the model's grid and step, unless it says otherwise. A model with more to resolve
    takes a step no longer than its own default."""
    kind, own = MODELS.classes.get(str(keys["name"])), vars(model)
    if kind and model.layout().gridded and not keys.keys() & {"program", "positions", "size"}:
        shared = (key for key in ("size", "boundary") if key in kind.model_fields and own.get(key))
        keys = {key: own[key] for key in shared} | keys
    if keys.get("program"):  # whose registration has its step
        return MODELS.parse(keys)
    nature = MODELS.parse({"dt": model.dt, **keys})
    if "dt" in keys or nature.name in _WITHOUT_OWN_STEP or nature.layout() == model.layout():
        return nature
    usual = type(nature).model_fields["dt"].default
    return MODELS.parse(keys | {"dt": model.dt / math.ceil(model.dt / usual - 1e-9)})


def _spread_over(noise: Covariance, substeps: int, layout: Layout) -> Covariance:
    """The same variance in that many steps."""
    if isinstance(noise.scale, float):
        return noise.model_copy(update={"scale": noise.scale / substeps})
    scale = per_element(noise.scale, layout.blocks) / substeps
    return noise.model_copy(update={"scale": scale.tolist()})


class TruthSpec(FromSeries):
    """Nature: simulated, or read from a dataset or file."""

    model: TrueModel = Field(
        None, description="The model keys that differ in nature or, with a `name`, another model."
    )
    observations: Instruments | None = Field(
        None,
        exclude_if=lambda given: given is None,
        description="What the instruments really do, whatever the method believes.",
    )
    spinup_steps: Index | None = Field(
        None,
        description="Model steps discarded first. Default 1000, more for qg, 0 from a `restart`.",
    )
    initial_state: list[float] | None = Field(None, description="Where the spin-up starts.")

    def unchecked(self, model: Model) -> Model:
        """Nature's model, not yet compared with `model`."""
        if isinstance(self.model, Model):
            return self.model.model_copy()
        base = model.standalone()
        if isinstance(model, Program) and self.model.get("program", model.program) != model.program:
            base = {key: base[key] for key in ("name", "noise", "bounds")}
        if self.model.get("positions") is not None:  # which say how many cells there are
            base.pop("size", None)
        keys = merge({"model": base}, {"model": self.model})["model"]
        if keys["name"] == model.name == "function":
            return type(model)(**keys)
        return MODELS.parse(keys) if keys["name"] == model.name else _of_another_kind(keys, model)

    def nature(self, model: Model) -> Model:
        if not self.model:
            return model
        with within("model"):
            nature = self.unchecked(model)
            substeps = correspondence(model, nature).substeps
            check_noise(nature)
            check_bounds(nature)
            for name in (name for name, one in nature.named_inputs().items() if one.times is None):
                raise SpecError(f"inputs.{name}", "nature reads no file; give `times` and `values`")
        is_inherited = isinstance(self.model, dict) and "noise" not in self.model
        if substeps > 1 and nature.noise and nature.name == model.name and is_inherited:
            nature.noise = _spread_over(nature.noise, substeps, nature.layout())
        return nature

    def complete(self, model: Model, observations_given: bool) -> None:
        """Afterwards `spinup_steps` is None exactly if the truth is not simulated."""
        if observations_given:
            refuse_given(self, ("observations",), "on observations that are given")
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
            check_state("initial_state", self.initial_state, nature.layout().size)
            check_within_bounds("initial_state", self.initial_state, nature)

    def remarks(self, model: Model, nature: Model) -> Iterator[Hint]:
        """On what a user may not expect of another model."""
        link, given = correspondence(model, nature), self.model
        if link.has_same_state or not isinstance(given, dict):
            return
        ours, theirs = model.named_parameters(), nature.named_parameters()
        for name in sorted(ours.keys() & theirs.keys() & vars(nature).keys() - given.keys()):
            if not np.isclose(ours[name], theirs[name]):
                yield Hint(
                    f"Nature has its own default {name}, {theirs[name]:g}, and the model has "
                    f"{ours[name]:g}. If they should agree, give truth.model.{name}.",
                    {f"truth.model.{name}": ours[name]},
                )
