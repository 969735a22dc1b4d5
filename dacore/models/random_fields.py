"""Random fields whose correlation is exp(-d^2 / 2 L^2). On a sphere, d is the chord."""

import math

import numpy as np

from dacore.kernels.arrays import Matrix, Random
from dacore.spec.mesh import Mesh
from dacore.waits import report, waiting

_WAVES = 256
_CELLS_AT_ONCE = 2048


def gaussian_correlation(mesh: Mesh, length: float) -> Matrix:
    """Between all cells of a mesh that does not wrap. A sphere's levels are independent."""
    from scipy.spatial.distance import cdist

    points, levels = mesh.points[:, :3], mesh.points[:, 3] * bool(mesh.metric.radius)
    correlation = np.exp(cdist(points, points, "sqeuclidean") / (-2 * length**2))
    return np.asarray(correlation * (levels[:, None] == levels))


@waiting("Drawing fields from their prior.")
def random_fields(mesh: Mesh, length: float, count: int, random: Random) -> Matrix:
    """(cell, field), of variance 1. Each is a sum of waves of its own, drawn from the spectrum
    (Kraichnan 1970), so no matrix is needed. A sphere's levels are all alike."""
    periods, fields = np.array(mesh.metric.periods[:3]), np.empty((mesh.cells, count))
    points = mesh.points[:, :3] - mesh.points[:, :3].mean(axis=0)
    wraps = np.isfinite(periods)
    for done, field in enumerate(fields.T):
        report(done / count)
        waves = random.standard_normal((3, _WAVES)) / length
        waves[wraps] = _fitting(periods[wraps], length, random)
        phases = random.uniform(0, 2 * np.pi, _WAVES)
        amplitudes = random.rayleigh(size=_WAVES) / math.sqrt(_WAVES)
        for first in range(0, mesh.cells, _CELLS_AT_ONCE):
            own = slice(first, first + _CELLS_AT_ONCE)
            field[own] = np.cos((points[own] @ waves + phases).astype(np.float32)) @ amplitudes
    return fields


def _fitting(periods: Matrix, length: float, random: Random) -> Matrix:
    """Wave numbers along the axes that wrap, where only whole waves fit."""
    found = np.empty((len(periods), _WAVES))
    for row, period in zip(found, periods, strict=True):
        most = math.ceil(period / max(length, 0.1))
        numbers = 2 * np.pi / period * np.arange(-most, most + 1)
        power = np.exp(-0.5 * (numbers * length) ** 2)
        row[:] = random.choice(numbers, _WAVES, p=power / power.sum())
    return found
