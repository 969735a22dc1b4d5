"""Which trials of a search look best, judged together with their neighbours."""

from collections.abc import Sequence

import numpy as np

from dacore.experiment.search import Search, Trial, Values
from dacore.kernels.arrays import Array, Matrix
from dacore.summary.ranking import HIGHEST_IS_BEST, badness

NEAR = 0.045  # of each range: how far one trial speaks for another
_WORST = 1.5  # the logarithm of the ratio to the best score, at which a disaster is counted


def places_of(search: Search, values: Values) -> Array:
    return np.array([one.place(values[one.path]) for one in search.dimensions])


def squared_distances(some: Matrix, others: Matrix) -> Matrix:
    """The mean over the keys, between the rows of places."""
    return np.asarray(((some[:, None] - others) ** 2).mean(axis=2))


class Standings:
    """Adding a batch costs one pass of NumPy over the trials so far.

    Beside a cliff, the lowest error belongs to a lucky trial that would diverge on other truths.
    Its neighbours give it away. A likelihood has no zero to take ratios from, and stands alone.
    """

    def __init__(self, search: Search) -> None:
        self.search, self.trials = search, list[Trial]()
        self.places, self.scores = np.zeros((0, len(search.dimensions))), np.zeros(0)
        self.holds, self.failed = np.zeros(0, bool), np.zeros(0, bool)
        self._weights = np.zeros((search.trials, search.trials))

    def add(self, batch: Sequence[Trial]) -> None:
        search, first = self.search, len(self.trials)
        self.trials += batch
        self.places = np.vstack([self.places, *(places_of(search, one.values) for one in batch)])
        self.scores = np.append(self.scores, [badness(one.score, search.score) for one in batch])
        self.holds = np.append(self.holds, [one.holds for one in batch])
        self.failed = np.append(self.failed, [bool(one.error) for one in batch])
        new, every = slice(first, len(self.trials)), slice(len(self.trials))
        weights = np.exp(-squared_distances(self.places[new], self.places) / (2 * NEAR**2))
        self._weights[new, every], self._weights[every, new] = weights, weights.T

    def _expected(self, among: Array) -> Array:
        """How badly the settings around each did."""
        lowest = self.scores.min()
        if not 0 < lowest < np.inf or self.search.score in HIGHEST_IS_BEST:
            return np.asarray(self.scores[among])
        weights = self._weights[among, : len(self.trials)]
        ratios = np.minimum(np.log(self.scores / lowest), _WORST)
        return np.asarray(weights @ ratios / weights.sum(axis=1))

    def ranked(self, among: Sequence[int] | Array | None = None) -> Array:
        """Their numbers, best first. Holding on every truth counts for more than the score."""
        among = np.arange(len(self.trials)) if among is None else np.asarray(among)
        return among[np.lexsort([self._expected(among), self.failed[among], ~self.holds[among]])]
