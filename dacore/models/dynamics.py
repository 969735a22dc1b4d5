"""A model as kernels meet it: function pointers, with the numbers that they need."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dacore.compiler.callbacks import NO_CALLBACK, InPython, is_given
from dacore.compiler.jit import kernel, pointer, routine
from dacore.compiler.pulses import forecast_pulse, pulse
from dacore.compiler.sharing import portion, share
from dacore.expressions.pointwise import NO_FORMULA, Formula, gather
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Array, IndexRows, Indices, Matrix, Random, Stack, Vector
from dacore.kernels.draws import draw_normals
from dacore.kernels.lanes import WIDTH, Number, load_first, moved, store_first
from dacore.kernels.linalg import copy, fill, scale
from dacore.kernels.roots import Root, root_times, size_of
from dacore.models.inputs import NO_INPUTS, set_stage_time

SCRATCH = 2**18  # numbers, beyond which a row of `work` weighs on the memory
_WORK_PER_THREAD = 50_000  # elements times steps
_MEMBERS_AT_ONCE = 256
_STRETCH = 2**22  # the same, between two pulses
_LEAST_STRETCH = 16  # steps, as a group of members enters the cache once for each stretch


class Stepping(NamedTuple):
    """An explicit Runge-Kutta scheme in which each stage uses only the one before.

    k_s = f(x_s),  x_0 = x,  x_(s+1) = x + lead[s] k_s,  and the step is x + sum weight[s] k_s.
    A map is one stage of weight 1, without the leading x.
    """

    parameters: Vector  # if `timed`, followed by the inputs, the clock in steps, and the time
    lead: Vector  # both include dt; the last lead is zero
    weight: Vector
    substeps: int
    cells: int
    work: Matrix
    columns: int = 1  # cells along the grid's last axis
    dt: float = 1.0
    timed: bool = False
    inputs: Matrix = NO_INPUTS
    propagator: InPython = NO_CALLBACK  # of a model that is not compiled; see `models.python`


# What a propagator is called for
ADVANCE, TANGENT, ADJOINT, RESAMPLED, SLOPES, WINDOW, WINDOW_TANGENT, WINDOW_ADJOINT = range(8)
WINDOW_GRADIENT = 8


# advance(x: (state, member), steps, stepping), in place and without noise
Advance = Callable[[Matrix, int, Stepping], None]
# trace(x, stages: (step, stage, width), stepping) advances x and records each stage's state.
# tangent and adjoint take the same arguments, and apply M or M' about those stages in place.
Sweep = Callable[[Vector, Stack, Stepping], None]


class Kernels(NamedTuple):
    """What a model compiles to. The sweeps are None for a model without an adjoint."""

    halo: int  # the farthest neighbour that a kernel reads
    advance: Advance
    trace: Sweep | None = None
    tangent: Sweep | None = None
    adjoint: Sweep | None = None
    line_halo: int = 0  # the same along the first of two axes
    derived: int = 0  # fields that it keeps beside the variables
    divisible: bool = False  # whether members may be stepped in groups, and on several threads


def kernels_from(halo: int, *functions: Any) -> Kernels:
    """From plain functions, in the order of the fields."""
    pointers: Any = (pointer(function, allocates=False) for function in functions)
    return Kernels(halo, *pointers)._replace(divisible=True)


# The columns of `Dynamics.estimated`: a parameter's place among the model's, whether the state
# holds its logarithm, the deviation of its prior in the state, that of its random walk, its
# bounds in the state, and whether it differs from cell to cell. Then it has no place.
SLOT, LOGARITHMIC, PRIOR_STD, DRIFT, LOWEST, HIGHEST, IS_FIELD = range(7)
NO_SLOT = -1  # of a parameter that only the observation operator uses


class Dynamics(NamedTuple):
    """A model as a method's kernel takes it, for `forecast` and `clip`. See `Model.dynamics`."""

    stepping: Stepping
    advance: Advance
    noise: Root  # Q^1/2; empty without model noise
    conserved: Indices  # variables whose noise has no domain mean
    non_negative: Indices  # variables whose bounds the model itself sets at zero
    draws: Matrix  # scratch, (2, state)
    bounds: Matrix = np.zeros((0, 3))  # a row for each bounded variable: its number, low and high
    estimated: Matrix = np.zeros((0, 7))  # a row for each parameter whose field follows the state
    column: Matrix = np.zeros((0, 1))  # scratch for one member, without those fields
    group: int = 0  # members of a large ensemble to step at a time, which then stay in the cache
    group_width: int = 0  # of the `work` that they need
    takes_whole_intervals: bool = False  # as in `Model`
    accumulated: Indices = np.zeros(0, np.int64)  # variables that start again from zero
    resets: Indices = np.zeros(0, np.int64)  # at these steps, and then at their last interval
    noise_formula: Formula = NO_FORMULA  # which multiplies the noise of each variable
    noise_sources: IndexRows = np.zeros((0, 0), np.int64)  # its inputs, for each element
    member_noise: Matrix = np.zeros((0, 0))  # a further factor for each element of each member


class Linearisation(NamedTuple):
    stepping: Stepping
    trace: Sweep
    tangent: Sweep
    adjoint: Sweep


@routine(inline=True)
def set_clock(scheme: Stepping, step: int) -> None:
    """Say at which step the next forecast starts. The clock then runs on by itself."""
    if scheme.timed:
        scheme.parameters[-2] = step


@routine(inline=True)
def enter_stage(scheme: Stepping, taken: int, s: int) -> float:
    """Set the time to that of stage s, `taken` substeps after the clock."""
    whole, part = divmod(taken, scheme.substeps)
    steps = scheme.parameters[-2] + whole + part / scheme.substeps
    time: float = steps * scheme.dt + scheme.lead[s - 1]
    set_stage_time(scheme.parameters, scheme.inputs, time, steps * scheme.dt)
    return time


@routine(inline=True)
def carried(x: tuple[Number, ...], is_map: bool) -> Any:
    """What a step adds its stages to. For a map it is x - x, which does not forget an overflow."""
    return moved(x, -1.0, x) if is_map else x


@routine(allocates=False)
def _limit(field: Matrix, low: float, high: float) -> None:
    """NaN stays, and so does an overflow."""
    for i in range(field.size):
        value = field.flat[i]
        if value < low or value > high:
            field.flat[i] = min(max(value, low), high) + (value - value)


@routine(allocates=False)
def _hold_bounds(model: Dynamics, x: Matrix) -> None:
    cells = model.stepping.cells
    for k in range(len(model.bounds)):
        first = int(model.bounds[k, 0]) * cells
        _limit(x[first : first + cells], model.bounds[k, 1], model.bounds[k, 2])


@routine(inline=True)
def parameter_row(model: Dynamics, k: int) -> int:
    """The first row of the field that stands for estimated parameter k."""
    return len(model.column) + k * model.stepping.cells


@routine(allocates=False)
def pool_parameters(model: Dynamics, x: Matrix) -> None:
    """A parameter has no position, so its field takes its mean. A uniform one keeps its bits."""
    cells = model.stepping.cells
    for k in range(len(model.estimated) if cells > 1 else 0):
        field = x[parameter_row(model, k) : parameter_row(model, k + 1)]
        for member in range(0 if model.estimated[k, IS_FIELD] else x.shape[1]):
            first, excess = field[0, member], 0.0
            for i in range(cells):
                excess += field[i, member] - first
            for i in range(cells):
                field[i, member] = first + excess / cells


@routine(allocates=False, apart=True)
def clip(model: Dynamics, x: Matrix) -> None:
    """Make states of what an analysis has left: within the bounds, and one value a parameter."""
    _hold_bounds(model, x)
    pool_parameters(model, x)
    for k in range(len(model.estimated)):
        field = x[parameter_row(model, k) : parameter_row(model, k + 1)]
        _limit(field, model.estimated[k, LOWEST], model.estimated[k, HIGHEST])


@routine(inline=True)
def set_parameter(model: Dynamics, scheme: Stepping, k: int, in_state: float) -> None:
    if in_state < model.estimated[k, LOWEST]:
        in_state = model.estimated[k, LOWEST]
    elif in_state > model.estimated[k, HIGHEST]:
        in_state = model.estimated[k, HIGHEST]
    value = math.exp(in_state) if model.estimated[k, LOGARITHMIC] else in_state
    if model.estimated[k, SLOT] != NO_SLOT:
        scheme.parameters[int(model.estimated[k, SLOT])] = value


@routine(inline=True)
def drift_of(model: Dynamics, k: int, in_state: float) -> float:
    """The std of one cycle's random walk, in what the state holds."""
    drift: float = model.estimated[k, DRIFT]
    if model.estimated[k, LOGARITHMIC] and drift > 0.0:
        return math.sqrt(math.log1p((drift / math.exp(in_state)) ** 2))
    return drift


@routine(allocates=False)
def _copy_columns(source: Matrix, first: int, target: Matrix, at: int, count: int) -> None:
    for i in range(min(len(source), len(target))):
        for j in range(0, count, WIDTH):
            values = load_first(source[i], first + j, count - j)
            store_first(target[i], at + j, count - j, values)


@routine(apart=True)
def _advance_groups(part: int, parts: int, model: Dynamics, x: Matrix, steps: int) -> None:
    """Members that have parameters of their own go one at a time."""
    shared, lead, weight, substeps, cells, work, columns, dt, timed, inputs, python = model.stepping
    if part > 0 or model.group_width > SCRATCH:  # a huge one is then free during the analysis
        work = zeros((len(work), model.group_width))
    parameters = empty(len(shared))  # its own, as they hold the clock
    scheme = Stepping(
        parameters, lead, weight, substeps, cells, work, columns, dt, timed, inputs, python
    )
    size, group = (len(model.column), 1) if len(model.estimated) > 0 else (len(x), model.group)
    (start, stop), room = portion(x.shape[1], part, parts), empty(size * group)
    for first in range(start, stop, group):
        copy(shared, parameters)
        for k in range(len(model.estimated)):
            set_parameter(model, scheme, k, x[parameter_row(model, k), first])
        count = min(group, stop - first)
        members = room[: size * count].reshape(size, count)
        _copy_columns(x, first, members, 0, count)
        model.advance(members, steps, scheme)
        _copy_columns(members, 0, x, first, count)


@routine
def propagate(scheme: Stepping, x: Matrix, steps: int, parameters: Matrix, random: Any) -> None:
    """Hand x to the propagator. `parameters` has one column, or one for each member."""
    if steps > 0:
        scheme.propagator(x, ADVANCE, steps, parameters, int(scheme.parameters[-2]), random)
        scheme.parameters[-2] += steps


@routine
def _propagate_members(model: Dynamics, x: Matrix, steps: int, random: Any) -> None:
    """All at once, each with its own estimated parameters."""
    scheme, estimates = model.stepping, len(model.estimated) > 0
    parameters = empty((len(scheme.parameters) - 2, x.shape[1] if estimates else 1))
    for member in range(parameters.shape[1]):
        for k in range(len(model.estimated)):
            if not model.estimated[k, IS_FIELD]:
                set_parameter(model, scheme, k, x[parameter_row(model, k), member])
        for k in range(len(parameters)):
            parameters[k, member] = scheme.parameters[k]
    propagate(scheme, x, steps, parameters, random)


@routine(apart=True)
def _tell_parents(scheme: Stepping, parents: Indices) -> None:
    scheme.propagator(parents, RESAMPLED, int(scheme.parameters[-2]))


@routine(inline=True)
def note_parents(model: Dynamics, parents: Indices) -> None:
    """After resampling, so that whatever a model keeps beside the state follows the members."""
    if is_given(model.stepping.propagator):
        _tell_parents(model.stepping, parents)


@routine(inline=True)
def stops_in(model: Dynamics, steps: int) -> int:
    """How many states of a trajectory lie in an interval of that many steps, with its end."""
    return min(steps, 1) if model.takes_whole_intervals else steps


@routine(apart=True)
def _advance_outside(model: Dynamics, x: Matrix, steps: int) -> None:
    _propagate_members(model, x, steps, None)


@routine(allocates=False)
def _advance_freely(model: Dynamics, x: Matrix, steps: int) -> None:
    if is_given(model.stepping.propagator):
        _advance_outside(model, x, steps)
        return
    if len(model.estimated) == 0 and model.group == 0:
        model.advance(x, steps, model.stepping)
        return
    threads = min(x.shape[1], x.size * steps // _WORK_PER_THREAD) if model.group > 0 else 1
    share(threads, _advance_groups, model, x, steps)
    if model.stepping.timed:
        model.stepping.parameters[-2] += steps


@routine(allocates=False)
def _steps_to_reset(model: Dynamics, step: int) -> int:
    resets = model.resets
    if step > resets[-1]:
        return int((resets[-1] - step) % (resets[-1] - resets[-2]))
    early, late = -1, len(resets) - 1
    while late - early > 1:
        middle = (early + late) // 2
        early, late = (middle, late) if resets[middle] < step else (early, middle)
    return int(resets[late] - step)


@routine(allocates=False)
def restart_sums(model: Dynamics, step: int, x: Array) -> None:
    """Before this step, if it follows an observation time. x is a state, or (state, member)."""
    if len(model.accumulated) > 0 and _steps_to_reset(model, step) == 0:
        for variable in model.accumulated:
            fill(x[variable * model.stepping.cells : (variable + 1) * model.stepping.cells], 0.0)


@routine(allocates=False, apart=True)
def _advance_with_sums(model: Dynamics, x: Matrix, steps: int) -> None:
    while steps > 0:
        step = int(model.stepping.parameters[-2])
        restart_sums(model, step, x)
        stretch = min(steps, 1 + _steps_to_reset(model, step + 1))
        _advance_freely(model, x, stretch)
        steps -= stretch


@routine(inline=True)
def _advance(model: Dynamics, x: Matrix, steps: int) -> None:
    if len(model.accumulated) > 0:
        _advance_with_sums(model, x, steps)
    else:
        _advance_freely(model, x, steps)


@routine(inline=True)
def has_noise_formulas(model: Dynamics) -> bool:
    return len(model.noise_sources) > 0


@routine(apart=True)
def noise_factors(model: Dynamics, x: Matrix, member: int, step: int, out: Vector) -> None:
    """The formulas' values for each element of a member, which has just reached this step."""
    scheme, inputs = model.stepping, empty(model.noise_sources.shape[1])
    if scheme.timed:
        set_stage_time(scheme.parameters, scheme.inputs, step * scheme.dt, (step - 1) * scheme.dt)
    for k in range(len(model.estimated)):
        set_parameter(model, scheme, k, x[parameter_row(model, k), member])
    for i in range(len(model.noise_sources)):
        gather(model.noise_sources[i], x, member, inputs)
        out[i] = model.noise_formula(i // scheme.cells, inputs, scheme.parameters, inputs[:0])


@routine(allocates=False, apart=True)
def _add_noise(model: Dynamics, x: Matrix, steps: int, random: Random) -> None:
    """A draw from N(0, steps Q) for each member."""
    cells, white, noise = model.stepping.cells, model.draws[0], model.draws[1]
    if has_noise_formulas(model):
        _hold_bounds(model, x)
    for member in range(x.shape[1]):
        draw_normals(random, white)
        root_times(model.noise, white, noise)
        if has_noise_formulas(model):
            step = int(model.stepping.parameters[-2]) if model.stepping.timed else 0
            noise_factors(model, x, member, step, white)
            for i in range(len(noise)):
                noise[i] *= white[i]
        for i in range(len(model.member_noise)):
            noise[i] *= model.member_noise[i, member]
        for variable in model.conserved:
            field, mean = noise[variable * cells : (variable + 1) * cells], 0.0
            for value in field:
                mean += value / cells
            for i in range(cells):
                field[i] -= mean
        if steps > 1:
            scale(noise, math.sqrt(steps))
        for i in range(len(noise)):
            x[i, member] += noise[i]


@routine(apart=True)
def _add_independent_noise(deviations: Vector, x: Matrix, random: Random) -> None:
    """The same draws for a short state, taken for many members at once."""
    size, white = len(x), empty(len(x) * _MEMBERS_AT_ONCE)
    for first in range(0, x.shape[1], _MEMBERS_AT_ONCE):
        count = min(_MEMBERS_AT_ONCE, x.shape[1] - first)
        draw_normals(random, white[: size * count])
        for i in range(size):
            row, std = x[i, first:], deviations[i]
            for member in range(count):
                row[member] += std * white[np.uint64(member * size + i)]


@routine(inline=True)
def _stretch_of(model: Dynamics, x: Matrix, steps: int) -> int:
    """How many of these steps to take in one call of the model."""
    if len(model.bounds) > 0 and not model.takes_whole_intervals:
        return 1
    if x.size * steps <= _STRETCH or is_given(model.stepping.propagator):
        return steps
    return max(_STRETCH // x.size, _LEAST_STRETCH)


@routine(allocates=False)
def forecast(model: Dynamics, x: Matrix, steps: int) -> None:
    """Advance each column of x without noise."""
    done, stretch = 0, _stretch_of(model, x, steps)
    while done < steps:
        forecast_pulse(done, steps)
        _advance(model, x, min(stretch, steps - done))
        if len(model.bounds) > 0:
            _hold_bounds(model, x)
        done += stretch


@routine(apart=True)
def _simulate_outside(model: Dynamics, x: Matrix, steps: int, random: Random) -> None:
    is_noisy = size_of(model.noise) > 0
    acts_on_steps = (is_noisy or len(model.bounds) > 0) and not model.takes_whole_intervals
    stride = 1 if acts_on_steps else max(steps, 1)
    for done in range(0, steps, stride):
        forecast_pulse(done, steps)
        _propagate_members(model, x, stride, random)
        if is_noisy:
            _add_noise(model, x, stride, random)
        _hold_bounds(model, x)


@routine(allocates=False, apart=True)
def simulate(model: Dynamics, x: Matrix, steps: int, random: Random) -> None:
    """Advance each column of x, adding its own draw of the model noise after every step."""
    if is_given(model.stepping.propagator):
        _simulate_outside(model, x, steps, random)
        return
    if size_of(model.noise) == 0:
        forecast(model, x, steps)
        return
    is_plain = not (has_noise_formulas(model) or len(model.member_noise) or len(model.conserved))
    are_many = is_plain and len(model.noise.entries) == size_of(model.noise) == len(x) < x.shape[1]
    for done in range(steps):
        forecast_pulse(done, steps)
        _advance(model, x, 1)
        if are_many:
            _add_independent_noise(model.noise.entries, x, random)
        else:
            _add_noise(model, x, 1, random)
        _hold_bounds(model, x)


@kernel
def sample_path(model: Dynamics, x: Matrix, steps: Indices, random: Random, means: Matrix) -> None:
    """Simulate x over consecutive intervals, recording the mean of its columns after each."""
    for k in range(len(steps)):
        pulse(k, len(steps))
        simulate(model, x, steps[k], random)
        for i in range(len(x)):
            total = 0.0
            for member in range(x.shape[1]):
                total += x[i, member]
            means[k, i] = total / x.shape[1]
