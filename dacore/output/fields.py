"""The arrays that a run can put out, to which a diagnostic may add its own.

A run's output is its chunks, joined along the first axis.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

Chunk = dict[str, NDArray[Any]]


class Field(NamedTuple):
    group: str | None  # the entry of `output.fields` that keeps it; None if always kept
    dims: tuple[str, ...]
    description: str
    of_observations: bool = False  # with an operator, its quantities then stand for the state
    is_late: bool = False  # known only some cycles later; see `Diagnostic.lag`


_TIME, _STATES, _QUANTITIES = ("time",), ("time", "state"), ("time", "observable")
_PARAMETERS, _FIELDS = ("time", "parameter"), ("field", "cell")
FIELDS = {
    "time": Field(None, _TIME, "model time"),
    "cycle": Field(None, _TIME, "cycle, from 1"),
    "step": Field(None, _TIME, "model step"),
    "date": Field(None, _TIME, "date"),
    "clock": Field(None, _TIME, "time as the observations' file counts it"),
    "rmse_analysis": Field("scores", _TIME, "RMS error of the analysis"),
    "rmse_background": Field("scores", _TIME, "RMS error of the background"),
    "spread_analysis": Field("scores", _TIME, "RMS spread of the analysis ensemble"),
    "spread_background": Field("scores", _TIME, "RMS spread of the background ensemble"),
    "innovation_rms": Field("scores", _TIME, "RMS of observation minus background"),
    "crps": Field("scores", _TIME, "continuous ranked probability score"),
    "clustering": Field("scores", _TIME, "clustering degree"),
    "effective_size": Field("scores", _TIME, "effective number of members, 1 / sum of w^2"),
    "analysis": Field("analysis", _STATES, "analysis"),
    "background": Field("background", _STATES, "background"),
    "truth": Field("truth", _STATES, "truth"),
    "observations": Field("observations", _STATES, "observations at grid points"),
    "observation_std": Field("observations", _STATES, "their errors' standard deviation"),
    "upper_limits": Field("observations", _STATES, "limits that the observed value lies below"),
    "lower_limits": Field("observations", _STATES, "limits that the observed value lies above"),
    "outliers": Field("observations", _STATES, "observations that were left out"),
    "normalised_innovations": Field(
        "observations", _STATES, "observation minus background, in expected deviations"
    ),
    "prediction_low": Field("observations", _STATES, "2.5% of new observations would lie below"),
    "prediction_high": Field("observations", _STATES, "2.5% of new observations would lie above"),
    "predicted_truth": Field("observations", _QUANTITIES, "the operator at the truth"),
    "predicted_analysis": Field("observations", _QUANTITIES, "the operator at the analysis"),
    "observation_time": Field("observations", ("observation",), "model time"),
    "observation_position": Field(
        "observations", ("observation",), "index of the state or the observable, maybe fractional"
    ),
    "observation_coordinates": Field("observations", ("observation", "axis"), "where it lies"),
    "observation_value": Field("observations", ("observation",), "observed value"),
    "observation_error": Field("observations", ("observation",), "error's standard deviation"),
    "analysis_std": Field("spread", _STATES, "standard deviation of the analysis ensemble"),
    "background_std": Field("spread", _STATES, "standard deviation of the background ensemble"),
    "parameter_mean": Field("analysis", _PARAMETERS, "estimate of the parameter"),
    "parameter_std": Field("analysis", _PARAMETERS, "its standard deviation"),
    "parameter_low": Field("analysis", _PARAMETERS, "low end of its 95% interval"),
    "parameter_high": Field("analysis", _PARAMETERS, "high end of its 95% interval"),
    "parameter_truth": Field("truth", _PARAMETERS, "the parameter in nature"),
    "field_prior": Field("extras", _FIELDS, "the field's prior mean; geometric, if positive"),
    "field_mean": Field("extras", _FIELDS, "estimate of the field"),
    "field_std": Field("extras", _FIELDS, "its standard deviation"),
    "field_truth": Field("extras", _FIELDS, "the field in nature"),
    "field_members": Field("extras", (*_FIELDS, "member"), "ensemble of the field"),
    "members": Field("extras", (*_STATES, "member"), "analysis ensemble"),
    "weights": Field("extras", ("time", "member"), "the members' weights"),
    "initial_mean": Field("extras", ("state",), "smoothed estimate of step 0"),
    "initial_std": Field("extras", ("state",), "its standard deviation"),
    "posterior": Field("extras", ("chain", "draw", "parameter"), "draws from the posterior"),
    "posterior_start": Field("extras", ("chain", "draw", "state"), "the same draws of step 0"),
    "inflation": Field("extras", ("time", "cell"), "adaptive factor of the variance"),
    "model_step": Field("extras", ("model_step",), "model step"),
    "trajectory": Field("extras", ("model_step", "state"), "estimate at every step"),
    "truth_trajectory": Field("extras", ("model_step", "state"), "truth at every step"),
    "lead_step": Field("extras", ("lead_step",), "steps after the last cycle"),
    "forecast": Field("extras", ("lead_step", "state"), "free forecast from the last analysis"),
    "truth_forecast": Field("extras", ("lead_step", "state"), "truth during the forecast"),
    "lead_time": Field("extras", ("lead_step",), "model time"),
    "lead_date": Field("extras", ("lead_step",), "date"),
    "lead_clock": Field("extras", ("lead_step",), "time as the observations' file counts it"),
    "quantile": Field("extras", ("quantile",), "share of the members below"),
    "forecast_quantiles": Field(
        "extras", ("lead_step", "quantile", "state"), "quantiles of the ensemble's forecast"
    ),
}
COORDINATES = (
    "time", "cycle", "step", "date", "clock", "model_step",
    "lead_step", "lead_time", "lead_date", "lead_clock", "quantile",
)  # fmt: skip
DATES = {"date": "time", "lead_date": "lead_time"}  # each with its model time
# Along `state`, or with an operator along `observable`
OF_OBSERVATIONS = (
    "observations", "observation_std", "outliers", "normalised_innovations",
    "upper_limits", "lower_limits", "prediction_low", "prediction_high",
)  # fmt: skip


def dims_of(name: str, has_operator: bool) -> tuple[str, ...]:
    field = FIELDS[name]
    if has_operator and (field.of_observations or name in OF_OBSERVATIONS):
        return tuple(dim.replace("state", "observable") for dim in field.dims)
    return field.dims
