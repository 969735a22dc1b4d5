"""Runge-Kutta stepping, with its tangent and adjoint, for fields on a grid.

The model gives functions of a `Site`, which return one rate per variable at that site:

    tendency(x, p)      f(x)
    tangent(x, dx, p)   f'(x) dx
    adjoint(x, g, p)    f'(x)' g

An edge that is not periodic breaks the symmetry by which a site gathers its own f'(x)' g. There
`adjoint(x, g, p, out)` adds the site's share to its neighbours in `out` instead.
"""

from collections.abc import Callable
from typing import Any

from dacore.compiler.jit import routine, specialised
from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.lanes import WIDTH, Lanes, moved, read_state, widened, write_state
from dacore.kernels.linalg import copy, fill
from dacore.models.dynamics import Kernels, Stepping, carried, enter_stage, kernels_from
from dacore.models.halos import (
    BOUNDARIES,
    PERIODIC,
    Edges,
    Extent,
    Site,
    clear_frames,
    extent_of,
    fill_frames,
    fold_frames,
    pack_fields,
    site_at,
    unpack_fields,
)
from dacore.models.inputs import set_stage_time
from dacore.spec.grid import Boundary

Tendency = Callable[[Site, Vector], tuple[Lanes, ...]]
Derivative = Callable[..., Any]
# derive(buffer, extent, p) fills the fields that follow the variables, before each stage.
Derive = Callable[[Vector, Extent, Vector], None]
# The same for the buffer of a tangent or an adjoint, whose stage comes first
DeriveAbout = Callable[[Vector, Vector, Extent, Vector], None]


@routine(inline=True)
def _derive_nothing(buffer: Vector, at: Extent, p: Vector) -> None:
    pass


@routine(inline=True)
def _derive_nothing_about(stage: Vector, buffer: Vector, at: Extent, p: Vector) -> None:
    pass


def field_kernels(
    variables: int,
    halo: int,
    tendency: Tendency,
    tangent: Derivative | None = None,
    adjoint: Derivative | None = None,
    *,
    line_halo: int = 0,
    boundaries: tuple[Boundary, ...] = ("periodic",),
    is_map: bool = False,
    timed: bool = False,
    derive: Derive = _derive_nothing,
    derived: int = 0,
    derive_tangent: DeriveAbout = _derive_nothing_about,
    derive_adjoint: DeriveAbout = _derive_nothing_about,
) -> Kernels:
    """`halo` is the largest offset along the last axis that any of the functions reads."""
    zero, two_axes = (0.0,) * variables, len(boundaries) == 2
    edges = BOUNDARIES[boundaries[0]], BOUNDARIES[boundaries[-1]]
    gathers = edges == (PERIODIC, PERIODIC)
    named = specialised(tendency, variables, halo, line_halo, boundaries, is_map, timed)

    @routine(inline=True)
    def extent(scheme: Stepping, members: int) -> Extent:
        lines = scheme.cells // scheme.columns if two_axes else 1
        return extent_of(lines, scheme.cells // lines, line_halo, halo, members)

    @routine(inline=True)
    def target_of(s: int, scheme: Stepping) -> int:
        """The row of `work` that stage s writes. A map cannot overwrite what it still reads."""
        return 1 + s % 2 if is_map or s < len(scheme.weight) - 1 else 0

    @routine(inline=True)
    def combine(
        rates: Lanes, k: int, s: int, x: Vector, target: Vector, at: Extent, scheme: Stepping
    ) -> None:
        """Add stage s to the step's sum, and write the next stage, or after the last the new x."""
        sums = scheme.work[3]
        start = read_state(x, k, at.span, widened(zero))
        so_far = carried(start, is_map) if s == 0 else read_state(sums, k, at.span, start)
        if s == len(scheme.weight) - 1:
            write_state(target, k, at.span, moved(so_far, scheme.weight[s], rates))
        else:
            write_state(sums, k, at.span, moved(so_far, scheme.weight[s], rates))
            write_state(target, k, at.span, moved(start, scheme.lead[s], rates))

    @named
    def advance(ensemble: Matrix, steps: int, scheme: Stepping) -> None:
        x, at = scheme.work[0], extent(scheme, ensemble.shape[1])
        unpack_fields(ensemble, x, variables, at)
        fill_frames(x, variables, at, edges)
        for step in range(steps * scheme.substeps):
            source = x
            for s in range(len(scheme.weight)):
                target = scheme.work[target_of(s, scheme)]
                if timed:
                    enter_stage(scheme, step, s)
                derive(source, at, scheme.parameters)
                for k in range(at.start, at.stop, WIDTH):
                    rates = tendency(site_at(source, k, at), scheme.parameters)
                    combine(rates, k, s, x, target, at, scheme)
                fill_frames(target, variables, at, edges)
                source = target
            if is_map:
                copy(source[: variables * at.span], x)
        pack_fields(x, ensemble, variables, at)
        if timed:
            scheme.parameters[-2] += steps

    if tangent is None or adjoint is None:
        return kernels_from(halo, advance)._replace(line_halo=line_halo, derived=derived)

    @named
    def trace(state: Vector, stages: Stack, scheme: Stepping) -> None:
        x, at = scheme.work[0], extent(scheme, 1)
        unpack_fields(state, x, variables, at)
        fill_frames(x, variables, at, edges)
        for step in range(len(stages)):
            copy(x[: variables * at.span], stages[step, 0])
            for s in range(len(scheme.weight)):
                source = stages[step, s]
                target = stages[step, s + 1] if s < len(scheme.weight) - 1 else x
                if timed:
                    source[-1] = enter_stage(scheme, step, s)
                derive(source, at, scheme.parameters)
                for k in range(at.start, at.stop, WIDTH):
                    rates = tendency(site_at(source, k, at), scheme.parameters)
                    combine(rates, k, s, x, target, at, scheme)
                fill_frames(target, variables, at, edges)
        pack_fields(x, state, variables, at)
        if timed:
            scheme.parameters[-2] += len(stages)

    @named
    def forward(perturbation: Vector, stages: Stack, scheme: Stepping) -> None:
        dx, at = scheme.work[0], extent(scheme, 1)
        unpack_fields(perturbation, dx, variables, at)
        fill_frames(dx, variables, at, edges)
        for step in range(len(stages)):
            source = dx
            for s in range(len(scheme.weight)):
                target = scheme.work[target_of(s, scheme)]
                if timed:
                    time, start = stages[step, s, -1], stages[step, 0, -1]
                    set_stage_time(scheme.parameters, scheme.inputs, time, start)
                derive_tangent(stages[step, s], source, at, scheme.parameters)
                for k in range(at.start, at.stop, WIDTH):
                    x = site_at(stages[step, s], k, at)
                    rates = tangent(x, site_at(source, k, at), scheme.parameters)
                    combine(rates, k, s, dx, target, at, scheme)
                fill_frames(target, variables, at, edges)
                source = target
            if is_map:
                copy(source[: variables * at.span], dx)
        pack_fields(dx, perturbation, variables, at)

    begin_pull, pulled_at = (_gathering if gathers else _scattering)(variables, edges, adjoint)

    @named
    def backward(sensitivity: Vector, stages: Stack, scheme: Stepping) -> None:
        """With a the sensitivity after the step, g_s = weight[s] a + lead[s] f'(x_(s+1))' g_(s+1)
        is that to stage s's rates, and a + sum f'(x_s)' g_s is that before the step."""
        after, before, at = scheme.work[0], scheme.work[3], extent(scheme, 1)
        last, nothing = len(scheme.weight) - 1, widened(zero)
        unpack_fields(sensitivity, after, variables, at)
        for step in range(len(stages) - 1, -1, -1):
            g = scheme.work[1 + last % 2]
            for k in range(at.start, at.stop, WIDTH):
                a = read_state(after, k, at.span, nothing)
                write_state(before, k, at.span, carried(a, is_map))
                write_state(g, k, at.span, moved(nothing, scheme.weight[last], a))
            for s in range(last, -1, -1):
                if timed:
                    time, start = stages[step, s, -1], stages[step, 0, -1]
                    set_stage_time(scheme.parameters, scheme.inputs, time, start)
                begin_pull(stages[step, s], g, at, scheme)
                derive_adjoint(stages[step, s], g, at, scheme.parameters)
                earlier = scheme.work[2 - s % 2]
                for k in range(at.start, at.stop, WIDTH):
                    pulled = pulled_at(stages[step, s], g, k, at, scheme)
                    so_far = read_state(before, k, at.span, nothing)
                    write_state(before, k, at.span, moved(so_far, 1.0, pulled))
                    if s > 0:
                        a = read_state(after, k, at.span, nothing)
                        direct = moved(nothing, scheme.weight[s - 1], a)
                        write_state(earlier, k, at.span, moved(direct, scheme.lead[s - 1], pulled))
                g = earlier
            after, before = before, after
        pack_fields(after, sensitivity, variables, at)

    kernels = kernels_from(halo, advance, trace, forward, backward)
    return kernels._replace(line_halo=line_halo, derived=derived)


def _gathering(variables: int, edges: Edges, adjoint: Derivative) -> tuple[Any, Any]:
    """What to do before a sweep, and f'(x)' g at a site."""

    @routine(inline=True)
    def begin_pull(x: Vector, g: Vector, at: Extent, scheme: Stepping) -> None:
        fill_frames(g, variables, at, edges)

    @routine(inline=True)
    def pulled_at(x: Vector, g: Vector, k: int, at: Extent, scheme: Stepping) -> Lanes:
        return adjoint(site_at(x, k, at), site_at(g, k, at), scheme.parameters)

    return begin_pull, pulled_at


def _scattering(variables: int, edges: Edges, adjoint: Derivative) -> tuple[Any, Any]:
    zero = (0.0,) * variables

    @routine(inline=True)
    def begin_pull(x: Vector, g: Vector, at: Extent, scheme: Stepping) -> None:
        out = scheme.work[4]
        clear_frames(g, variables, at)
        fill(out, 0.0)
        for k in range(at.start, at.stop, WIDTH):
            adjoint(site_at(x, k, at), site_at(g, k, at), scheme.parameters, site_at(out, k, at))
        fold_frames(out, variables, at, edges)

    @routine(inline=True)
    def pulled_at(x: Vector, g: Vector, k: int, at: Extent, scheme: Stepping) -> Lanes:
        return read_state(scheme.work[4], k, at.span, widened(zero))

    return begin_pull, pulled_at
