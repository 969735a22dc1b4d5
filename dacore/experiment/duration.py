"""About how long a run computes on one core, once compiled. docs/performance.md says how well."""

from dacore.experiment.spec import Spec
from dacore.methods.base import filter_of
from dacore.methods.mcmc.method import MCMC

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


def _analysis(spec: Spec) -> float:
    method, layout, observed = spec.method, spec.working_layout, spec.observed
    members, own = method.ensemble_size, vars(filter_of(method))
    if not members:
        return 0.6 * layout.size**3 * method.has_spread + 30 * layout.size
    if method.carries_weights:
        return 12 * members * (layout.size + 3)
    if local := own.get("localization"):
        width = (
            max(local.half_width.values())
            if isinstance(local.half_width, dict)
            else local.half_width
        )
        near = min((4 * width) ** len(layout.grid.shape) / layout.cells, 1) * observed
        return layout.cells * members * (near + 10) * (0.6 + members / 16)
    smaller = members if method.weighs or "certainty" in own else min(members, observed)
    solving = smaller**3 * (0.3 + method.weighs)
    return 60 * members + 0.1 * members * smaller * (layout.size + observed) + solving


def seconds_of(spec: Spec, cycles: int | None = None) -> float:
    method, size = spec.method, spec.working_layout.size
    if isinstance(method, MCMC):
        return 0.05 + method.seconds
    alone, among = _STEPS.get(spec.model.name, _USUAL_STEP)
    passes: int = vars(method).get("iterations", 1)
    step = (
        alone * (1 + 3 * _ITERATIONS * method.is_windowed) + among * method.ensemble_size * passes
    )
    interval = (spec.last_step - spec.first_step) / max(spec.length, 1)
    cycle = 1500 + size * step * interval + passes * _analysis(spec)
    spin_up = 0 if spec.origin else alone * size * (spec.truth.spinup_steps or 0)
    return 0.001 + 1e-9 * (spin_up + cycle * (cycles or spec.length))
