"""Tapers: how the influence of an observation falls with distance on the ring."""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.kernels.jit import inline, kernel, leaf
from dacore.kernels.lanes import WIDTH, Lanes, load
from dacore.kernels.observations import Batch
from dacore.models import Model
from dacore.spec.base import Integer, Positive, Section
from dacore.spec.layout import Layout

NONE, GASPARI_COHN, GAUSSIAN, STEP = range(4)
_SHAPES = {"gaspari_cohn": GASPARI_COHN, "gaussian": GAUSSIAN, "step": STEP}
_SUPPORT = {GASPARI_COHN: 2.0, GAUSSIAN: 3.0, STEP: 1.0}  # in half-widths


class Taper(NamedTuple):
    """Row r of a state, or of several stacked states, lies at cell r % cells."""

    shape: int
    half_width: float
    cells: int
    reach: int  # no weight lies more cells than this from an observation's left cell
    ring: Vector  # ring[cells + j - i] is the weight between cells i and j
    updated: Vector  # 1 or 0 for each variable


@leaf
def _weight(shape: int, z: float) -> float:
    """z is the distance in half-widths. Gaspari and Cohn (1999), eq. 4.10."""
    if shape == STEP:
        return 1.0 if z <= 1.0 else 0.0
    if shape == GAUSSIAN:  # with Gaspari-Cohn's curvature at zero
        return math.exp(-z * z / 0.6) if z <= 3.0 else 0.0
    if z <= 1.0:
        return 1.0 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    return (2.0 - z) ** 4 * (z * z + 2.0 * z - 0.5) / (12.0 * z) if z < 2.0 else 0.0


@inline
def weight_at(taper: Taper, offset: float) -> float:
    distance = abs(offset) % taper.cells
    return _weight(taper.shape, min(distance, taper.cells - distance) / taper.half_width)


@inline
def cell_of(taper: Taper, batch: Batch, i: int) -> int:
    left: int = batch.left[i]
    return left if left < taper.cells else left % taper.cells


@inline
def weights_from(taper: Taper, first: int, cell: int, fraction: float, scratch: Vector) -> Lanes:
    """The weights, at eight cells from `first`, of an observation at cell + fraction."""
    if fraction == 0.0:
        return load(taper.ring, taper.cells + first - cell)
    for lane in range(WIDTH):
        scratch[lane] = weight_at(taper, first + lane - cell - fraction)
    return load(scratch, 0)


@inline
def weight_between(taper: Taper, cell: int, other: int, fraction: float) -> float:
    """Between `cell` and the position other + fraction."""
    if fraction == 0.0:
        return float(taper.ring[taper.cells + cell - other])
    return weight_at(taper, cell - other - fraction)


@inline
def is_updated(taper: Taper, field: int) -> bool:
    """`field` is a row's number divided by `cells`."""
    return bool(taper.updated[field % len(taper.updated)] != 0.0)


@kernel
def _fill_ring(taper: Taper) -> None:
    for offset in range(len(taper.ring)):
        taper.ring[offset] = weight_at(taper, float(offset))


def no_taper(layout: Layout) -> Taper:
    return Taper(NONE, 1.0, layout.cells, layout.cells, np.zeros(0), np.ones(1))


class Localization(Section):
    """Limits an observation's influence to its neighbourhood."""

    taper: Literal["gaspari_cohn", "gaussian", "step"] = Field(
        "gaspari_cohn", description="They reach zero at 2, 3 and 1 half-widths."
    )
    half_width: Positive = Field(description="Gaspari and Cohn's c, in grid cells.", examples=[4])
    variables: list[str] | None = Field(
        None, min_length=1, description="The variables that are updated. Default: all."
    )

    def check(self, model: Model) -> None:
        if not model.layout().gridded:
            raise SpecError("", f"{model.name} has no grid, so no distances; use a global method")
        model.layout().positions(self.variables or [])

    def compiled(self, layout: Layout) -> Taper:
        shape, cells = _SHAPES[self.taper], layout.cells
        reach = int(min(_SUPPORT[shape] * self.half_width + 1, cells))
        updated = [float(name in (self.variables or [name])) for name in layout.variables]
        ring = np.empty(2 * cells + WIDTH)
        taper = Taper(shape, self.half_width, cells, reach, ring, np.array(updated))
        _fill_ring(taper)
        return taper


class ModalLocalization(Localization):
    """Multiplies the ensemble's covariance by the taper, element by element."""

    modes: Integer | None = Field(
        None, ge=1, description="Leading eigenvectors of the taper that are kept. Default: all."
    )

    def check(self, model: Model) -> None:
        super().check(model)
        if (self.modes or 0) > model.layout().cells:
            raise SpecError("modes", f"must be at most {model.layout().cells}, the grid's size")

    def root(self, layout: Layout) -> Matrix:
        """S', (mode, state), where S S' is the taper matrix cut to its leading positive modes.

        The matrix is circulant, so its eigenvectors are sines and cosines.
        """
        taper, cells = self.compiled(layout), layout.cells
        values = np.fft.fft(taper.ring[:cells]).real
        waves = np.minimum(np.arange(cells), cells - np.arange(cells))
        order = np.argsort(-values[waves], kind="stable")[: self.modes]
        kept = order[values[waves[order]] > 1e-14 * values.max()]
        angles = 2 * np.pi / cells * np.outer(waves[kept], np.arange(cells))
        vectors: Array = np.where((kept > cells / 2)[:, None], np.sin(angles), np.cos(angles))
        vectors *= np.sqrt(values[waves[kept]] / (vectors**2).sum(axis=1))[:, None]
        return np.hstack([updated * vectors for updated in taper.updated])
