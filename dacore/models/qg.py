"""A wind-driven double gyre on the unit square: 1.5-layer quasi-geostrophy (Sakov and Oke 2008).

With Z = lap psi, q = Z - froude psi, and J Arakawa's form of psi_x q_y - psi_y q_x:

    dq/dt = -psi_x - rossby J - 2 pi sin(2 pi y)
            - bottom_friction Z + viscosity lap Z - hyperviscosity lap lap Z

Arrays are (y, x). Every field is zero on the boundary.
"""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.compiler.jit import pointer
from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Stack
from dacore.kernels.lanes import WIDTH
from dacore.models import qg_kernels
from dacore.models.base import Defaults, Model
from dacore.models.dynamics import Kernels
from dacore.spec.base import Integer, Positive
from dacore.spec.covariance import Covariance
from dacore.spec.grid import Grid
from dacore.spec.layout import Layout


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
    vanishes_at_edges: ClassVar[bool] = True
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
                raise SpecError(
                    key, f"{problem}; give `std` or `variance`, and in B a `correlation_length`"
                )

    def kernels(self) -> Kernels:
        sweeps = pointer(qg_kernels.trace), pointer(qg_kernels.tangent), pointer(qg_kernels.adjoint)
        return Kernels(0, pointer(qg_kernels.advance), *sweeps, divisible=True)

    def stage_storage(self, steps: int) -> Stack:
        """psi and q, with room for the loads that overrun them."""
        return np.zeros((steps, self.scheme().shape[1], 2 * self.size**2 + 2 * WIDTH))

    def first_state(self, random: np.random.Generator) -> Array:
        """Nearly at rest, with a few long waves."""
        waves = np.sin(np.pi * np.outer(np.arange(1, 5), np.linspace(0, 1, self.size)))
        psi = waves.T @ random.normal(0, 0.1, (4, 4)) @ waves
        return np.pad(psi[1:-1, 1:-1], 1).ravel()
