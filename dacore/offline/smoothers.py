"""A step of ES-MDA. An ensemble is (member, parameter), as its caller has it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from dacore.compiler.jit import kernel
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Indices, Matrix, Random
from dacore.kernels.lanes import WIDTH, load, store
from dacore.kernels.linalg import fill
from dacore.kernels.roots import NO_ROOT
from dacore.methods.ensemble.inverting import (
    BLOCK,
    Block,
    ByCorrelation,
    Observed,
    centred,
    gain_weights,
)
from dacore.observing.batch import Batch
from dacore.observing.neighbours import ObservationIndex, index_of, observations_reaching, room_for
from dacore.observing.tapers import Taper
from dacore.offline.places import Scattered


@kernel
def _weights_on(
    taper: Taper, index: ObservationIndex, first: int, stop: int
) -> tuple[Indices, Matrix]:
    """The observations that reach these tiles, and their weights, (observation, cell)."""
    found, slots, count = room_for(index.most), np.full(index.most, -1), 0
    near, weights = np.empty(index.most, np.int64), empty((index.most, (stop - first) * WIDTH))
    for tile in range(first, stop):
        for k in range(observations_reaching(taper, index, tile, found)):
            i = found.numbers[k]
            if slots[i] < 0:
                slots[i], near[count], count = count, i, count + 1
                fill(weights[slots[i]], 0.0)
            store(weights[slots[i]], (tile - first) * WIDTH, load(found.weights, k * WIDTH))
    return near[:count], weights[:count]


@kernel
def _index(taper: Taper, batch: Batch) -> ObservationIndex:
    return index_of(taper, batch)


class ByDistance(NamedTuple):
    found: Scattered

    def blocks(self, members: Matrix, predicted: Matrix) -> Iterator[Block]:
        (taper, order, rows), unused = self.found, np.zeros(len(self.found.rows))
        index = _index(taper, Batch(rows, rows, unused, unused, unused, NO_ROOT))
        for first in range(0, len(order), BLOCK):
            own = order[first : first + BLOCK]
            near, weights = _weights_on(
                taper, index, first // WIDTH, -(-(first + len(own)) // WIDTH)
            )
            yield own, near, weights[:, : len(own)]


def esmda_step(
    members: Matrix,
    predicted: Matrix,
    observed: Observed,
    passes: int,
    random: Random,
    localiser: ByDistance | ByCorrelation | None,
) -> None:
    """members += (taper o K)(y + e - predicted), in place, where K and the draws e are for the
    errors `passes` times R (Emerick and Reynolds 2013)."""
    norm = 1 / math.sqrt(passes * (len(members) - 1))
    W = norm * gain_weights(norm * observed.whitened(centred(predicted)))
    errors = math.sqrt(passes) * centred(random.standard_normal(predicted.shape))
    misfits = observed.departures(predicted) + errors
    if localiser is None:
        members += np.linalg.multi_dot([misfits, W.T, centred(members)])
        return
    if observed.root is not None:  # a taper belongs to an observation, not to a mixture of them
        W = solve_triangular(observed.root, W.T, lower=True, trans="T").T
        misfits = misfits @ observed.root.T
    gains, misfits = np.ascontiguousarray(W.T), np.ascontiguousarray(misfits.T)
    for own, near, taper in localiser.blocks(members, predicted):
        x = members[:, own]
        members[:, own] = x + misfits[near].T @ (taper * (gains[near] @ centred(x)))
