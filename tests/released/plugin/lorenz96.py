"""Lorenz (1996): dx_i/dt = (x_(i+1) - x_(i-2)) x_(i-1) - x_i + F, on a ring."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.kernels.arrays import Array, Vector
from dacore.kernels.jit import inline
from dacore.kernels.lanes import Lanes
from dacore.models.base import Defaults, Model
from dacore.models.dynamics import Kernels
from dacore.models.fields import Site, field_kernels, near
from dacore.spec.base import Integer, Positive
from dacore.spec.layout import Layout


@inline
def tendency(x: Site, p: Vector) -> tuple[Lanes]:
    return ((near(x, 0, 1) - near(x, 0, -2)) * near(x, 0, -1) - near(x, 0, 0) + p[0],)


@inline
def tangent(x: Site, dx: Site, p: Vector) -> tuple[Lanes]:
    return (
        (near(dx, 0, 1) - near(dx, 0, -2)) * near(x, 0, -1)
        + (near(x, 0, 1) - near(x, 0, -2)) * near(dx, 0, -1)
        - near(dx, 0, 0),
    )


@inline
def adjoint(x: Site, g: Site, p: Vector) -> tuple[Lanes]:
    return (
        near(x, 0, -2) * near(g, 0, -1)
        + (near(x, 0, 2) - near(x, 0, -1)) * near(g, 0, 1)
        - near(x, 0, 1) * near(g, 0, 2)
        - near(g, 0, 0),
    )


KERNELS = field_kernels(1, 2, tendency, tangent, adjoint)


class Lorenz96(Model):
    """Lorenz's model of a quantity advected around a circle of latitude."""

    defaults: ClassVar[Defaults] = Defaults(every=1, members=40, background_std=0.5)

    name: Literal["lorenz96"] = "lorenz96"
    dt: Positive = Field(0.05, description="Length of a model step; 0.05 stands for six hours.")
    size: Integer = Field(40, ge=4, description="Number of grid points.")
    forcing: float = Field(8.0, description="F; the model is chaotic at 8.")

    def layout(self) -> Layout:
        return Layout(("x",), self.size)

    def parameter_values(self) -> list[float]:
        return [self.forcing]

    def kernels(self) -> Kernels:
        return KERNELS

    def first_state(self, random: np.random.Generator) -> Array:
        return self.forcing + random.standard_normal(self.size)
