"""The filter that runs beside a window method, and the covariance that it lends."""

import math
from typing import NamedTuple

import numpy as np

from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.jit import routine
from dacore.kernels.linalg import product, scale, transposed
from dacore.kernels.observations import Observations
from dacore.kernels.solving import semidefinite_root
from dacore.methods.parts.ensemble import Ensemble, filter_cycle, split
from dacore.methods.parts.record import Record

NEVER, WINDOW_START, WINDOW_END = range(3)


class Companion(NamedTuple):
    ensemble: Ensemble
    weight: float
    taper: Matrix  # L, (state, state); empty without localisation
    recentres: int


@routine
def accompany(
    ensemble: Ensemble, block: Observations, first: int, stop: int, record: Record, random: Random
) -> bool:
    """Filter these cycles. Call it before the window's own results overwrite its means."""
    for cycle in range(first, stop):
        if not filter_cycle(ensemble, None, block, cycle, record, random):
            return False
    return True


@routine
def anomalies_of(members: Matrix) -> Matrix:
    mean: Vector = np.empty(len(members))
    anomalies = np.empty(members.shape)
    split(members, mean, anomalies)
    return anomalies


@routine
def flow_rows(companion: Companion, prior: bool) -> Matrix:
    """Z', where Z Z' = w (L o P). P is singular as a rule, and is never inverted."""
    x = companion.ensemble.prior if prior else anomalies_of(companion.ensemble.members)
    rows = transposed(x)
    if companion.weight == 0.0:
        return rows[:0]
    scale(rows, math.sqrt(companion.weight / (len(rows) - 1)))
    if len(companion.taper) == 0:
        return rows
    covariance = product(transposed(rows), rows)
    for i in range(covariance.size):
        covariance.flat[i] *= companion.taper.flat[i]
    rows = np.empty(covariance.shape)
    return rows[: semidefinite_root(covariance, rows)]
