"""The memory and output of a run, estimated before anything is allocated."""

from typing import TYPE_CHECKING

from dacore.spec.limits import Limits, check_limit

if TYPE_CHECKING:
    from dacore.spec.spec import Spec


def numbers_per_cycle(spec: "Spec") -> int:
    """What the driver holds for each cycle of a block."""
    size = spec.model.layout().size
    numbers = 8 * size + 8 * (spec.timeline.capacity if spec.timeline else size) + 40
    numbers += 6 * len(spec.regions) + (spec.forecast_leads or 0)
    if spec.diagnostics:
        numbers += 3 * size * spec.method.ensemble_size
    if "trajectory" in spec.diagnostics:
        numbers += 3 * size * spec.longest_interval
    return numbers


def memory_bytes(spec: "Spec") -> int:
    size, method, observed = spec.model.layout().size, spec.method, spec.observed
    window = min(method.window_length, spec.length)
    numbers = method.workspace(spec.model.layout(), observed, window, spec.longest_interval)
    numbers += window * numbers_per_cycle(spec)
    numbers += size * (3 * spec.forecast_steps + 6 * (spec.forecast_leads or 0) + len(spec.regions))
    for covariance in (spec.initial.covariance, vars(method).get("background"), spec.model.noise):
        numbers += covariance.entries(size) if covariance else 0
    if (error := spec.observations.error) and not error.is_diagonal:
        numbers += (window + 1) * error.entries(observed)
    return 8 * numbers


def output_bytes(spec: "Spec") -> int:
    """Before compression."""
    size, fields = spec.model.layout().size, spec.output.fields
    if not fields:
        return 0
    states = {"analysis", "background", "truth", "observations"}.intersection(fields)
    row = 10 + size * (len(states) + 2 * ("spread" in fields and spec.method.ensemble_size > 0))
    once = 0
    if "extras" in fields:
        row += size * spec.method.ensemble_size * ("members" in spec.diagnostics)
        row += 2 * size * spec.longest_interval * ("trajectory" in spec.diagnostics)
        once = 2 * size * spec.forecast_steps
    return 8 * (row * (spec.length // spec.output.every) + once)


def check_footprint(spec: "Spec", limits: Limits) -> None:
    members = spec.method.ensemble_size
    field = "method.filter.members" if "filter" in vars(spec.method) else "method.members"
    check_limit(field, "the number of members", members, limits.members, "use fewer")
    remedy = "reduce the state, members, window, forecast or diagnostics"
    check_limit("method", "the memory in bytes", memory_bytes(spec), limits.memory_bytes, remedy)
