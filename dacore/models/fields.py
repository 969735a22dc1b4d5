"""Runge-Kutta stepping, with its tangent and adjoint, for fields on a periodic grid.

The model gives functions of a `Site`, which return one rate per variable at that site:

    tendency(x, p)      f(x)
    tangent(x, dx, p)   f'(x) dx
    adjoint(x, g, p)    f'(x)' g

Inside, a field is a flat run of (cell, member) values between copies of its periodic neighbours.
A neighbour is then a fixed distance away, and eight values are computed at once whether they are
cells or members.
"""

from collections.abc import Callable
from typing import NamedTuple

from dacore.kernels.arrays import Array, Matrix, Stack, Vector
from dacore.kernels.jit import inline, leaf, leaf_pointer, specialised
from dacore.kernels.lanes import WIDTH, Lanes, load, moved, read_state, widened, write_state
from dacore.kernels.linalg import copy
from dacore.models.dynamics import Kernels, Stepping


class Site(NamedTuple):
    buffer: Vector
    index: int  # type: ignore[assignment]
    span: int  # from one variable to the next
    members: int  # from one cell to the next


Tendency = Callable[[Site, Vector], tuple[Lanes, ...]]
Derivative = Callable[[Site, Site, Vector], tuple[Lanes, ...]]


@inline
def near(site: Site, variable: int, offset: int) -> Lanes:
    """The value of `variable`, `offset` cells to the right."""
    return load(site.buffer, site.index + variable * site.span + offset * site.members)


class Extent(NamedTuple):
    """Where a buffer holds the first variable, and how far on it holds the next."""

    start: int
    stop: int
    span: int


def span_of(cells: int, halo: int, members: int) -> int:
    """Spans near a multiple of 4 kB would crowd every variable into the same sets of the cache."""
    return ((cells + 2 * halo) * members + WIDTH) | (72 if members > 1 else 0)


_span_of = inline(span_of)


@inline
def _extent(cells: int, halo: int, members: int) -> Extent:
    return Extent(halo * members, (halo + cells) * members, _span_of(cells, halo, members))


@inline
def _wrap(buffer: Vector, variables: int, at: Extent) -> None:
    length = at.stop - at.start
    for base in range(0, variables * at.span, at.span):
        left, right = base + at.start - 1, base + at.stop
        for k in range(at.start):
            buffer[left - k] = buffer[left - k + length]
            buffer[right + k] = buffer[right + k - length]


@leaf
def _unpack(x: Array, buffer: Vector, variables: int, at: Extent) -> None:
    length = at.stop - at.start
    for variable in range(variables):
        field = buffer[variable * at.span + at.start :]
        for k in range(length):
            field[k] = x.flat[variable * length + k]
    _wrap(buffer, variables, at)


@leaf
def _pack(buffer: Vector, x: Array, variables: int, at: Extent) -> None:
    length = at.stop - at.start
    for variable in range(variables):
        field = buffer[variable * at.span + at.start :]
        for k in range(length):
            x.flat[variable * length + k] = field[k]


def field_kernels(
    variables: int,
    halo: int,
    tendency: Tendency,
    tangent: Derivative | None = None,
    adjoint: Derivative | None = None,
) -> Kernels:
    """`halo` is the largest offset that any of the three functions passes to `near`."""
    zero = (0.0,) * variables
    own = specialised(tendency)

    @inline
    @own
    def combine(
        rates: Lanes, k: int, s: int, x: Vector, stage: Vector, at: Extent, scheme: Stepping
    ) -> None:
        """Add stage s to the step's sum, and write the next stage, or after the last the new x."""
        sums = scheme.work[3]
        start = read_state(x, k, at.span, widened(zero))
        so_far = start if s == 0 else read_state(sums, k, at.span, start)
        if s == len(scheme.weight) - 1:
            write_state(x, k, at.span, moved(so_far, scheme.weight[s], rates))
        else:
            write_state(sums, k, at.span, moved(so_far, scheme.weight[s], rates))
            write_state(stage, k, at.span, moved(start, scheme.lead[s], rates))

    @leaf_pointer
    @own
    def advance(ensemble: Matrix, steps: int, scheme: Stepping) -> None:
        members, x = ensemble.shape[1], scheme.work[0]
        at = _extent(scheme.cells, halo, members)
        _unpack(ensemble, x, variables, at)
        for _ in range(steps * scheme.substeps):
            source = x
            for s in range(len(scheme.weight)):
                target = scheme.work[1 + s % 2] if s < len(scheme.weight) - 1 else x
                for k in range(at.start, at.stop, WIDTH):
                    rates = tendency(Site(source, k, at.span, members), scheme.parameters)
                    combine(rates, k, s, x, target, at, scheme)
                _wrap(target, variables, at)
                source = target
        _pack(x, ensemble, variables, at)

    if tangent is None or adjoint is None:
        return Kernels(halo, advance)

    @leaf_pointer
    @own
    def trace(state: Vector, stages: Stack, scheme: Stepping) -> None:
        x, at = scheme.work[0], _extent(scheme.cells, halo, 1)
        _unpack(state, x, variables, at)
        for step in range(len(stages)):
            copy(x[: variables * at.span], stages[step, 0])
            for s in range(len(scheme.weight)):
                source = stages[step, s]
                target = stages[step, s + 1] if s < len(scheme.weight) - 1 else x
                for k in range(at.start, at.stop, WIDTH):
                    rates = tendency(Site(source, k, at.span, 1), scheme.parameters)
                    combine(rates, k, s, x, target, at, scheme)
                _wrap(target, variables, at)
        _pack(x, state, variables, at)

    @leaf_pointer
    @own
    def forward(perturbation: Vector, stages: Stack, scheme: Stepping) -> None:
        dx, at = scheme.work[0], _extent(scheme.cells, halo, 1)
        _unpack(perturbation, dx, variables, at)
        for step in range(len(stages)):
            source = dx
            for s in range(len(scheme.weight)):
                target = scheme.work[1 + s % 2] if s < len(scheme.weight) - 1 else dx
                for k in range(at.start, at.stop, WIDTH):
                    x = Site(stages[step, s], k, at.span, 1)
                    rates = tangent(x, Site(source, k, at.span, 1), scheme.parameters)
                    combine(rates, k, s, dx, target, at, scheme)
                _wrap(target, variables, at)
                source = target
        _pack(dx, perturbation, variables, at)

    @leaf_pointer
    @own
    def backward(sensitivity: Vector, stages: Stack, scheme: Stepping) -> None:
        """With a the sensitivity after the step, g_s = weight[s] a + lead[s] f'(x_(s+1))' g_(s+1)
        is that to stage s's rates, and a + sum f'(x_s)' g_s is that before the step."""
        after, before, at = scheme.work[0], scheme.work[3], _extent(scheme.cells, halo, 1)
        last, nothing = len(scheme.weight) - 1, widened(zero)
        _unpack(sensitivity, after, variables, at)
        for step in range(len(stages) - 1, -1, -1):
            g = scheme.work[1 + last % 2]
            for k in range(at.start, at.stop, WIDTH):
                a = read_state(after, k, at.span, nothing)
                write_state(before, k, at.span, a)
                write_state(g, k, at.span, moved(nothing, scheme.weight[last], a))
            for s in range(last, -1, -1):
                _wrap(g, variables, at)
                earlier = scheme.work[2 - s % 2]
                for k in range(at.start, at.stop, WIDTH):
                    x = Site(stages[step, s], k, at.span, 1)
                    pulled = adjoint(x, Site(g, k, at.span, 1), scheme.parameters)
                    so_far = read_state(before, k, at.span, nothing)
                    write_state(before, k, at.span, moved(so_far, 1.0, pulled))
                    if s > 0:
                        a = read_state(after, k, at.span, nothing)
                        direct = moved(nothing, scheme.weight[s - 1], a)
                        write_state(earlier, k, at.span, moved(direct, scheme.lead[s - 1], pulled))
                g = earlier
            after, before = before, after
        _pack(after, sensitivity, variables, at)

    return Kernels(halo, advance, trace, forward, backward)
