"""A model as kernels meet it: function pointers, with the numbers that they need."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dacore.kernels.arrays import Indices, Matrix, Random, Stack, Vector
from dacore.kernels.jit import kernel, pointer, routine
from dacore.kernels.lanes import Number, moved
from dacore.kernels.roots import Root, root_times, size_of


class Stepping(NamedTuple):
    """An explicit Runge-Kutta scheme in which each stage uses only the one before.

    k_s = f(x_s),  x_0 = x,  x_(s+1) = x + lead[s] k_s,  and the step is x + sum weight[s] k_s.
    A map is one stage of weight 1, without the leading x.
    """

    parameters: Vector  # if `timed`, followed by the clock, in steps, and the stage's time
    lead: Vector  # both include dt; the last lead is zero
    weight: Vector
    substeps: int
    cells: int
    work: Matrix
    columns: int = 1  # cells along the grid's last axis
    dt: float = 1.0
    timed: bool = False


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


def kernels_from(halo: int, *functions: Any) -> Kernels:
    """From plain functions, in the order of the fields."""
    pointers: Any = (pointer(function, allocates=False) for function in functions)
    return Kernels(halo, *pointers)


class Dynamics(NamedTuple):
    stepping: Stepping
    advance: Advance
    noise: Root  # Q^1/2; empty without model noise
    conserved: Indices  # variables whose noise has no domain mean
    non_negative: Indices  # variables that are clipped at zero
    draws: Matrix  # scratch, (2, state)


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
    scheme.parameters[-1] = time
    return time


@routine(inline=True)
def carried(x: tuple[Number, ...], is_map: bool) -> Any:
    """What a step adds its stages to. For a map it is x - x, which does not forget an overflow."""
    return moved(x, -1.0, x) if is_map else x


@routine(allocates=False)
def clip(model: Dynamics, x: Matrix) -> None:
    """Lift variables that cannot be negative to zero. NaN stays."""
    cells = model.stepping.cells
    for variable in model.non_negative:
        for i in range(variable * cells, (variable + 1) * cells):
            for member in range(x.shape[1]):
                if x[i, member] < 0.0:
                    x[i, member] = 0.0


@routine(allocates=False)
def _add_noise(model: Dynamics, x: Matrix, random: Random) -> None:
    cells, white, noise = model.stepping.cells, model.draws[0], model.draws[1]
    for member in range(x.shape[1]):
        for i in range(len(white)):
            white[i] = random.standard_normal()
        root_times(model.noise, white, noise)
        for variable in model.conserved:
            field, mean = noise[variable * cells : (variable + 1) * cells], 0.0
            for value in field:
                mean += value / cells
            for i in range(cells):
                field[i] -= mean
        for i in range(len(noise)):
            x[i, member] += noise[i]


@routine(allocates=False)
def forecast(model: Dynamics, x: Matrix, steps: int) -> None:
    """Advance each column of x without noise."""
    if len(model.non_negative) == 0:
        model.advance(x, steps, model.stepping)
        return
    for _ in range(steps):
        model.advance(x, 1, model.stepping)
        clip(model, x)


@routine(allocates=False)
def simulate(model: Dynamics, x: Matrix, steps: int, random: Random) -> None:
    """Advance each column of x, adding its own draw of the model noise after every step."""
    if size_of(model.noise) == 0:
        forecast(model, x, steps)
        return
    for _ in range(steps):
        model.advance(x, 1, model.stepping)
        _add_noise(model, x, random)
        clip(model, x)


@kernel
def sample_path(model: Dynamics, x: Matrix, steps: Indices, random: Random, means: Matrix) -> None:
    """Simulate x over consecutive intervals, recording the mean of its columns after each."""
    for k in range(len(steps)):
        simulate(model, x, steps[k], random)
        for i in range(len(x)):
            total = 0.0
            for member in range(x.shape[1]):
                total += x[i, member]
            means[k, i] = total / x.shape[1]
