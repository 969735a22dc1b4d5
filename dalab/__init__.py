"""The client of a dalab server. Names load on first use, so that the command line starts fast."""

import importlib
from typing import TYPE_CHECKING, Any

from dacore import __version__

if TYPE_CHECKING:
    from dalab.client import Client
    from dalab.errors import ApiError, DalabError, ExperimentFailed, Unreachable
    from dalab.handles import Experiment, Run

__all__ = [
    "ApiError",
    "Client",
    "DalabError",
    "Experiment",
    "ExperimentFailed",
    "Run",
    "Unreachable",
    "__version__",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dalab' has no attribute {name!r}")
    home = {"Client": "client", "Experiment": "handles", "Run": "handles"}.get(name, "errors")
    return getattr(importlib.import_module(f"dalab.{home}"), name)
