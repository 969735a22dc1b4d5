"""Networks that move: which of the selected places each cycle observes."""

import numpy as np

from dacore.experiment.observations import ObservationSpec
from dacore.kernels.arrays import Array, Random


def visited(
    network: ObservationSpec, places: int, selected: int, cycles: int, random: Random
) -> Array:
    """True or false for each (cycle, selected element). The tracks repeat after `places`."""
    if network.sample:
        lots = random.random((cycles, selected))
        chosen = np.argpartition(lots, network.sample - 1, axis=1)[:, : network.sample]
        places = selected
    else:  # even spacing in the vector makes slanted lines on a grid (Sakov and Oke 2008)
        count = network.tracks or 1
        offsets = (random.random((cycles, 1)) * (places // count)).astype(np.int64)
        chosen = np.arange(count) * places // count + offsets
    marks = np.zeros((cycles, places), bool)
    np.put_along_axis(marks, chosen, True, axis=1)
    return np.tile(marks, selected // places)
