"""u_t = -u u_x - u_xx - u_xxxx. It is stiff, so a step is ETDRK4 (Kassam and Trefethen 2005)."""

import math
from typing import ClassVar, Literal

import numpy as np
from numpy.fft import irfft, rfft
from pydantic import Field

from dacore.kernels.arrays import Array, Matrix
from dacore.models.base import Defaults, NoIntegrator
from dacore.models.python import PythonModel, Stepper
from dacore.spec.base import Integer, Positive
from dacore.spec.layout import Layout


class KuramotoSivashinsky(PythonModel):
    """The Kuramoto-Sivashinsky equation: chaos in space and time, on a periodic line."""

    defaults: ClassVar[Defaults] = Defaults(
        every=2, members=30, initial_std=0.03, background_std=0.7, half_width=25.0
    )

    name: Literal["kuramoto_sivashinsky"] = "kuramoto_sivashinsky"
    dt: Positive = Field(0.5, description="Length of a model step.")
    integrator: NoIntegrator = None  # type: ignore[assignment]
    size: Integer = Field(128, ge=8, multiple_of=2, description="Number of grid points; even.")
    length: Positive = Field(32 * math.pi, description="Length of the domain.")

    def layout(self) -> Layout:
        return Layout(("u",), self.size)

    def padded_size(self) -> int:
        return 20 * self.size

    def stepper(self) -> Stepper:
        k, h = 2 * np.pi / self.length * np.append(np.arange(self.size // 2), 0), self.dt
        L = k**2 - k**4
        whole, half = np.exp(h * L), np.exp(h * L / 2)
        # A mean around a circle avoids the cancellation in these near z = 0.
        z = h * L + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)[:, None]
        Q, f1, f2, f3 = (
            h * values.mean(axis=0).real
            for values in (
                (np.exp(z / 2) - 1) / z,
                (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3,
                (2 + z + np.exp(z) * (z - 2)) / z**3,
                (-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3,
            )
        )

        def advection(u: Array) -> Array:
            return np.asarray(-0.5j * k * rfft(u * u))

        def advance(u: Matrix, steps: int) -> Array:
            for _ in range(steps):
                v, at_v = rfft(u), advection(u)
                at_a = advection(irfft(a := half * v + Q * at_v))
                at_b = advection(irfft(half * v + Q * at_a))
                at_c = advection(irfft(half * a + Q * (2 * at_b - at_v)))
                u = irfft(whole * v + f1 * at_v + 2 * f2 * (at_a + at_b) + f3 * at_c)
            return u

        return advance

    def first_state(self, random: np.random.Generator) -> Array:
        """The domain mean and the shortest wave never change, so this holds neither."""
        s = 2 * np.pi * np.arange(self.size) / self.size
        waves = np.outer(np.arange(1, 4), s) + random.uniform(0, 2 * np.pi, (3, 1))
        return np.asarray(np.cos(s) * (1 + np.sin(s)) + random.normal(0, 0.1, 3) @ np.sin(waves))
