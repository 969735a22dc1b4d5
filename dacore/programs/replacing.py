"""Replacing a member whose forecast was given up.

It becomes the weighted mean of the survivors whose start lies nearest to its own start. Unlike a
copy of one survivor, that leaves no two members alike for ever. Unlike a random draw, it still fits
the member's own past, which a smoother and a particle's weight rely on. No weight is negative, so
it keeps to any bounds that the survivors keep to.
"""

import numpy as np
import scipy.optimize

from dacore.kernels.arrays import Indices, Matrix


def replacing_weights(starts: Matrix, survivors: Indices, failed: Indices) -> Matrix:
    """W, such that W @ members is the ensemble with those replaced. `starts` is (member, row)."""
    weights, spread = np.eye(len(starts)), starts[survivors].std(axis=0)
    varies = spread > 1e-13 * np.abs(starts[survivors]).max(axis=0)
    scaled = starts[:, varies] / (spread[varies] * np.sqrt(varies.sum()))
    for member in failed:
        # Minimising |D w|^2 + (1 - sum w)^2 gives the best w of sum 1, but for a factor.
        D = (scaled[survivors] - scaled[member]).T
        system = np.vstack([D, np.ones(len(survivors))])
        w = scipy.optimize.nnls(system, np.append(np.zeros(len(D)), 1.0))[0]
        if not (varies.any() and w.any()):
            w = np.ones(len(survivors))
        weights[member] = 0.0
        weights[member, survivors] = w / w.sum()
    return weights
