"""u_t = -u u_x - u_xx - u_xxxx. It is stiff, so a step is ETDRK4 (Kassam and Trefethen 2005)."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.compiler.jit import pointer, routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Array, Matrix, Stack, Vector
from dacore.kernels.fourier import Fourier, fourier_of, parts_at, series_of, set_parts, transform
from dacore.kernels.lanes import WIDTH, broadcast, load_first, store_first
from dacore.kernels.linalg import copy, fill
from dacore.models.base import Defaults, Model, NoIntegrator
from dacore.models.dynamics import ADJOINT, ADVANCE, TANGENT, Kernels, Stepping
from dacore.spec.base import Integer, Positive
from dacore.spec.layout import Layout


@routine(allocates=False)
def _phi(z: float) -> tuple[float, float, float]:
    """What is left of exp(z) after 1, 2 and 3 terms of its series, over z, z^2 and z^3."""
    if abs(z) >= 1.0:
        first = math.expm1(z) / z
        second = (first - 1.0) / z
        return first, second, (second - 0.5) / z
    rest = 1.0  # by the series, as those differences would cancel
    for k in range(20, 3, -1):
        rest = 1.0 + rest * (z / k)
    return 1.0 + z * (0.5 + z * rest / 6), 0.5 + z * rest / 6, rest / 6


@routine
def _coefficients(size: int, length: float, h: float) -> Matrix:
    """For each wave: its number k, exp(h L), exp(h L / 2), and the scheme's Q, f1, f2 and f3."""
    table = empty((7, size))
    for j in range(size // 2 + 1):
        k = 2 * math.pi / length * (j if 2 * j < size else 0)
        z = h * (k**2 - k**4)
        one, two, three = _phi(z)
        halves = math.exp(z / 2), h / 2 * _phi(z / 2)[0]
        ends = h * (one - 3 * two + 4 * three), h * (two - 2 * three), h * (4 * three - two)
        for row, value in enumerate((k, math.exp(z)) + halves + ends):
            table[row, j] = table[row, -j] = value
        table[0, -j] = -k
    return table


@routine(allocates=False)
def _to_grid(fourier: Fourier, z: Matrix) -> None:
    """From the waves of a real field, in place. Their conjugates' transform is the inverse."""
    for j in range(len(z)):
        real, imaginary = parts_at(z, j)
        set_parts(z, j, real * (1.0 / len(z)), imaginary * (-1.0 / len(z)))
    transform(fourier, z)


@routine(allocates=False)
def _to_real_field(fourier: Fourier, z: Matrix) -> None:
    _to_grid(fourier, z)
    for j in range(len(z)):
        set_parts(z, j, parts_at(z, j)[0], broadcast(0.0))


@routine(allocates=False)
def _differentiate(k: Vector, factor: float, z: Matrix) -> None:
    for j in range(len(z)):
        real, imaginary = parts_at(z, j)
        set_parts(z, j, -factor * k[j] * imaginary, factor * k[j] * real)


@routine(allocates=False)
def _advect(fourier: Fourier, k: Vector, z: Matrix, stage: Vector, is_tangent: bool) -> None:
    """From the waves of u to those of -u u_x, in place. It records u in any `stage`.

    The tangent takes u from there, and z to -(u z)_x.
    """
    _to_grid(fourier, z)
    for j in range(0 if is_tangent else len(stage)):
        stage[j] = z[j, 0]
    for j in range(len(z)):
        u = parts_at(z, j)[0]
        set_parts(z, j, u * (broadcast(2 * stage[j]) if is_tangent else u), broadcast(0.0))
    transform(fourier, z)
    _differentiate(k, -0.5, z)


@routine(allocates=False)
def _advect_back(fourier: Fourier, k: Vector, z: Matrix, stage: Vector) -> None:
    """The adjoint of that tangent: from the waves of z to those of u z_x."""
    _differentiate(k, 1.0, z)
    _to_grid(fourier, z)
    for j in range(len(z)):
        set_parts(z, j, parts_at(z, j)[0] * stage[j], broadcast(0.0))
    transform(fourier, z)


@routine(allocates=False)
def _add(z: Matrix, multiple: float, factors: Vector, waves: Matrix) -> None:
    for j in range(len(z)):
        (real, imaginary), term, factor = parts_at(z, j), parts_at(waves, j), multiple * factors[j]
        set_parts(z, j, real + factor * term[0], imaginary + factor * term[1])


@routine(allocates=False)
def _step(
    fourier: Fourier, table: Matrix, u: Matrix, work: Stack, stages: Matrix, is_tangent: bool
) -> None:
    """The real parts of u hold the field, and the imaginary ones are zero."""
    k, whole, half, Q = table[0], table[1], table[2], table[3]
    v, a, at_v, at_a, at_b, at_c = work[0], work[1], work[2], work[3], work[4], work[5]
    fill(work, 0.0)
    copy(u, v)
    transform(fourier, v)
    copy(v, at_v)
    _advect(fourier, k, at_v, stages[0], is_tangent)
    _add(a, 1.0, half, v)
    copy(a, at_b)
    _add(a, 1.0, Q, at_v)
    copy(a, at_a)
    _advect(fourier, k, at_a, stages[1], is_tangent)
    _add(at_b, 1.0, Q, at_a)
    _advect(fourier, k, at_b, stages[2], is_tangent)
    _add(at_c, 1.0, half, a)
    _add(at_c, 2.0, Q, at_b)
    _add(at_c, -1.0, Q, at_v)
    _advect(fourier, k, at_c, stages[3], is_tangent)
    fill(u, 0.0)
    _add(u, 1.0, whole, v)
    _add(u, 1.0, table[4], at_v)
    _add(u, 2.0, table[5], at_a)
    _add(u, 2.0, table[5], at_b)
    _add(u, 1.0, table[6], at_c)
    _to_real_field(fourier, u)


@routine(allocates=False)
def _step_back(fourier: Fourier, table: Matrix, g: Matrix, work: Stack, stages: Matrix) -> None:
    """The adjoint of `_step`, line by line from its end. Every factor of the table is symmetric."""
    k, whole, half, Q = table[0], table[1], table[2], table[3]
    end, a, b, c, at_v = work[0], work[1], work[2], work[3], work[4]
    fill(work, 0.0)
    copy(g, end)
    transform(fourier, end)
    _add(c, 1.0, table[6], end)
    _advect_back(fourier, k, c, stages[3])
    _add(b, 2.0, table[5], end)
    _add(b, 2.0, Q, c)
    _advect_back(fourier, k, b, stages[2])
    _add(a, 2.0, table[5], end)
    _add(a, 1.0, Q, b)
    _advect_back(fourier, k, a, stages[1])
    _add(a, 1.0, half, c)
    _add(at_v, 1.0, table[4], end)
    _add(at_v, -1.0, Q, c)
    _add(at_v, 1.0, Q, a)
    _advect_back(fourier, k, at_v, stages[0])
    copy(at_v, g)
    _add(g, 1.0, whole, end)
    _add(g, 1.0, half, b)
    _add(g, 1.0, half, a)
    _to_real_field(fourier, g)


def _advance(x: Matrix, steps: int, scheme: Stepping) -> None:
    (size, members), fourier = x.shape, fourier_of(len(x))
    table = _coefficients(size, scheme.parameters[0], scheme.dt)
    u, work = series_of(size), empty((6, size, 2 * WIDTH))
    unrecorded = empty((4, 0))
    for first in range(0, members, WIDTH):
        for j in range(size):
            set_parts(u, j, load_first(x[j], first, members - first), broadcast(0.0))
        for _ in range(steps):
            _step(fourier, table, u, work, unrecorded, False)
        for j in range(size):
            store_first(x[j], first, members - first, parts_at(u, j)[0])


@routine(apart=True)
def _sweep(x: Vector, stages: Stack, scheme: Stepping, task: int) -> None:
    size, fourier = len(x), fourier_of(len(x))
    table = _coefficients(size, scheme.parameters[0], scheme.dt)
    u, work = series_of(size), empty((6, size, 2 * WIDTH))
    for j in range(size):
        set_parts(u, j, broadcast(x[j]), broadcast(0.0))
    for step in range(len(stages)):
        if task == ADJOINT:
            _step_back(fourier, table, u, work, stages[len(stages) - 1 - step])
        else:
            _step(fourier, table, u, work, stages[step], task == TANGENT)
    for j in range(size):
        x[j] = u[j, 0]


def _trace(x: Vector, stages: Stack, scheme: Stepping) -> None:
    _sweep(x, stages, scheme, ADVANCE)


def _tangent(dx: Vector, stages: Stack, scheme: Stepping) -> None:
    _sweep(dx, stages, scheme, TANGENT)


def _adjoint(g: Vector, stages: Stack, scheme: Stepping) -> None:
    _sweep(g, stages, scheme, ADJOINT)


class KuramotoSivashinsky(Model):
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

    def kernels(self) -> Kernels:
        sweeps = pointer(_trace), pointer(_tangent), pointer(_adjoint)
        return Kernels(0, pointer(_advance), *sweeps, divisible=True)

    def stage_storage(self, steps: int) -> Stack:
        return np.zeros((steps, 4, self.size))

    def first_state(self, random: np.random.Generator) -> Array:
        """The domain mean and the shortest wave never change, so this holds neither."""
        s = 2 * np.pi * np.arange(self.size) / self.size
        waves = np.outer(np.arange(1, 4), s) + random.uniform(0, 2 * np.pi, (3, 1))
        return np.asarray(np.cos(s) * (1 + np.sin(s)) + random.normal(0, 0.1, 3) @ np.sin(waves))
