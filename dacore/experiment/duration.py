"""About how long a run computes on one core, once compiled. docs/performance.md says how well."""

import math

from dacore.experiment.spec import Spec
from dacore.methods.base import Method, filter_of, localization_of
from dacore.methods.mcmc.method import MCMC
from dacore.methods.variational.window import Windowed
from dacore.spec.covariance import Covariance

# Nanoseconds to advance one element by one step, alone and as one member among many
_USUAL_STEP = 9.0, 1.2
_STEPS = {
    "lorenz05": (60.0, 20.0),
    "lorenz96_two_scale": (15.0, 4.0),
    "kuramoto_sivashinsky": (200.0, 25.0),
    "qg": (50.0, 50.0),
    "shallow_water": (50.0, 20.0),
    "ikeda": (40.0, 25.0),
}
_ITERATIONS = 12  # of a minimiser
_QUANTILE = 20.0  # nanoseconds for each member's value in a forecast's quantiles


def _analysis(spec: Spec) -> float:
    method, layout, observed = spec.method, spec.working_layout, spec.observed
    members, own = method.ensemble_size, vars(filter_of(method))
    if not members:
        return 0.6 * layout.size**3 * method.has_spread + 30 * layout.size
    if method.carries_weights:
        return 12 * members * (layout.size + 3)
    if local := localization_of(method):
        near = layout.grid.share_within(2 * local.largest_half_width) * observed
        return layout.cells * members * (near + 10) * (0.6 + members / 16)
    smaller = members if method.weighs or "certainty" in own else min(members, observed)
    solving = smaller**3 * (0.3 + method.weighs)
    return 60 * members + 0.1 * members * smaller * (layout.size + observed) + solving


def _evaluations(method: Windowed, spec: Spec) -> float:
    """Of the cost, as passes over the whole window. A long window does not converge."""
    window = min(method.window, max(spec.length, 1))
    each = min(max(_ITERATIONS, window), method.max_iterations)
    parts = (window + 1) / 2 if method.quasi_static else 1
    return each * parts * math.sqrt(method.outer_loops or 1)


def _step_of_truth(spec: Spec) -> float:
    """Nanoseconds for one element and step of the model."""
    link, name = spec.correspondence, (spec.nature or spec.model).name
    return _STEPS.get(name, _USUAL_STEP)[0] * link.substeps * link.nature.size / link.model.size


def _step(spec: Spec) -> tuple[float, float]:
    """Nanoseconds for one element and step: of the truth, and of all the rest."""
    method, (alone, among) = spec.method, _STEPS.get(spec.model.name, _USUAL_STEP)
    passes = vars(method).get("iterations", 1) * (1 if method.is_windowed else _lag(method))
    watched = sum(kind.forecasts(spec) for kind in spec.diagnostic_kinds) / max(spec.length, 1)
    rest = among * (method.ensemble_size * passes + watched)
    if isinstance(method, Windowed):
        rest += alone * 3 * _evaluations(method, spec)
    return _step_of_truth(spec), rest


def _lag(method: Method) -> int:
    """The intervals that each pass of an iterative smoother crosses."""
    return int(vars(method).get("window", 1))


def share_of_truth(spec: Spec) -> float:
    """Of the time that the model's steps take."""
    truth, rest = _step(spec)
    return truth / (truth + (rest or truth)) if spec.simulates_truth else 0.0


def estimated_covariances(spec: Spec) -> list[Covariance]:
    given = spec.initial.covariance, vars(spec.method).get("background")
    return [one for one in given if one and one.estimate]


def seconds_to_estimate(spec: Spec, wanted: Covariance) -> float:
    size, alone = spec.layout.size, _STEPS.get(spec.model.name, _USUAL_STEP)[0]
    sample = size * alone * (wanted.every or 1) + (
        20 * size if wanted.homogeneous else size**2 / 20
    )
    if wanted.estimate == "forecast_error":
        minimising = 3 * _ITERATIONS * bool(wanted.window)
        cycle = 1500 + size * alone * (wanted.every or 1) * (2 + minimising) + size * spec.observed
        sample += (wanted.window or 1) * cycle
    return 1e-9 * sample * (wanted.samples or 0) * (wanted.iterations or 1)


def seconds_to_spin_up(spec: Spec) -> float:
    steps = 0 if spec.origin else spec.truth.spinup_steps or 0
    return 1e-9 * _step_of_truth(spec) * spec.layout.size * steps


def seconds_to_prepare(spec: Spec) -> float:
    """Before the first cycle."""
    estimates = (seconds_to_estimate(spec, one) for one in estimated_covariances(spec))
    return seconds_to_spin_up(spec) + sum(estimates)


def seconds_of_cycles(spec: Spec, cycles: int | None = None) -> float:
    """With the final forecast."""
    method, size = spec.method, spec.working_layout.size
    if isinstance(method, MCMC):
        return 0.05 + method.seconds
    truth, rest = _step(spec)
    interval = (spec.last_step - spec.first_step) / max(spec.length, 1)
    analysis: float = vars(method).get("iterations", 1) * _analysis(spec)
    cycle = 1500 + size * (truth + rest) * interval + analysis
    quantiles = _QUANTILE * method.ensemble_size * spec.forecasts_ensemble
    ahead = size * (4 * truth + quantiles) * spec.forecast_steps
    return 0.001 + 1e-9 * (cycle * (cycles or spec.length) + ahead)


def seconds_of(spec: Spec, cycles: int | None = None) -> float:
    return seconds_to_prepare(spec) + seconds_of_cycles(spec, cycles)
