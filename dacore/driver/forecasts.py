"""The forecasts that follow the last cycle: from its mean, and from each member."""

import copy
from typing import Any

import numpy as np

from dacore.compiler.jit import kernel
from dacore.datasets.states import equally_weighted
from dacore.diagnostics.watcher import rms
from dacore.driver.assimilation import Assimilation
from dacore.driver.chunks import clock_at
from dacore.driver.free_runs import path_of
from dacore.driver.nature import Nature
from dacore.errors import SpecError
from dacore.experiment.sections import QUANTILES
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Vector
from dacore.methods.ensemble.parameters import drift
from dacore.models.dynamics import Dynamics, set_clock, simulate
from dacore.output.fields import Chunk

_SLAB_NUMBERS = 2**18


def forecast_of_mean(
    spec: Spec,
    analysis: Vector,
    nature: Nature,
    random: Random,
    unmasked: Indices | slice = slice(None),
) -> tuple[dict[str, Any], Chunk]:
    model, leads = spec.model, spec.forecast_leads_in_steps
    intervals = np.diff(leads, prepend=0)
    x, dynamics = analysis[:, None].copy(), spec.working_model.dynamics(noisy=False)
    path = path_of(dynamics, x, intervals, random, spec.last_step)[:, : model.layout().size]
    chunk = {"lead_step": leads[1:], "forecast": np.ascontiguousarray(path[1:])}
    steps = spec.last_step + leads[1:]
    times = {"time": steps * model.dt, **clock_at(spec, steps)}
    chunk |= {f"lead_{name}": values for name, values in times.items()}
    scores: dict[str, Any] = dict(model.forecast_events(path))
    if model.accumulated():
        scores["interval"] = int(np.diff(dynamics.resets)[-1])
    if spec.simulates_truth:
        truth = nature.simulate(intervals, spec.last_step)
        chunk["truth_forecast"], errors = truth[1:], rms((path - truth)[:, unmasked])[1:]
        for name, value in model.forecast_events(truth).items():
            scores[f"truth_{name}"] = value
            if isinstance(value, bool):
                scores[f"{name}_correct"] = scores[name] == value
        scores |= {"rmse": errors.mean(), "rmse_final": errors[-1]}
    return scores, chunk


@kernel
def _walk(
    model: Dynamics, x: Matrix, start: int, leads: Indices, every: int, random: Random, out: Array
) -> None:
    """Record each of the `leads` after the first. Parameters drift once in `every` steps."""
    set_clock(model.stepping, start + leads[0])
    for step in range(len(out)):
        if leads[step] % every == 0:
            drift(model, x, random)
        simulate(model, x, leads[step + 1] - leads[step], random)
        for i in range(out.shape[1]):
            for member in range(x.shape[1]):
                out[step, i, member] = x[i, member]


def members_ahead(spec: Spec, members: Matrix, steps: Indices, random: Random) -> Matrix:
    """From one step to the other, with the noise that a method is about to draw from `random`."""
    x, count = members.copy(), int(steps[1] - steps[0])
    model, nothing = spec.working_model.dynamics(x.shape[1]), np.empty((count, 0, 0))
    _walk(model, x, int(steps[0]), np.arange(count + 1), count + 1, copy.deepcopy(random), nothing)
    return x


def forecast_of_members(
    spec: Spec, members: Matrix, random: Random, noise_factors: Matrix | None = None
) -> Chunk:
    """Each has its own parameters and model noise. One that overflows leaves no quantiles."""
    size, count, leads = spec.layout.size, members.shape[1], spec.forecast_leads_in_steps
    model, x = spec.working_model.dynamics(count), members.copy()
    if noise_factors is not None:
        model = model._replace(member_noise=noise_factors)
    steps, slab = len(leads) - 1, max(_SLAB_NUMBERS // x.size, 1)
    quantiles = np.empty((steps, len(QUANTILES), size))
    for lead in range(0, steps, slab):
        states = np.empty((min(slab, steps - lead), size, count))
        _walk(model, x, spec.last_step, leads[lead:], spec.usual_interval, random, states)
        states[~np.isfinite(states)] = np.nan
        # Of N members, the k-th lies at k / (N + 1).
        found = np.quantile(states, QUANTILES, axis=-1, method="weibull")
        quantiles[lead : lead + slab] = found.transpose(1, 0, 2)
    return {"quantile": np.array(QUANTILES), "forecast_quantiles": quantiles}


def final_forecast(assimilation: Assimilation) -> tuple[dict[str, Any], Chunk]:
    """Its scores, and its output."""
    spec, random, method = assimilation.spec, assimilation.streams.method, assimilation.assimilator
    scores, chunk = forecast_of_mean(
        spec, assimilation.analysis, assimilation.nature, random, assimilation.unmasked
    )
    members = method.members
    if spec.forecasts_ensemble and members is not None and "extras" in spec.output.fields:
        if spec.method.carries_weights and method.weights is not None:
            parents = equally_weighted(np.arange(members.shape[1])[None], method.weights)[0]
            members = members.take(parents, axis=1)
            if assimilation.launching and (track := assimilation.launching.members):
                track.resampled(parents, spec.last_step)
        chunk |= forecast_of_members(spec, members, random, method.noise_factors)
    elif "ensemble_forecast" in spec.diagnostics and members is None:
        problem = f"{spec.method.name} keeps no `members` in its state"
        raise SpecError("diagnostics", f"{problem}; remove ensemble_forecast")
    return scores, chunk
