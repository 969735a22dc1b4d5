"""Lorenz (1963): dx/dt = sigma (y - x),  dy/dt = x (rho - z) - y,  dz/dt = x y - beta z."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.kernels.arrays import Array, Vector
from dacore.kernels.jit import inline
from dacore.models.base import Defaults, Model
from dacore.models.dynamics import Kernels
from dacore.models.points import State, point_kernels
from dacore.spec.layout import Layout


@inline
def tendency(state: State, p: Vector) -> State:
    x, y, z = state
    sigma, rho, beta = p[0], p[1], p[2]
    return sigma * (y - x), x * (rho - z) - y, x * y - beta * z


@inline
def tangent(state: State, perturbation: State, p: Vector) -> State:
    x, y, z = state
    dx, dy, dz = perturbation
    sigma, rho, beta = p[0], p[1], p[2]
    return sigma * (dy - dx), (rho - z) * dx - dy - x * dz, y * dx + x * dy - beta * dz


@inline
def adjoint(state: State, sensitivity: State, p: Vector) -> State:
    x, y, z = state
    gx, gy, gz = sensitivity
    sigma, rho, beta = p[0], p[1], p[2]
    return (rho - z) * gy + y * gz - sigma * gx, sigma * gx - gy + x * gz, -x * gy - beta * gz


KERNELS = point_kernels(3, tendency, tangent, adjoint)


class Lorenz63(Model):
    """Lorenz's three-variable convection model, with its two-winged attractor."""

    defaults: ClassVar[Defaults] = Defaults(
        every=8, observation_std=2**0.5, initial_std=2**0.5, background_std=1.5
    )

    name: Literal["lorenz63"] = "lorenz63"
    sigma: float = Field(10.0, description="Prandtl number.")
    rho: float = Field(28.0, description="Rayleigh number.")
    beta: float = Field(8 / 3, description="Aspect ratio.")

    def layout(self) -> Layout:
        return Layout(("x", "y", "z"), 1)

    def parameter_values(self) -> list[float]:
        return [self.sigma, self.rho, self.beta]

    def kernels(self) -> Kernels:
        return KERNELS

    def first_state(self, random: np.random.Generator) -> Array:
        # Far from the two fixed points, whose slow outward spirals can outlast a spin-up.
        return random.normal([0.0, 0.0, 20.0], 3.0)

    def forecast_events(self, path: Array) -> dict[str, int | bool | None]:
        """The right wing has x > 0, and the path changes wing where x first changes sign."""
        crossed = np.flatnonzero(path[:, 0] * path[0, 0] < 0)
        step = int(crossed[0]) if crossed.size else None
        right = bool(path[-1, 0] > 0)
        return {
            "changes_wing": step is not None,
            "wing_change_step": step,
            "ends_on_right_wing": right,
        }
