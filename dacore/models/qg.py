"""A wind-driven double gyre on the unit square: 1.5-layer quasi-geostrophy (Sakov and Oke 2008).

With Z = lap psi, q = Z - froude psi, and J Arakawa's form of psi_x q_y - psi_y q_x:

    dq/dt = -psi_x - rossby J - 2 pi sin(2 pi y)
            - bottom_friction Z + viscosity lap Z - hyperviscosity lap lap Z

Arrays are (y, x). Every field is zero on the boundary.
"""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.compiler.jit import pointer, routine
from dacore.errors import SpecError
from dacore.kernels.allocation import zeros
from dacore.kernels.arrays import Array, Matrix, Stack, Vector
from dacore.kernels.lanes import WIDTH, Lanes, load, store_first
from dacore.kernels.linalg import add_scaled, copy
from dacore.models.base import Defaults, Model
from dacore.models.dynamics import Kernels, Stepping
from dacore.models.helmholtz import helmholtz_of, solve_helmholtz
from dacore.spec.base import Integer, Positive
from dacore.spec.covariance import Covariance
from dacore.spec.grid import Grid
from dacore.spec.layout import Layout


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


@routine(allocates=False)
def _tendency(psi: Matrix, q: Matrix, p: Vector, work: Stack, out: Matrix) -> None:
    rossby, bottom_friction, viscosity, hyperviscosity = p[1], p[2], p[3], p[4]
    n, Z, lap_Z, lap_lap_Z = len(psi), work[0], work[1], work[2]
    _laplacian(psi, Z)
    _laplacian(Z, lap_Z)
    _laplacian(lap_Z, lap_lap_Z)
    for j in range(1, n - 1):
        wind = 2 * math.pi * math.sin(2 * math.pi * j / (n - 1))
        for i in range(1, n - 1, WIDTH):
            at = j * n + i
            pE, pNE, pN, pNW, pW, pSW, pS, pSE = _compass(psi, at)
            qE, qNE, qN, qNW, qW, qSW, qS, qSE = _compass(q, at)
            J = (
                (pE - pW) * (qN - qS) - (pN - pS) * (qE - qW)
                + pE * (qNE - qSE) - pW * (qNW - qSW) - pN * (qNE - qNW) + pS * (qSE - qSW)
                + qN * (pNE - pNW) - qS * (pSE - pSW) - qE * (pNE - pSE) + qW * (pNW - pSW)
            ) * ((n - 1) ** 2 / 12)  # fmt: skip
            friction = (
                bottom_friction * load(Z, at)
                - viscosity * load(lap_Z, at)
                + hyperviscosity * load(lap_lap_Z, at)
            )
            rate = (pW - pE) * ((n - 1) / 2) - rossby * J - wind - friction
            store_first(out, at, n - 1 - i, rate)


def _advance(x: Matrix, steps: int, scheme: Stepping) -> None:
    n, froude = scheme.columns, scheme.parameters[0]
    solver, work = helmholtz_of(n, froude), zeros((8, n, n))
    # Loads overrun a field's end, so the last is one that no stencil reads.
    psi, start, q, end, rate = work[3], work[4], work[5], work[6], work[7]
    for member in range(x.shape[1] if steps > 0 else 0):
        for j in range(1, n - 1):
            for i in range(1, n - 1):
                psi[j, i] = x[j * n + i, member]
        for _ in range(steps):
            _laplacian(psi, start)
            add_scaled(start, -froude, psi)
            copy(start, q)
            copy(start, end)
            for s in range(len(scheme.weight)):
                _tendency(psi, q, scheme.parameters, work, rate)
                add_scaled(end, scheme.weight[s], rate)
                copy(start if scheme.lead[s] else end, q)
                add_scaled(q, scheme.lead[s], rate)
                solve_helmholtz(solver, q, psi)
        for i in range(n * n):
            x[i, member] = psi.flat[i]


class QuasiGeostrophic(Model):
    """Two ocean gyres with a meandering jet between them. The state is the stream function."""

    defaults: ClassVar[Defaults] = Defaults(
        every=4,
        members=25,
        cycles=100,
        observation_std=2.0,
        initial_std=0.01,
        background_std=0.1,
        spinup_steps=8000,
        half_width=10.0,  # without inflation, a wider one can overshoot and overflow
        tracks=300,
        member_spacing=400,  # as white noise in psi would be violent in q
    )
    has_adjoint: ClassVar[bool] = False
    allows_offsets: ClassVar[bool] = False

    name: Literal["qg"] = "qg"
    dt: Positive = Field(1.25, description="Length of a model step.")
    size: Integer = Field(129, ge=5, description="Points on a side, the boundary included.")
    froude: float = Field(1600.0, ge=0, description="F, the Froude number.")
    rossby: float = Field(1e-5, description="Multiplies the nonlinear term.")
    bottom_friction: float = Field(0.0, ge=0, description="Multiplies the vorticity.")
    viscosity: float = Field(0.0, ge=0, description="Multiplies its Laplacian.")
    hyperviscosity: float = Field(2e-12, ge=0, description="Multiplies the Laplacian of that.")

    def layout(self) -> Layout:
        return Layout.on(["psi"], Grid.of([self.size, self.size], "zero"))

    def padded_size(self) -> int:
        return 3 * self.size**2

    def check_covariance(self, covariance: Covariance) -> None:
        for key in ("circulant", "matrix", "estimate"):
            if getattr(covariance, key):
                problem = "qg takes no covariance that is circulant, or dense in the state"
                raise SpecError(key, f"{problem}; give `std` or `variance`")

    def kernels(self) -> Kernels:
        return Kernels(0, pointer(_advance), divisible=True)

    def first_state(self, random: np.random.Generator) -> Array:
        """Nearly at rest, with a few long waves."""
        waves = np.sin(np.pi * np.outer(np.arange(1, 5), np.linspace(0, 1, self.size)))
        psi = waves.T @ random.normal(0, 0.1, (4, 4)) @ waves
        return np.pad(psi[1:-1, 1:-1], 1).ravel()
