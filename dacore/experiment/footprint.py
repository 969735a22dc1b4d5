"""The memory and output of a run, estimated before anything is allocated."""

from typing import TYPE_CHECKING

import numpy as np

from dacore.experiment.sections import QUANTILES
from dacore.methods.mcmc.method import MCMC
from dacore.spec.limits import Limits, check_limit
from dacore.spec.paths import filter_path

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_WAYPOINTS_OF_RUN, _WAYPOINTS_OF_STUDY = 2**25, 2**28  # bytes


def numbers_per_cycle(spec: "Spec") -> int:
    """What the driver holds for each cycle of a block."""
    size, network = spec.working_layout.size, spec.observations
    numbers = (
        8 * size + 8 * (spec.timeline.capacity if spec.timeline else spec.observable.size) + 40
    )
    numbers += 6 * len(spec.regions) + sum(
        kind.block_numbers(spec) for kind in spec.diagnostic_kinds
    )
    if not spec.correspondence.has_same_state:
        numbers += spec.correspondence.nature.size * (
            spec.most_stops + 1 if spec.truth_at_every_step else 1
        )
    if network.operator or network.outlier_threshold or spec.estimate or not spec.has_truth:
        numbers += 12 * spec.observable.size
    numbers += 80 * spec.observed * spec.has_coordinates
    if spec.has_laws:
        numbers += 40 * spec.observable.size + 40 * spec.observed
    if network.moves and network.error and not network.error.is_diagonal:
        numbers += network.error.entries(spec.observed)  # a new factor in every cycle
    if spec.diagnostic_kinds:
        numbers += 8 * spec.observed
    if any(kind.wants_members(spec) for kind in spec.diagnostic_kinds):
        numbers += 3 * size * spec.method.ensemble_size
    if any(kind.reads_trajectory for kind in spec.diagnostic_kinds):
        numbers += 3 * size * spec.most_stops
    return numbers


def _frames(spec: "Spec", window: int) -> int:
    """What stepping takes beyond the state's own size, which the method has counted."""
    states = 5 * (spec.method.ensemble_size + 2 + (spec.forecast_leads or 0))
    linearises = spec.method.is_windowed or not spec.method.ensemble_size
    stages = 4 * window * spec.longest_interval * linearises * spec.model.has_adjoint
    return (states + stages) * (spec.model.padded_size() - spec.layout.size)


def _operator(spec: "Spec", window: int) -> int:
    """The predicted rows of the ensemble, the operator's table of inputs, and its Jacobians."""
    if (quantities := spec.working_quantities) is None:
        return 0
    rows, inputs = quantities.layout.size, quantities.most_inputs
    return (
        rows * (4 * spec.method.ensemble_size + 3 * inputs) + (window + 1) * spec.observed * inputs
    )


def _inputs(spec: "Spec") -> int:
    """Each compiled copy of the model holds a table of all series at all their times."""
    inputs = spec.model.named_inputs().values()
    return 8 * (len(inputs) + 1) * sum(len(one.times or ()) for one in inputs)


def given_numbers(spec: "Spec") -> int:
    """About how many it holds from files and tables."""
    tables = (
        spec.truth_table and spec.truth_table.states,
        spec.initial_states and spec.initial_states.values,
    )
    observations = spec.timeline.starts[-1] * (1 + 3 * spec.has_coordinates) if spec.timeline else 0
    return int(
        observations + _inputs(spec) + sum(np.size(one) for one in tables if one is not None)
    )


def _leads(spec: "Spec") -> int:
    """The states of the final forecast."""
    return -(-spec.forecast_steps // (spec.usual_interval if spec.has_programs else 1))


def _state(spec: "Spec") -> int:
    """About what is saved for `resume`."""
    return _assimilation(spec) if spec.output.state and not spec.method.takes_whole_record else 0


def _assimilation(spec: "Spec") -> int:
    method, size = spec.method, spec.working_layout.size
    ensembles = 1 + spec.revised_steps + (method.is_windowed or method.looks_back > 0)
    has_covariance = method.has_spread and not method.ensemble_size
    columns = size if has_covariance else (method.ensemble_size + 3) * ensembles
    return (
        size * (columns + 1)
        + spec.correspondence.nature.size
        + sum(kind.held_numbers(spec) for kind in spec.diagnostic_kinds)
        + 7 * spec.method.window_length * spec.observed
    )


def memory_bytes(spec: "Spec") -> int:
    layout, method, observed = spec.working_layout, spec.method, spec.observed
    size = spec.layout.size
    window = min(spec.method.window_length, spec.length)
    numbers = method.workspace(layout, observed, window, spec.most_stops)
    numbers += window * numbers_per_cycle(spec) + _frames(spec, window) + _operator(spec, window)
    # The forecast, the truth, their difference, and the copies that storing them makes
    ahead = (14 + 4 * len(QUANTILES) * spec.forecasts_ensemble) * _leads(spec)
    numbers += layout.size * (ahead + len(spec.regions))
    numbers += 6 * sum(kind.held_numbers(spec) for kind in spec.diagnostic_kinds)
    if spec.nature and not spec.correspondence.has_same_state:
        numbers += (12 + _leads(spec)) * spec.nature.padded_size()
    numbers += _inputs(spec) + (spec.initial_states.values.size if spec.initial_states else 0)
    numbers += 4 * len(spec.field_priors) * layout.cells * method.ensemble_size
    numbers += 30 * layout.cells * (bool(layout.mesh) or spec.has_coordinates)
    numbers += _state(spec) + (sum(map(np.size, spec.origin.arrays.values())) if spec.origin else 0)
    for covariance in (spec.initial.covariance, vars(method).get("background"), spec.model.noise):
        numbers += covariance.entries(size) if covariance else 0
    if spec.truth.model and spec.nature and spec.nature.noise:
        numbers += spec.nature.noise.entries(spec.correspondence.nature.size)
    if spec.truth.observations and (real := spec.truth.observations.error):
        numbers += real.entries(len(spec.observed_elements))
    if (error := spec.observations.error) and not error.is_diagonal:
        numbers += (window + 1) * error.entries(observed)
    return 8 * numbers


def output_bytes(spec: "Spec") -> int:
    """Before compression."""
    size, fields = spec.layout.size, spec.output.fields
    if not fields:
        return 8 * _state(spec)
    states = {"analysis", "background", "truth", "observations"}.intersection(fields)
    row = 10 + size * (len(states) + 2 * ("spread" in fields and spec.method.has_spread))
    if spec.observations.operator and "observations" in fields:
        row += 4 * spec.observable.size
    if "observations" in fields:
        row += spec.observable.size * (
            bool(spec.observations.outlier_threshold) + 2 * spec.has_laws + (not spec.has_truth)
        )
        row += 7 * spec.observed * spec.has_coordinates
    row, once = row + 5 * len(spec.estimate or ()), 0
    if "extras" in fields:
        row += sum(kind.output_numbers(spec) for kind in spec.diagnostic_kinds)
        once = ((2 + len(QUANTILES) * spec.forecasts_ensemble) * size + 3) * _leads(spec)
        once += 2 * size + len(spec.field_priors) * spec.layout.cells * (
            spec.method.ensemble_size + 4
        )
        once += sum(kind.final_numbers(spec) for kind in spec.diagnostic_kinds)
        if isinstance(spec.method, MCMC):
            once += spec.method.chains * spec.method.draws * (len(spec.estimate or ()) + size)
    return 8 * (row * (spec.length // spec.output.every) + once + _state(spec))


def waypoint_room(spec: "Spec", runs: int) -> int:
    """The bytes in which a server may keep states along each of that many runs, for replays."""
    if spec.has_programs or spec.method.takes_whole_record:
        return 0
    return min(_WAYPOINTS_OF_RUN, _WAYPOINTS_OF_STUDY // runs)


def waypoint_bytes(spec: "Spec", runs: int, seconds: float) -> int:
    """Of a run that computes for that long. It keeps one with each checkpoint."""
    return min(8 * _assimilation(spec) * int(seconds / 5), waypoint_room(spec, runs))


def check_footprint(spec: "Spec", limits: Limits) -> None:
    members = spec.method.ensemble_size
    field = filter_path(vars(spec.method), "members")
    check_limit(field, "the number of members", members, limits.members, "use fewer")
    remedy = "reduce model.size, or the members, window, lag, forecast or diagnostics"
    field = "model.size" if len(spec.layout.grid.shape) > 1 else "method"
    check_limit(field, "the memory in bytes", memory_bytes(spec), limits.memory_bytes, remedy)
