"""All that a lab's own model or method imports. docs/plugins.md says how to write one."""

from pydantic import Field

from dacore.compiler.jit import kernel, routine
from dacore.errors import SpecError
from dacore.kernels.algebra import Dense, dense, eigen, inverse_root, inverse_times, shifted_power
from dacore.kernels.arrays import Array, Matrix, Random, Vector
from dacore.kernels.lanes import Lanes, if_above
from dacore.kernels.linalg import copy, dot, is_finite
from dacore.methods import METHODS, Assimilator, Method, RunContext, ValidationContext
from dacore.methods.ensemble.analysis import Analysis, AnalysisContext, AnalysisInContext
from dacore.methods.ensemble.filter import Filter
from dacore.methods.record import Record, forecast_recorded
from dacore.methods.variational.background import WithBackground
from dacore.methods.variational.static_gain import StaticGain, apply_static_gain
from dacore.models import MODELS, Defaults, Model
from dacore.models.base import NoIntegrator
from dacore.models.dynamics import Dynamics, Kernels, clip, forecast, set_clock
from dacore.models.fields import field_kernels
from dacore.models.formulas import FormulaModel
from dacore.models.frameworks import JaxModel, TorchModel
from dacore.models.function import Function, FunctionModel
from dacore.models.halos import Site, near, value_at
from dacore.models.points import State, point_kernels
from dacore.models.propagator import Forecast, Propagator
from dacore.models.python import PythonModel, Stepper
from dacore.observing.batch import (
    Batch,
    Observations,
    batch_at,
    innovation,
    is_present,
    observed,
    observed_anomalies,
)
from dacore.observing.localization import Localization
from dacore.observing.tapers import Taper, weight_on_observation, weight_on_row
from dacore.spec.base import Integer, Positive
from dacore.spec.covariance import Covariance
from dacore.spec.grid import Grid
from dacore.spec.layout import Layout

__all__ = [
    "METHODS",
    "MODELS",
    "Analysis",
    "AnalysisContext",
    "AnalysisInContext",
    "Array",
    "Assimilator",
    "Batch",
    "Covariance",
    "Defaults",
    "Dense",
    "Dynamics",
    "Field",
    "Filter",
    "Forecast",
    "FormulaModel",
    "Function",
    "FunctionModel",
    "Grid",
    "Integer",
    "JaxModel",
    "Kernels",
    "Lanes",
    "Layout",
    "Localization",
    "Matrix",
    "Method",
    "Model",
    "NoIntegrator",
    "Observations",
    "Positive",
    "Propagator",
    "PythonModel",
    "Random",
    "Record",
    "RunContext",
    "Site",
    "SpecError",
    "State",
    "StaticGain",
    "Stepper",
    "Taper",
    "TorchModel",
    "ValidationContext",
    "Vector",
    "WithBackground",
    "apply_static_gain",
    "batch_at",
    "clip",
    "copy",
    "dense",
    "dot",
    "eigen",
    "field_kernels",
    "forecast",
    "forecast_recorded",
    "if_above",
    "innovation",
    "inverse_root",
    "inverse_times",
    "is_finite",
    "is_present",
    "kernel",
    "near",
    "observed",
    "observed_anomalies",
    "point_kernels",
    "routine",
    "set_clock",
    "shifted_power",
    "value_at",
    "weight_on_observation",
    "weight_on_row",
]
