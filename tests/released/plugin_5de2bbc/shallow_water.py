"""Shallow water with convection and rain (Wuersch and Craig 2014; Goodliff et al. 2017, sec. 4).

h is the total depth, and u_i lies on the left face of cell i. The scheme as Goodliff et al. print
it is unstable (4 K dt / dx^2 = 5.12, where RK4 allows 2.79), so a step is four substeps.
"""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.kernels.arrays import Array, Vector
from dacore.kernels.jit import routine
from dacore.kernels.lanes import Lanes, if_above
from dacore.models.base import Defaults, Model
from dacore.models.dynamics import Kernels
from dacore.models.fields import field_kernels
from dacore.models.halos import Site, near
from dacore.spec.base import Integer, Positive
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout

U, H, R = range(3)
DX = 500.0
GRAVITY = 10.0
DEPTH = 90.0
CLOUD_DEPTH = 90.02
RAIN_DEPTH = 90.4
CLOUD_GEOPOTENTIAL = 899.77
RAIN_WEIGHT = 900.0
RAIN_PRODUCTION = 1 / 300
RAIN_DECAY = 2.5e-4
RAIN_DIFFUSION_SHARE = 0.15


@routine(inline=True)
def _pressure(h: Lanes, r: Lanes) -> Lanes:
    return if_above(h, CLOUD_DEPTH, CLOUD_GEOPOTENTIAL, GRAVITY * h) + RAIN_WEIGHT * r


@routine(inline=True)
def tendency(x: Site, p: Vector) -> tuple[Lanes, Lanes, Lanes]:
    u_west, u, u_east = near(x, U, -1), near(x, U, 0), near(x, U, 1)
    h_west, h, h_east = near(x, H, -1), near(x, H, 0), near(x, H, 1)
    r_west, r, r_east = near(x, R, -1), near(x, R, 0), near(x, R, 1)
    diffusion = p[0] / DX**2
    convergence = (u - u_east) * (1 / DX)
    rain = if_above(h, RAIN_DEPTH, if_above(convergence, 0.0, convergence, 0.0), 0.0)
    return (
        (u_west * u_west - u_east * u_east) * (0.25 / DX)
        - (_pressure(h, r) - _pressure(h_west, r_west)) * (1 / DX)
        + diffusion * (u_west - 2.0 * u + u_east),
        (u * (h_west + h) - u_east * (h + h_east)) * (0.5 / DX)
        + diffusion * (h_west - 2.0 * h + h_east),
        (u + u_east) * (r_west - r_east) * (0.25 / DX)
        + RAIN_DIFFUSION_SHARE * diffusion * (r_west - 2.0 * r + r_east)
        - RAIN_DECAY * r
        + RAIN_PRODUCTION * rain,
    )


KERNELS = field_kernels(3, 1, tendency)


class ShallowWater(Model):
    """One-dimensional shallow water with clouds and rain: wind u, depth h and rain r."""

    defaults: ClassVar[Defaults] = Defaults(
        members=40,
        cycles=200,
        observed=("u", "h"),
        observation_std={"u": 0.005, "h": 0.02, "r": 1e-6},
        initial_std={"u": 0.01, "h": 0.02, "r": 1e-7},
        background_std={"u": 0.015, "h": 0.05, "r": 1e-6},
    )
    has_adjoint: ClassVar[bool] = False
    substeps: ClassVar[int] = 4
    conserved: ClassVar[tuple[str, ...]] = ("u", "h")
    non_negative: ClassVar[tuple[str, ...]] = ("r",)

    name: Literal["shallow_water"] = "shallow_water"
    dt: Positive = Field(40.0, description="Length of a model step, in seconds.")
    size: Integer = Field(100, ge=5, description="Number of cells, each 500 m wide.")
    diffusion: Positive = Field(8000.0, description="K, in square metres a second.")
    noise: Covariance | None = Field(
        default_factory=lambda: Covariance(
            circulant=[1.0, 0.5, 0.25], scale={"u": 1e-4, "h": 2.5e-5, "r": 1e-16}
        ),
        description="Q, the model's only forcing. Its domain mean is removed for u and h.",
    )

    def layout(self) -> Layout:
        return Layout(("u", "h", "r"), self.size)

    def kernels(self) -> Kernels:
        return KERNELS

    def first_state(self, random: np.random.Generator) -> Array:
        return np.repeat([0.0, DEPTH, 0.0], self.size)
