"""Model III of Lorenz (2005). A filter splits z into long waves X and short ones, Y = z - X.

With A a running mean over K cells, W = A(X) and V_n = W_(n-K) X_(n+K):

    dz_n/dt = A(V)_n - W_(n-2K) W_(n-K) + b^2 Y_(n-1) (Y_(n+1) - Y_(n-2))
              + c (Y_(n-1) X_(n+1) - Y_(n-2) X_(n-1)) - X_n - b Y_n + F
"""

import functools
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dacore.compiler.jit import routine
from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Vector
from dacore.kernels.lanes import WIDTH, Lanes, muladd, store
from dacore.models.base import Defaults, Model
from dacore.models.dynamics import Kernels
from dacore.models.fields import field_kernels
from dacore.models.halos import PERIODIC, Extent, Site, fill_frames, near, site_at
from dacore.spec.base import Integer, Positive
from dacore.spec.layout import Layout

_Z, _X, _W, _V, _AV = range(5)
_RING = PERIODIC, PERIODIC


@routine(inline=True)
def _running_mean(field: Vector, out: Vector, width: int, at: Extent) -> None:
    """The mean of two boxes of `width` cells, which differ by a cell if that is even."""
    far, close, step = width // 2 * at.members, (width - 1) // 2 * at.members, at.members
    for k in range(at.start, at.start + step):
        out[k] = 0.0
        for offset in range(-far, close + 1, step):
            out[k] += (field[k + offset] + field[k - offset]) * (0.5 / width)
    for k in range(at.start + step, at.stop):
        change = field[k + far] + field[k + close] - field[k - far - step] - field[k - close - step]
        out[k] = out[k - step] + change * (0.5 / width)
    fill_frames(out, 1, at, _RING)


@routine(inline=True)
def _filtered(s: Site, field: int, width: int) -> Lanes:
    """Its long waves. The filter is symmetric, as the running mean is."""
    alpha = (3 * width**2 + 3) / (2 * width**3 + 4 * width)
    beta = (2 * width**2 + 1) / (float(width) ** 4 + 2 * width**2)
    total = alpha * near(s, field, 0)
    for i in range(1, width + 1):
        weight = (alpha - beta * i) * (0.5 if i == width else 1.0)
        total = muladd(weight, near(s, field, -i) + near(s, field, i), total)
    return total


@routine(slices=True)
def _field(fields: Vector, number: int, at: Extent) -> Vector:
    return fields[number * at.span :]


@routine(inline=True)
def _derive_linear(fields: Vector, at: Extent, p: Vector) -> None:
    X = _field(fields, _X, at)
    for k in range(at.start, at.stop, WIDTH):
        store(X, k, _filtered(site_at(fields, k, at), _Z, int(p[4])))
    fill_frames(X, 1, at, _RING)
    _running_mean(X, _field(fields, _W, at), int(p[3]), at)


@routine(inline=True)
def _derive(fields: Vector, at: Extent, p: Vector) -> None:
    K, V = int(p[3]), _field(fields, _V, at)
    _derive_linear(fields, at, p)
    for k in range(at.start, at.stop, WIDTH):
        store(V, k, near(site_at(fields, k, at), _W, -K) * near(site_at(fields, k, at), _X, K))
    fill_frames(V, 1, at, _RING)
    _running_mean(V, _field(fields, _AV, at), K, at)


@routine(inline=True)
def _short(s: Site, offset: int) -> Lanes:
    return near(s, _Z, offset) - near(s, _X, offset)


@routine(inline=True)
def _tendency(s: Site, p: Vector) -> tuple[Lanes]:
    b, c, forcing, K = p[0], p[1], p[2], int(p[3])
    long = near(s, _AV, 0) - near(s, _W, -2 * K) * near(s, _W, -K)
    short = _short(s, -1) * (_short(s, 1) - _short(s, -2))
    mixed = _short(s, -1) * near(s, _X, 1) - _short(s, -2) * near(s, _X, -1)
    return (long + b * b * short + c * mixed - near(s, _X, 0) - b * _short(s, 0) + forcing,)


@routine(inline=True)
def _derive_tangent(stage: Vector, fields: Vector, at: Extent, p: Vector) -> None:
    K, V = int(p[3]), _field(fields, _V, at)
    _derive_linear(fields, at, p)
    for k in range(at.start, at.stop, WIDTH):
        s, d = site_at(stage, k, at), site_at(fields, k, at)
        store(V, k, near(d, _W, -K) * near(s, _X, K) + near(s, _W, -K) * near(d, _X, K))
    fill_frames(V, 1, at, _RING)
    _running_mean(V, _field(fields, _AV, at), K, at)


@routine(inline=True)
def _bilinear(s: Site, d: Site, p: Vector) -> Lanes:
    """The products of `_tendency`, each with its first factor from s and its second from d."""
    b, c, K = p[0], p[1], int(p[3])
    short = _short(s, -1) * (_short(d, 1) - _short(d, -2))
    mixed = _short(s, -1) * near(d, _X, 1) - _short(s, -2) * near(d, _X, -1)
    return b * b * short + c * mixed - near(s, _W, -2 * K) * near(d, _W, -K)


@routine(inline=True)
def _tangent(s: Site, d: Site, p: Vector) -> tuple[Lanes]:
    linear = near(d, _AV, 0) - near(d, _X, 0) - p[0] * _short(d, 0)
    return (linear + _bilinear(s, d, p) + _bilinear(d, s, p),)


@routine(inline=True)
def _to_short(s: Site, g: Site, p: Vector) -> Lanes:
    """The sensitivity to Y."""
    b, c = p[0], p[1]
    ahead = near(g, _Z, 1) * (b * b * (_short(s, 2) - _short(s, -1)) + c * near(s, _X, 2))
    further = near(g, _Z, 2) * (b * b * _short(s, 1) + c * near(s, _X, 1))
    return ahead - further + b * b * near(g, _Z, -1) * _short(s, -2) - b * near(g, _Z, 0)


@routine(inline=True)
def _derive_adjoint(stage: Vector, fields: Vector, at: Extent, p: Vector) -> None:
    """V and W become the sensitivities to them, and X that to the filter's output."""
    c, K, X, W = p[1], int(p[3]), _field(fields, _X, at), _field(fields, _W, at)
    _running_mean(fields, _field(fields, _V, at), K, at)
    for k in range(at.start, at.stop, WIDTH):
        s, g = site_at(stage, k, at), site_at(fields, k, at)
        direct = near(g, _Z, 2 * K) * near(s, _W, K) + near(g, _Z, K) * near(s, _W, -K)
        store(W, k, near(g, _V, K) * near(s, _X, 2 * K) - direct)
    fill_frames(W, 1, at, _RING)
    _running_mean(W, _field(fields, _AV, at), K, at)
    for k in range(at.start, at.stop, WIDTH):
        s, g = site_at(stage, k, at), site_at(fields, k, at)
        long = near(g, _AV, 0) + near(g, _V, -K) * near(s, _W, -2 * K) - near(g, _Z, 0)
        mixed = near(g, _Z, -1) * _short(s, -2) - near(g, _Z, 1) * _short(s, -1)
        store(X, k, long + c * mixed - _to_short(s, g, p))
    fill_frames(X, 1, at, _RING)


@routine(inline=True)
def _adjoint(s: Site, g: Site, p: Vector) -> tuple[Lanes]:
    return (_to_short(s, g, p) + _filtered(g, _X, int(p[4])),)


@functools.cache
def _kernels(halo: int) -> Kernels:
    return field_kernels(
        1,
        halo,
        _tendency,
        _tangent,
        _adjoint,
        derive=_derive,
        derived=4,
        derive_tangent=_derive_tangent,
        derive_adjoint=_derive_adjoint,
    )


class Lorenz05(Model):
    """Lorenz's Model III: smooth waves on a ring, with small-scale activity upon them."""

    defaults: ClassVar[Defaults] = Defaults(
        every=12, members=20, cycles=200, initial_std=0.03, background_std=0.6, half_width=60.0
    )

    name: Literal["lorenz05"] = "lorenz05"
    dt: Positive = Field(0.05 / 12, description="Length of a model step; near the stable limit.")
    size: Integer = Field(960, ge=4, description="Number of grid points.")
    smoothing: Integer = Field(32, ge=1, description="K, which sets the length of the long waves.")
    filter_width: Integer = Field(12, ge=1, description="I; 1 leaves no short waves (Model II).")
    b: float = Field(10.0, description="How many times smaller and faster the short waves are.")
    c: float = Field(2.5, description="Strength of the coupling.")
    forcing: float = Field(15.0, description="F.")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for key in ("smoothing", "filter_width"):
            if 2 * getattr(self, key) >= self.size:
                most = (self.size - 1) // 2
                raise SpecError(key, f"must be below half of `size`; use at most {most}")
        return self

    @property
    def _halo(self) -> int:
        """Rounded up, so that a sweep over the widths seldom compiles again."""
        return 1 << (max(2 * self.smoothing, self.filter_width, 64) - 1).bit_length()

    def layout(self) -> Layout:
        return Layout(("z",), self.size)

    def parameter_values(self) -> list[float]:
        return [self.b, self.c, self.forcing, self.smoothing, self.filter_width]

    def padded_size(self) -> int:
        return 5 * (self.size + 2 * self._halo)

    def kernels(self) -> Kernels:
        return _kernels(self._halo)

    def first_state(self, random: np.random.Generator) -> Array:
        return random.normal(5.0, 0.1, self.size)
