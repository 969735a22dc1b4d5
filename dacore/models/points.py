"""Runge-Kutta stepping, with its tangent and adjoint, for a model of a few scalar variables.

The model gives functions of tuples:

    tendency(x, p)      f(x)
    tangent(x, dx, p)   f'(x) dx
    adjoint(x, g, p)    f'(x)' g
"""

from collections.abc import Callable
from typing import Any

from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.jit import routine, specialised
from dacore.kernels.lanes import WIDTH, Number, moved, read_state, widened, write_state
from dacore.models.dynamics import Kernels, Stepping, carried, enter_stage, kernels_from
from dacore.models.inputs import set_time

State = tuple[Number, ...]
Tendency = Callable[[State, Vector], State]
Derivative = Callable[[State, State, Vector], State]


def point_kernels(
    size: int,
    tendency: Tendency,
    tangent: Derivative,
    adjoint: Derivative,
    *,
    is_map: bool = False,
    timed: bool = False,
) -> Kernels:
    zero = (0.0,) * size
    named = specialised(tendency, size, is_map, timed)

    @routine(inline=True)
    def integrate(x: State, steps: int, scheme: Stepping) -> Any:
        for step in range(steps * scheme.substeps):
            stage, result = x, carried(x, is_map)
            for s in range(len(scheme.weight)):
                if timed:
                    enter_stage(scheme, step, s)
                rates = tendency(stage, scheme.parameters)
                result = moved(result, scheme.weight[s], rates)
                stage = moved(x, scheme.lead[s], rates)
            x = result
        return x

    @named
    def advance(x: Matrix, steps: int, scheme: Stepping) -> None:
        members, group = x.shape[1], scheme.work[0]
        if members == 1:
            write_state(x, 0, 1, integrate(read_state(x, 0, 1, zero), steps, scheme))
        for first in range(0, members if members > 1 else 0, WIDTH):
            for i in range(size):
                for lane in range(WIDTH):
                    group[i * WIDTH + lane] = x[i, min(first + lane, members - 1)]
            start = read_state(group, 0, WIDTH, widened(zero))
            write_state(group, 0, WIDTH, integrate(start, steps, scheme))
            for i in range(size):
                for lane in range(min(WIDTH, members - first)):
                    x[i, first + lane] = group[i * WIDTH + lane]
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
                    set_time(scheme.parameters, scheme.inputs, stages[step, s, -1])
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
                    set_time(scheme.parameters, scheme.inputs, stages[step, s, -1])
                to_rates = moved(moved(zero, scheme.weight[s], after), scheme.lead[s], to_stage)
                x = read_state(stages[step, s], 0, 1, zero)
                to_stage = adjoint(x, to_rates, scheme.parameters)
                before = moved(before, 1.0, to_stage)
            after = before
        write_state(sensitivity, 0, 1, after)

    return kernels_from(0, advance, trace, forward, backward)
