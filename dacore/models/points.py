"""Runge-Kutta stepping, with its tangent and adjoint, for a model of a few scalar variables.

The model gives functions of tuples:

    tendency(x, p)      f(x)
    tangent(x, dx, p)   f'(x) dx
    adjoint(x, g, p)    f'(x)' g
"""

from collections.abc import Callable
from typing import Any

from dacore.compiler.jit import routine, specialised
from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.lanes import (
    WIDTH,
    Number,
    load,
    load_first,
    moved,
    padded,
    read_state,
    store,
    store_first,
    widened,
    write_state,
)
from dacore.models.dynamics import Kernels, Stepping, carried, enter_stage, kernels_from
from dacore.models.inputs import set_stage_time

State = tuple[Number, ...]
"""The values of a model's few variables, each a float or Lanes."""
Tendency = Callable[[State, Vector], State]
Derivative = Callable[[State, State, Vector], State]


@routine(allocates=False, apart=True)
def _move_groups(x: Matrix, first: int, groups: Matrix, back: bool) -> int:
    """Between members from `first` on and rows of Lanes. Returns how many rows they take."""
    count = min(padded(x.shape[1] - first) // WIDTH, len(groups))
    for k in range(count):
        member = first + k * WIDTH
        for i in range(len(x)):
            if back:
                store_first(x[i], member, x.shape[1] - member, load(groups[k], i * WIDTH))
            else:
                store(groups[k], i * WIDTH, load_first(x[i], member, x.shape[1] - member))
    return int(count)


def point_kernels(
    size: int,
    tendency: Tendency,
    tangent: Derivative,
    adjoint: Derivative,
    *,
    is_map: bool = False,
    timed: bool = False,
) -> Kernels:
    """The kernels of a model of `size` scalar variables, from its three routines."""
    zero = (0.0,) * size
    named = specialised(tendency, size, is_map, timed)

    @routine(inline=True)
    def stepped(x: State, step: int, scheme: Stepping) -> Any:
        stage, result = x, carried(x, is_map)
        for s in range(len(scheme.weight)):
            if timed:
                enter_stage(scheme, step, s)
            rates = tendency(stage, scheme.parameters)
            result = moved(result, scheme.weight[s], rates)
            stage = moved(x, scheme.lead[s], rates)
        return result

    @named
    def advance(x: Matrix, steps: int, scheme: Stepping) -> None:
        """A step must wait for the one before, so several groups of members take turns."""
        members, groups = x.shape[1], scheme.work
        if members == 1:
            state = read_state(x, 0, 1, zero)
            for step in range(steps * scheme.substeps):
                state = stepped(state, step, scheme)
            write_state(x, 0, 1, state)
        for first in range(0, members if members > 1 else 0, len(groups) * WIDTH):
            count = _move_groups(x, first, groups, False)
            for step in range(steps * scheme.substeps):
                for k in range(count):
                    start = read_state(groups[k], 0, WIDTH, widened(zero))
                    write_state(groups[k], 0, WIDTH, stepped(start, step, scheme))
            _move_groups(x, first, groups, True)
        if timed:
            scheme.parameters[-2] += steps

    @named
    def trace(state: Vector, stages: Stack, scheme: Stepping) -> None:
        x = read_state(state, 0, 1, zero)
        for step in range(len(stages)):
            stage, result = x, carried(x, is_map)
            for s in range(len(scheme.weight)):
                write_state(stages[step, s], 0, 1, stage)
                if timed:
                    stages[step, s, -1] = enter_stage(scheme, step, s)
                rates = tendency(stage, scheme.parameters)
                result = moved(result, scheme.weight[s], rates)
                stage = moved(x, scheme.lead[s], rates)
            x = result
        write_state(state, 0, 1, x)
        if timed:
            scheme.parameters[-2] += len(stages)

    @named
    def forward(perturbation: Vector, stages: Stack, scheme: Stepping) -> None:
        dx = read_state(perturbation, 0, 1, zero)
        for step in range(len(stages)):
            stage, result = dx, carried(dx, is_map)
            for s in range(len(scheme.weight)):
                if timed:
                    time, start = stages[step, s, -1], stages[step, 0, -1]
                    set_stage_time(scheme.parameters, scheme.inputs, time, start)
                rates = tangent(read_state(stages[step, s], 0, 1, zero), stage, scheme.parameters)
                result = moved(result, scheme.weight[s], rates)
                stage = moved(dx, scheme.lead[s], rates)
            dx = result
        write_state(perturbation, 0, 1, dx)

    @named
    def backward(sensitivity: Vector, stages: Stack, scheme: Stepping) -> None:
        after = read_state(sensitivity, 0, 1, zero)
        for step in range(len(stages) - 1, -1, -1):
            before, to_stage = carried(after, is_map), zero
            for s in range(len(scheme.weight) - 1, -1, -1):
                if timed:
                    time, start = stages[step, s, -1], stages[step, 0, -1]
                    set_stage_time(scheme.parameters, scheme.inputs, time, start)
                to_rates = moved(moved(zero, scheme.weight[s], after), scheme.lead[s], to_stage)
                x = read_state(stages[step, s], 0, 1, zero)
                to_stage = adjoint(x, to_rates, scheme.parameters)
                before = moved(before, 1.0, to_stage)
            after = before
        write_state(sensitivity, 0, 1, after)

    return kernels_from(0, advance, trace, forward, backward)
