"""The models and methods that are installed, described for forms and help."""

import functools
import inspect
from typing import Any

from dacore.errors import SpecError, within
from dacore.experiment.context import Context
from dacore.experiment.programs import allowed
from dacore.experiment.spec import Spec
from dacore.expressions.tree import FUNCTIONS
from dacore.methods import METHODS, ValidationContext
from dacore.models import MODELS
from dacore.models.program import all_registered, public_keys
from dacore.spec.limits import Limits, check_limit
from dacore.spec.merging import Document
from dacore.spec.registry import Registry


def _entries(registry: Registry[Any], classes: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "description": inspect.getdoc(kind) or "",
            "schema": kind.model_json_schema(),
            "defaults": kind.defaults._asdict() if registry is MODELS else {},
        }
        for name, kind in classes.items()
    ]


@functools.cache
def catalog() -> dict[str, Any]:
    return {
        "models": _entries(MODELS, MODELS.classes),
        "methods": _entries(METHODS, METHODS.classes),
        "auto": _entries(METHODS, METHODS.stand_ins)[0],
        "functions": [*FUNCTIONS, "min", "max", "where"],
        "spec": Spec.model_json_schema(),
    }


def programs() -> list[dict[str, Any]]:
    """The registered ones, without anything of their machine. A faulty entry is refused."""
    known = all_registered()
    return [
        {"name": name, "model": public_keys(name, program), "ranges": program.ranges or {}}
        for name, program in known.items()
    ]


def _refusal(name: str, situation: ValidationContext) -> str | None:
    kind = METHODS.classes[name]
    extra = getattr(kind.model_fields.get("localization"), "json_schema_extra", None) or {}
    try:
        method = METHODS.parse(
            {"name": name} | ({"localization": 1} if "x-needed" in extra else {})
        )
    except SpecError:  # it needs keys of its own, and so cannot be asked yet
        return None
    try:
        method.check_support(situation)
        method.complete(situation)
    except SpecError as error:
        return error.faults[0].message
    return None


def about_model(document: Document, limits: Limits) -> dict[str, Any]:
    """A specification's model by itself: its names, and the methods that refuse it."""
    with within("model"):
        model = allowed(MODELS.parse(document.get("model")), Context(limits))
        layout = model.layout()
        check_limit(
            "size", "the state's size", layout.size, limits.state_size, "use a smaller grid"
        )
        model.padded_size()  # which parses any formulas
    estimate = document.get("estimate")
    unknowns = len(estimate) if isinstance(estimate, dict) else 0
    uncertain = 1 if document.get("initial") else layout.size  # a given start may be nearly known
    situation = ValidationContext(
        model, False, None, estimates=unknowns > 0, unknowns=unknowns, uncertain_elements=uncertain
    )
    refusals = {name: _refusal(name, situation) for name in METHODS.classes}
    return {
        "variables": list(layout.variables),
        "parameters": model.named_parameters(),
        "gridded": layout.gridded,
        "refused": {name: reason for name, reason in refusals.items() if reason},
    }
