"""The step of the quasi-geostrophic model, with its tangent and adjoint. Arrays are (y, x).

Let H = lap - froude, so that q = H psi. Where all three fields vanish on the boundary, Arakawa's J
has  sum g J(a, b) = sum a J(b, g).  So the rate of q has this tangent and adjoint by psi:

    T   d = -d_x - rossby (J(d, q) + J(psi, H d)) - friction(d)
    T'  g = +g_x - rossby (J(q, g) + H J(g, psi)) - friction(g)
"""

import math

from dacore.compiler.jit import routine
from dacore.kernels.allocation import zeros
from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.lanes import WIDTH, Lanes, load, store_first
from dacore.kernels.linalg import add_scaled, copy, fill
from dacore.models.dynamics import Stepping
from dacore.models.helmholtz import Helmholtz, helmholtz_of, solve_helmholtz


@routine(inline=True)
def _compass(f: Matrix, at: int) -> tuple[Lanes, ...]:
    """E, NE, N, NW, W, SW, S and SE of eight points, from a flat index."""
    north, south = at + len(f), at - len(f)
    return (
        load(f, at + 1),
        load(f, north + 1),
        load(f, north),
        load(f, north - 1),
        load(f, at - 1),
        load(f, south - 1),
        load(f, south),
        load(f, south + 1),
    )


@routine(allocates=False)
def _laplacian(f: Matrix, out: Matrix) -> None:
    n = len(f)
    for j in range(1, n - 1):
        for i in range(1, n - 1, WIDTH):
            E, _, N, _, W, _, S, _ = _compass(f, j * n + i)
            value = (W + E + S + N - 4.0 * load(f, j * n + i)) * (n - 1) ** 2
            store_first(out, j * n + i, n - 1 - i, value)


@routine(inline=True)
def _arakawa(psi: Matrix, q: Matrix, at: int) -> Lanes:
    pE, pNE, pN, pNW, pW, pSW, pS, pSE = _compass(psi, at)
    qE, qNE, qN, qNW, qW, qSW, qS, qSE = _compass(q, at)
    return (
        (pE - pW) * (qN - qS) - (pN - pS) * (qE - qW)
        + pE * (qNE - qSE) - pW * (qNW - qSW) - pN * (qNE - qNW) + pS * (qSE - qSW)
        + qN * (pNE - pNW) - qS * (pSE - pSW) - qE * (pNE - pSE) + qW * (pNW - pSW)
    ) * ((len(psi) - 1) ** 2 / 12)  # fmt: skip


@routine(inline=True)
def _westward(f: Matrix, at: int) -> Lanes:
    """-f_x"""
    return (load(f, at - 1) - load(f, at + 1)) * ((len(f) - 1) / 2)


@routine(allocates=False)
def _prepare_friction(psi: Matrix, work: Stack) -> None:
    _laplacian(psi, work[0])
    _laplacian(work[0], work[1])
    _laplacian(work[1], work[2])


@routine(inline=True)
def _friction(work: Stack, p: Vector, at: int) -> Lanes:
    bottom_friction, viscosity, hyperviscosity = p[2], p[3], p[4]
    Z, lap_Z, lap_lap_Z = load(work[0], at), load(work[1], at), load(work[2], at)
    return bottom_friction * Z - viscosity * lap_Z + hyperviscosity * lap_lap_Z


@routine(allocates=False)
def _tendency(psi: Matrix, q: Matrix, p: Vector, work: Stack, out: Matrix) -> None:
    n, rossby = len(psi), p[1]
    _prepare_friction(psi, work)
    for j in range(1, n - 1):
        wind = 2 * math.pi * math.sin(2 * math.pi * j / (n - 1))
        for i in range(1, n - 1, WIDTH):
            at = j * n + i
            rate = (
                _westward(psi, at) - rossby * _arakawa(psi, q, at) - wind - _friction(work, p, at)
            )
            store_first(out, at, n - 1 - i, rate)


@routine(allocates=False)
def _vorticity(psi: Matrix, froude: float, out: Matrix) -> None:
    _laplacian(psi, out)
    add_scaled(out, -froude, psi)


@routine(allocates=False)
def _tangent_rate(d: Matrix, dq: Matrix, stage: Stack, p: Vector, work: Stack, out: Matrix) -> None:
    n, rossby, psi, q = len(d), p[1], stage[0], stage[1]
    _prepare_friction(d, work)
    for j in range(1, n - 1):
        for i in range(1, n - 1, WIDTH):
            at = j * n + i
            J = _arakawa(d, q, at) + _arakawa(psi, dq, at)
            store_first(out, at, n - 1 - i, _westward(d, at) - rossby * J - _friction(work, p, at))


@routine(allocates=False)
def _adjoint_rate(g: Matrix, stage: Stack, p: Vector, work: Stack, out: Matrix) -> None:
    n, rossby, psi, q = len(g), p[1], stage[0], stage[1]
    for j in range(1, n - 1):
        for i in range(1, n - 1, WIDTH):
            store_first(work[0], j * n + i, n - 1 - i, _arakawa(g, psi, j * n + i))
    _vorticity(work[0], p[0], out)
    _prepare_friction(g, work)
    for j in range(1, n - 1):
        for i in range(1, n - 1, WIDTH):
            at = j * n + i
            J = _arakawa(q, g, at) + load(out, at)
            store_first(out, at, n - 1 - i, -_westward(g, at) - rossby * J - _friction(work, p, at))


@routine(allocates=False)
def _read_inside(x: Matrix, member: int, psi: Matrix) -> None:
    n = len(psi)
    for j in range(1, n - 1):
        for i in range(1, n - 1):
            psi[j, i] = x[j * n + i, member]


@routine(slices=True)
def _fields_of(stage: Vector, n: int) -> Stack:
    """psi and q"""
    return stage[: 2 * n * n].reshape(2, n, n)


@routine(apart=True)
def _step(
    solver: Helmholtz, scheme: Stepping, work: Stack, stages: Matrix, is_tangent: bool
) -> None:
    """Of work[3]. It records any `stages`, from which the tangent takes them."""
    # Loads overrun a field's end, so the last is one that no stencil reads.
    psi, start, q, end, rate = work[3], work[4], work[5], work[6], work[7]
    _vorticity(psi, scheme.parameters[0], start)
    copy(start, q)
    copy(start, end)
    for s in range(len(scheme.weight)):
        if is_tangent:
            _tangent_rate(psi, q, _fields_of(stages[s], len(q)), scheme.parameters, work, rate)
        else:
            _tendency(psi, q, scheme.parameters, work, rate)
            if len(stages) > 0:
                copy(psi, stages[s])
                copy(q, stages[s, q.size :])
        add_scaled(end, scheme.weight[s], rate)
        copy(start if scheme.lead[s] else end, q)
        add_scaled(q, scheme.lead[s], rate)
        solve_helmholtz(solver, q, psi)


def advance(x: Matrix, steps: int, scheme: Stepping) -> None:
    n, unrecorded = scheme.columns, zeros((0, 0))
    solver, work = helmholtz_of(n, scheme.parameters[0]), zeros((8, n, n))
    for member in range(x.shape[1] if steps > 0 else 0):
        _read_inside(x, member, work[3])
        for _ in range(steps):
            _step(solver, scheme, work, unrecorded, False)
        for i in range(n * n):
            x[i, member] = work[3].flat[i]


@routine(apart=True)
def _sweep_forward(x: Vector, stages: Stack, scheme: Stepping, is_tangent: bool) -> None:
    if len(stages) > 0:
        n = scheme.columns
        solver, work = helmholtz_of(n, scheme.parameters[0]), zeros((8, n, n))
        _read_inside(x.reshape(len(x), 1), 0, work[3])
        for step in range(len(stages)):
            _step(solver, scheme, work, stages[step], is_tangent)
        copy(work[3], x)


def trace(x: Vector, stages: Stack, scheme: Stepping) -> None:
    _sweep_forward(x, stages, scheme, False)


def tangent(dx: Vector, stages: Stack, scheme: Stepping) -> None:
    _sweep_forward(dx, stages, scheme, True)


def adjoint(g: Vector, stages: Stack, scheme: Stepping) -> None:
    """With a the sensitivity after a step, and b that to the next stage, a stage's own is
    T' H^-1 (weight a + lead b). Their sum with a is the sensitivity before the step."""
    if len(stages) == 0:
        return
    n = scheme.columns
    solver, work = helmholtz_of(n, scheme.parameters[0]), zeros((9, n, n))
    solved, after, before, forcing, pulled = work[3], work[4], work[5], work[6], work[7]
    _read_inside(g.reshape(len(g), 1), 0, before)
    for step in range(len(stages) - 1, -1, -1):
        copy(before, after)
        for s in range(len(scheme.weight) - 1, -1, -1):
            fill(forcing, 0.0)
            add_scaled(forcing, scheme.weight[s], after)
            add_scaled(forcing, scheme.lead[s], pulled)
            solve_helmholtz(solver, forcing, solved)
            _adjoint_rate(solved, _fields_of(stages[step, s], n), scheme.parameters, work, pulled)
            add_scaled(before, 1.0, pulled)
    copy(before, g)
