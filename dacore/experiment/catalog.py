"""The models and methods that are installed, described for forms and help."""

import functools
import inspect
from typing import Any

from dacore.experiment.spec import Spec
from dacore.methods import METHODS
from dacore.models import MODELS
from dacore.spec.registry import Registry


def _entries(registry: Registry[Any]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "description": inspect.getdoc(kind) or "",
            "schema": kind.model_json_schema(),
            "defaults": kind.defaults._asdict() if registry is MODELS else {},
        }
        for name, kind in registry.classes.items()
    ]


@functools.cache
def catalog() -> dict[str, Any]:
    return {
        "models": _entries(MODELS),
        "methods": _entries(METHODS),
        "spec": Spec.model_json_schema(),
    }
