"""A wind-driven double gyre on the unit square: 1.5-layer quasi-geostrophy (Sakov and Oke 2008).

With Z = lap psi, q = Z - froude psi, and J Arakawa's form of psi_x q_y - psi_y q_x:

    dq/dt = -psi_x - rossby J - 2 pi sin(2 pi y)
            - bottom_friction Z + viscosity lap Z - hyperviscosity lap lap Z

Arrays are (y, x). Every field is zero on the boundary.
"""

import math
from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.kernels.jit import kernel, routine
from dacore.models.base import Defaults
from dacore.models.python import PythonModel, Stepper
from dacore.spec.base import Integer, Positive
from dacore.spec.covariance import Covariance
from dacore.spec.grid import Grid
from dacore.spec.layout import Layout


@kernel
def _laplacian(f: Matrix) -> Matrix:
    n, result = len(f), np.zeros(f.shape)
    for j in range(1, n - 1):
        south, here, north, out = f[j - 1], f[j], f[j + 1], result[j]
        for i in range(n - 2):
            around = here[i] + here[i + 2] + south[i + 1] + north[i + 1]
            out[i + 1] = (around - 4.0 * here[i + 1]) * (n - 1) ** 2
    return result


@routine(inline=True)
def _compass(f: Matrix, j: int, i: int) -> tuple[float, ...]:
    """E, NE, N, NW, W, SW, S and SE of the point (j + 1, i + 1)."""
    south, here, north = f[j], f[j + 1], f[j + 2]
    return (
        here[i + 2],
        north[i + 2],
        north[i + 1],
        north[i],
        here[i],
        south[i],
        south[i + 1],
        south[i + 2],
    )


@kernel
def _tendency(psi: Matrix, q: Matrix, p: Vector) -> Matrix:
    _, rossby, bottom_friction, viscosity, hyperviscosity = p
    n, rate, Z = len(psi), np.zeros(psi.shape), _laplacian(psi)
    lap_Z = _laplacian(Z)
    lap_lap_Z = _laplacian(lap_Z)
    for j in range(n - 2):
        wind = 2 * math.pi * math.sin(2 * math.pi * (j + 1) / (n - 1))
        for i in range(n - 2):
            pE, pNE, pN, pNW, pW, pSW, pS, pSE = _compass(psi, j, i)
            qE, qNE, qN, qNW, qW, qSW, qS, qSE = _compass(q, j, i)
            J = (
                (pE - pW) * (qN - qS) - (pN - pS) * (qE - qW)
                + pE * (qNE - qSE) - pW * (qNW - qSW) - pN * (qNE - qNW) + pS * (qSE - qSW)
                + qN * (pNE - pNW) - qS * (pSE - pSW) - qE * (pNE - pSE) + qW * (pNW - pSW)
            ) * ((n - 1) ** 2 / 12)  # fmt: skip
            at = j + 1, i + 1
            friction = (
                bottom_friction * Z[at] - viscosity * lap_Z[at] + hyperviscosity * lap_lap_Z[at]
            )
            rate[at] = (pW - pE) * ((n - 1) / 2) - rossby * J - wind - friction
    return rate


@kernel
def _solve_along_y(waves: Matrix, pivots: Matrix) -> None:
    """Each column is a tridiagonal system with ones beside the diagonal (Thomas's algorithm)."""
    for j in range(len(waves)):
        for a in range(waves.shape[1]):
            waves[j, a] = (waves[j, a] - (waves[j - 1, a] if j > 0 else 0.0)) * pivots[j, a]
    for j in range(len(waves) - 2, -1, -1):
        for a in range(waves.shape[1]):
            waves[j, a] -= pivots[j, a] * waves[j + 1, a]


def _helmholtz(n: int, froude: float) -> Callable[[Matrix], Matrix]:
    """Solves (lap - froude) psi = q exactly: by a sine transform along x, and directly along y."""
    from scipy.fft import dst, idst

    diagonal = 2 * np.cos(np.pi * np.arange(1, n - 1) / (n - 1)) - 4 - froude / (n - 1) ** 2
    pivots = np.zeros((n - 2, n - 2))
    for j in range(n - 2):
        pivots[j] = 1 / (diagonal - pivots[j - 1])

    def solve(q: Matrix) -> Matrix:
        waves, psi = dst(q[1:-1, 1:-1], 1), np.zeros((n, n))
        _solve_along_y(waves, pivots)
        psi[1:-1, 1:-1] = idst(waves, 1, overwrite_x=True) / (n - 1) ** 2
        return psi

    return solve


class QuasiGeostrophic(PythonModel):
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

    def stepper(self) -> Stepper:
        n, p, stages = self.size, np.array(self.parameter_values()), self.scheme().T.tolist()
        solve = _helmholtz(n, self.froude)

        def step(psi: Matrix) -> Matrix:
            start = q = end = _laplacian(psi) - self.froude * psi
            for lead, weight in stages:
                rate = _tendency(psi, q, p)
                end = end + weight * rate
                q = start + lead * rate if lead else end
                psi = solve(q)
            return psi

        def advance(states: Matrix, steps: int) -> Array:
            for member in states.reshape(-1, n, n):
                psi = np.pad(member[1:-1, 1:-1], 1)
                for _ in range(steps):
                    psi = step(psi)
                member[:] = psi
            return states

        return advance

    def first_state(self, random: np.random.Generator) -> Array:
        """Nearly at rest, with a few long waves."""
        waves = np.sin(np.pi * np.outer(np.arange(1, 5), np.linspace(0, 1, self.size)))
        psi = waves.T @ random.normal(0, 0.1, (4, 4)) @ waves
        return np.pad(psi[1:-1, 1:-1], 1).ravel()
