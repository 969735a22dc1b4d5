"""Where chance decides between a search's best trials, they meet again on new truths."""

from collections.abc import Sequence

import numpy as np

from dacore.experiment.search import Trial, Values
from dacore.kernels.arrays import Array, Matrix
from dacore.study.standings import NEAR, Standings, squared_distances
from dacore.summary.ranking import badness

_MOST_FINALISTS = 8
_ALIKE = NEAR / 2  # of each range: two finalists must differ by more
_CAUTION = 0.2  # the share of its score that a finalist loses if all trials around it diverge
_CLEAR = 2.5  # standard errors, by which a trial must trail to be dropped
_TRIFLE = 0.003  # of the score: a doubt that is not worth more runs


def _finalists(standings: Standings) -> list[int]:
    """Trials that hold, in turn the best with their neighbours and the best by themselves."""
    ranked, chosen = standings.ranked(), list[int]()
    alone = ranked[np.argsort(standings.scores[ranked], kind="stable")]
    for number in np.column_stack([ranked, alone]).ravel().tolist():
        distances = squared_distances(standings.places[[number]], standings.places[chosen])
        if not chosen or (standings.holds[number] and distances.min() > _ALIKE**2):
            chosen.append(number)
        if len(chosen) == _MOST_FINALISTS:
            break
    return chosen


def _risk(standings: Standings, number: int) -> float:
    """The share of the trials around it that diverged."""
    distances = squared_distances(standings.places[[number]], standings.places)[0]
    return float(np.average(~standings.holds, weights=np.exp(-distances / (2 * (2 * NEAR) ** 2))))


def _in_doubt(scores: Matrix) -> Array:
    """Whether chance could have put each row, of a score for each truth, behind the first."""
    behind = scores[1:] - scores[0]
    error = np.sqrt(np.median(behind.var(axis=1, ddof=1)) / scores.shape[1])
    matters = error > _TRIFLE * abs(scores[0].mean())
    return np.append(True, matters & (behind.mean(axis=1) < _CLEAR * error))


class Finals:
    """Two rounds, of which each has half of the retrials, and the second half of the finalists."""

    def __init__(self, standings: Standings, retrials: Sequence[Trial]) -> None:
        self.standings, self.search, self.used = standings, standings.search, len(retrials)
        self.records = {
            number: [trial, *(one for one in retrials if one.values == trial.values)]
            for number in _finalists(standings)
            for trial in [standings.trials[number]]
        }

    def _scores(self, number: int) -> list[float]:
        return [badness(x, self.search.score) for one in self.records[number] for x in one.scores]

    def _leaders(self) -> list[int]:
        """Of the latest round, best first. The fewest divergences count for more than the score."""
        if not self.used:
            return list(self.records)
        most = max(map(len, self.records.values()))

        def standing(number: int) -> tuple[int, float]:
            score = float(np.mean(self._scores(number)))
            caution = _CAUTION * _risk(self.standings, number) * abs(score)
            return sum(not one.holds for one in self.records[number]), score + caution

        return sorted(
            (n for n, record in self.records.items() if len(record) == most), key=standing
        )

    @property
    def winner(self) -> Trial:
        return self.standings.trials[self._leaders()[0]]

    def _contenders(self) -> list[int]:
        """A cliff near the leader is a chance that its few truths cannot measure."""
        leaders = self._leaders()
        scores = np.array([self._scores(number) for number in leaders])
        if len(leaders) < 2 or scores.shape[1] < 2:
            return []
        if _risk(self.standings, leaders[0]) > _TRIFLE or not np.isfinite(scores).all():
            return leaders
        return [number for number, stays in zip(leaders, _in_doubt(scores), strict=True) if stays]

    def next_round(self) -> list[Values]:
        """Each contender, as often as the retrials allow. None, once the winner is known."""
        half = self.search.retrials // 2
        if self.used > half:
            return []
        room = self.search.retrials - self.used if self.used else half
        contenders = self._contenders()[: min(room, _MOST_FINALISTS // (2 if self.used else 1))]
        if len(contenders) < 2:
            return []
        again = [self.standings.trials[number].values for number in contenders]
        return again * (room // len(again))
