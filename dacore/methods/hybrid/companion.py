"""The filter that runs beside a window method, and the covariance that it lends."""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.algebra import dense
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.linalg import transposed
from dacore.kernels.solving import semidefinite_root
from dacore.methods.base import RunContext
from dacore.methods.ensemble.cycle import Ensemble, filter_cycle, split
from dacore.methods.record import Record
from dacore.methods.variational.modulation import Modulation
from dacore.observing.batch import Observations

NEVER, WINDOW_START, WINDOW_END = range(3)


class Companion(NamedTuple):
    ensemble: Ensemble
    weight: float
    modes: Matrix  # of the taper L, (mode, state); one of ones without localisation
    taper: Matrix  # L itself if that is smaller than all members times all modes, else empty
    recentres: int
    is_large: bool = False  # so that no root of the covariance is formed


@routine
def run_filter(
    ensemble: Ensemble, block: Observations, first: int, stop: int, record: Record, random: Random
) -> bool:
    """Filter these cycles. Call it before the window's own results overwrite its means."""
    for cycle in range(first, stop):
        if not filter_cycle(ensemble, block, cycle, record, random):
            return False
    return True


@routine
def anomalies_of(members: Matrix) -> Matrix:
    mean: Vector = np.empty(len(members))
    anomalies = np.empty(members.shape)
    split(members, mean, anomalies)
    return anomalies


@routine
def modulated(x: Matrix, modes: Matrix, factor: float) -> Matrix:
    """Each column of x times each mode: a root of factor^2 (L o x x')."""
    z = np.empty((len(x), x.shape[1] * len(modes)))
    for i in range(len(x)):
        for mode in range(len(modes)):
            for member in range(x.shape[1]):
                z[i, mode * x.shape[1] + member] = factor * modes[mode, i] * x[i, member]
    return z


@routine
def ensemble_root(companion: Companion, prior: bool) -> Matrix:
    """Z', where Z Z' = w (L o P). P is singular as a rule, and is never inverted."""
    x = companion.ensemble.prior if prior else anomalies_of(companion.ensemble.members)
    if companion.weight == 0.0 or companion.is_large:
        return np.empty((0, len(x)))
    factor = math.sqrt(companion.weight / (x.shape[1] - 1))
    if len(companion.taper) == 0:
        return transposed(modulated(x, companion.modes, factor))
    Z = factor * dense(x)
    covariance = (Z @ Z.T).array
    for i in range(covariance.size):
        covariance.flat[i] *= companion.taper.flat[i]
    rows = np.empty(covariance.shape)
    return rows[: semidefinite_root(covariance, rows)]


@routine
def modulation_of(companion: Companion, prior: bool) -> Modulation:
    """The same covariance, where it is too large for `ensemble_root`."""
    if companion.weight == 0.0 or not companion.is_large:
        return Modulation(companion.modes[:0], companion.modes[:0])
    x = companion.ensemble.prior if prior else anomalies_of(companion.ensemble.members)
    factor = math.sqrt(companion.weight / (x.shape[1] - 1))
    return Modulation((factor * dense(x)).array, companion.modes)


def unscreened(setting: RunContext) -> RunContext:
    return setting._replace(outlier_threshold=math.inf)
