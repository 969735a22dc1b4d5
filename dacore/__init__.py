"""The numerics of dalab. Names load on first use, so that importing this costs nothing."""

import importlib
from typing import TYPE_CHECKING, Any

from dacore import released
from dacore.errors import LaunchFailed, SpecError
from dacore.version import __version__

if TYPE_CHECKING:
    from dacore.driver.simulation import simulate
    from dacore.experiment.spec import Spec
    from dacore.methods.ensemble.function import FunctionFilter
    from dacore.models.frameworks import JaxModel, TorchModel
    from dacore.models.function import FunctionModel
    from dacore.offline.analysis import analyse
    from dacore.offline.inversion import Inversion, invert
    from dacore.results.run import Result
    from dacore.results.study import StudyResult
    from dacore.study.local import run, run_study

__all__ = [
    "FunctionFilter",
    "FunctionModel",
    "Inversion",
    "JaxModel",
    "LaunchFailed",
    "Result",
    "Spec",
    "SpecError",
    "StudyResult",
    "TorchModel",
    "__version__",
    "analyse",
    "invert",
    "run",
    "run_study",
    "simulate",
]

_HOMES = {
    "FunctionFilter": "methods.ensemble.function",
    "FunctionModel": "models.function",
    "Inversion": "offline.inversion",
    "JaxModel": "models.frameworks",
    "Result": "results.run",
    "Spec": "experiment.spec",
    "StudyResult": "results.study",
    "TorchModel": "models.frameworks",
    "analyse": "offline.analysis",
    "invert": "offline.inversion",
    "run": "study.local",
    "run_study": "study.local",
    "simulate": "driver.simulation",
}

released.keep_paths()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dacore' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dacore.{_HOMES[name]}"), name)
