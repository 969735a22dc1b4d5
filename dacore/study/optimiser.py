"""A search's next trials, and its result. Both depend on the trials so far, and on no more."""

import contextlib
import itertools
import statistics
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.experiment.search import Search, Trial, Values
from dacore.kernels.arrays import Array, Random
from dacore.study.finals import Finals
from dacore.study.standings import Standings, places_of
from dacore.summary.ranking import score_in

if TYPE_CHECKING:
    from cmaes import CMA

BATCH = 8
_FIRST_STEP = 0.12  # of each range
_SIDESTEP = 0.01  # likewise: from settings that have been tried
_SHORTLIST = 64  # the leaders that are ranked again with each batch
_REMEMBERED = 300  # searches, and
_REMEMBERED_PAIRS = 10**7  # pairs of their trials


def trial_of(search: Search, values: Values, runs: Sequence[dict[str, Any] | str]) -> Trial:
    """From each of its runs' summary, or error."""
    summaries = [run for run in runs if isinstance(run, dict)]
    error = next((run for run in runs if isinstance(run, str)), None)
    scores = [score_in(summary, search.score) for summary in summaries]
    known = [score for score in scores if score is not None]
    mean = statistics.fmean(known) if len(known) == len(runs) else None
    return Trial(values, mean, sum(summary["diverged"] for summary in summaries), error, scores)


def _values(search: Search, places: Array) -> Values:
    clipped = np.clip(places, 0, 1).tolist()
    return {one.path: one.value(x) for one, x in zip(search.dimensions, clipped, strict=True)}


def _survey(search: Search) -> list[Values]:
    """The first batch: every choice if they are few, or else a Latin hypercube."""
    from scipy.spatial.distance import pdist

    if all(one.is_integer for one in search.dimensions):
        ranges = [range(int(one.low), int(one.high) + 1) for one in search.dimensions]
        if np.prod([float(len(one)) for one in ranges]) <= search.trials:
            return [dict(zip(search.start, one, strict=True)) for one in itertools.product(*ranges)]
    count = min(search.trials, BATCH * max(round(search.trials / 3 / BATCH), 1)) - 1
    random, strata = np.random.default_rng(search.seed), (np.arange(count) + 0.5) / count
    squares = random.permuted(np.tile(strata, (50, len(search.dimensions), 1)), axis=2)
    widest = max(squares, key=lambda one: pdist(one.T, "sqeuclidean").min(initial=9))
    return [search.start, *(_values(search, places) for places in widest.T)]


def _vertex(standings: Standings, leaders: Array) -> Array | None:
    """Of a quadratic through the best trials, which on a smooth score is all but exact."""
    size = standings.places.shape[1]
    pairs = np.triu_indices(size)
    needed = 2 * (1 + size + len(pairs[0]))
    good = leaders[standings.holds[leaders]][:needed]
    if len(good) < needed:
        return None
    places = standings.places[good]
    x, scores = places - places[0], standings.scores[good]
    terms = np.hstack([np.ones((needed, 1)), x, x[:, pairs[0]] * x[:, pairs[1]]])
    fit, curvature = np.linalg.lstsq(terms, scores)[0], np.zeros((size, size))
    curvature[pairs] = fit[1 + size :]
    curvature += curvature.T
    if np.linalg.eigvalsh(curvature)[0] <= 1e-9 * np.ptp(scores):
        return None
    step = -np.linalg.solve(curvature, fit[1 : 1 + size])
    return np.asarray(places[0] + step / max(np.abs(step).max() / _FIRST_STEP, 1))


class _Course:
    """A search so far. After the survey, CMA-ES needs only ranks, so a divergence can be one."""

    def __init__(self, search: Search) -> None:
        self.search, self.standings, self.survey = search, Standings(search), _survey(search)
        self.tried: set[tuple[float, ...]] = set()
        self.leaders = np.zeros(0, np.int64)
        self.optimiser: CMA | None = None

    def follow(self, trials: Sequence[Trial]) -> None:
        """Take in the batches that it has not seen."""
        from cmaes import CMA

        standings, kept = self.standings, max(_SHORTLIST, 2 * len(self.search.dimensions) ** 2)
        while (first := len(standings.trials)) < len(trials):
            standings.add(batch := trials[first : first + (BATCH if first else len(self.survey))])
            self.tried |= {tuple(trial.values.values()) for trial in batch}
            new = np.arange(first, len(standings.trials))
            self.leaders = standings.ranked(np.append(np.sort(self.leaders[:kept]), new))
            if self.optimiser is None:
                start = standings.places[self.leaders[0]].copy()
                self.optimiser = CMA(start, _FIRST_STEP, population_size=BATCH)
            elif len(batch) == BATCH:
                ranked = standings.places[standings.ranked(new)]
                self.optimiser.tell([(places, rank) for rank, places in enumerate(ranked)])

    def _untried(self, values: Values, asked: list[Values], random: Random) -> Values:
        """These, or else others as near as may be."""
        search, step = self.search, _SIDESTEP
        centre = places_of(search, values)
        for _ in range(50 * search.trials):
            if tuple(values.values()) not in self.tried and values not in asked:
                break
            moved = centre + step * random.standard_normal(len(centre))
            values = _values(search, moved if step < 0.5 else random.random(len(centre)))
            step *= 1.5 if step < 0.5 else 1
        return values

    def next_batch(self) -> list[Values]:
        search, done, wanted = self.search, len(self.standings.trials), self.survey
        if self.optimiser:
            self.optimiser.reseed_rng((1000 * search.seed + done) % 2**32)
            places = [self.optimiser.ask() for _ in range(min(BATCH, search.trials - done))]
            if (vertex := _vertex(self.standings, self.leaders)) is not None:
                places[0] = vertex
            wanted = [_values(search, one) for one in places]
        asked, random = list[Values](), np.random.default_rng([search.seed, done])
        for values in wanted:
            asked.append(self._untried(values, asked, random))
        return asked


_courses: dict[str, _Course] = {}


@contextlib.contextmanager
def _course_of(search: Search, trials: Sequence[Trial]) -> Iterator[_Course]:
    """Remembered, so that each batch is taken in once. In use, no other thread can find it."""
    trials = list(trials[: search.trials])
    shaping = search.dimensions, search.start, search.trials, search.score, search.seed
    key = repr([shaping, trials[:1]])
    course = _courses.pop(key, None)
    if course is None or course.standings.trials != trials[: len(course.standings.trials)]:
        course = _Course(search)
    course.follow(trials)
    yield course
    _courses[key] = course
    most = min(_REMEMBERED, 1 + _REMEMBERED_PAIRS // search.trials**2)
    for oldest in list(_courses)[:-most]:
        _courses.pop(oldest, None)


def next_trials(search: Search, trials: Sequence[Trial]) -> list[Values]:
    """`trials` are those that have ended, and then any retrials."""
    if len(trials) >= search.trials + search.retrials:
        return []
    with _course_of(search, trials) as course:
        if len(trials) < search.trials:
            return course.next_batch()
        return Finals(course.standings, trials[search.trials :]).next_round()


def best(search: Search, trials: Sequence[Trial]) -> Trial:
    with _course_of(search, trials) as course:
        return Finals(course.standings, trials[search.trials :]).winner
