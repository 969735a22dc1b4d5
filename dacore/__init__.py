"""The numerics of dalab. Names load on first use, so that importing this costs nothing."""

import importlib
from typing import TYPE_CHECKING, Any

from dacore.errors import SpecError

if TYPE_CHECKING:
    from dacore.models.function import FunctionModel
    from dacore.output.result import Result
    from dacore.spec.spec import Spec
    from dacore.study.local import StudyResult, run, run_study

__version__ = "0.1.0"
__all__ = ["FunctionModel", "Result", "Spec", "SpecError", "StudyResult", "run", "run_study"]

_HOMES = {
    "FunctionModel": "models.function",
    "Result": "output.result",
    "Spec": "spec.spec",
    "StudyResult": "study.local",
    "run": "study.local",
    "run_study": "study.local",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dacore' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dacore.{_HOMES[name]}"), name)
