"""A search's next trials, and its result. Both depend on the trials so far, and on no more."""

import itertools
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from dacore.experiment.search import Search, Trial, Values
from dacore.kernels.arrays import Array
from dacore.summary.ranking import HIGHEST_IS_BEST, badness, score_in

BATCH = 8
_FIRST_STEP = 0.12  # of each range
_NEAR = 0.045  # likewise: how far one trial speaks for another
_WORST = 1.5  # the logarithm of the ratio to the best score, at which a disaster is counted


def trial_of(search: Search, values: Values, runs: Sequence[dict[str, Any] | str]) -> Trial:
    """From each of its runs' summary, or error."""
    summaries = [run for run in runs if isinstance(run, dict)]
    error = next((run for run in runs if isinstance(run, str)), None)
    scores = [score_in(summary, search.score) for summary in summaries]
    known = [score for score in scores if score is not None]
    mean = statistics.fmean(known) if len(known) == len(runs) else None
    return Trial(values, mean, sum(summary["diverged"] for summary in summaries), error)


def _places(search: Search, trial: Trial) -> Array:
    return np.array([one.place(trial.values[one.path]) for one in search.dimensions])


def _values(search: Search, places: Array) -> Values:
    clipped = np.clip(places, 0, 1).tolist()
    return {one.path: one.value(x) for one, x in zip(search.dimensions, clipped, strict=True)}


def _expected(search: Search, trials: Sequence[Trial]) -> Array:
    """For each trial, how badly the settings around it did. Lower is better.

    Beside a cliff, the lowest error belongs to a lucky trial that would diverge on other truths.
    Its neighbours give it away. A likelihood has no zero to take ratios from, and stands alone.
    """
    scores = np.array([badness(trial.score, search.score) for trial in trials])
    if not 0 < scores.min() < np.inf or search.score in HIGHEST_IS_BEST:
        return scores
    places = np.array([_places(search, trial) for trial in trials])
    weights = np.exp(-((places[:, None] - places) ** 2).mean(axis=2) / (2 * _NEAR**2))
    return np.asarray(weights @ np.minimum(np.log(scores / scores.min()), _WORST) / weights.sum(1))


def _ranked(search: Search, trials: Sequence[Trial], first: int = 0) -> list[Trial]:
    """Those from `first` on, best first. Holding on every truth counts for more than the score."""
    pairs = list(zip(trials, _expected(search, trials), strict=True))[first:]
    pairs.sort(key=lambda pair: (not pair[0].holds, bool(pair[0].error), pair[1]))
    return [trial for trial, _ in pairs]


def _survey(search: Search) -> list[Values]:
    """The first batch: every choice if they are few, or else a Latin hypercube."""
    if all(one.is_integer for one in search.dimensions):
        ranges = [range(int(one.low), int(one.high) + 1) for one in search.dimensions]
        if np.prod([float(len(one)) for one in ranges]) <= search.trials:
            return [dict(zip(search.start, one, strict=True)) for one in itertools.product(*ranges)]
    count = min(search.trials, BATCH * max(round(search.trials / 3 / BATCH), 1)) - 1
    random, strata = np.random.default_rng(search.seed), (np.arange(count) + 0.5) / count
    squares = random.permuted(np.tile(strata, (50, len(search.dimensions), 1)), axis=2)
    gaps = ((squares[..., None] - squares[..., None, :]) ** 2).sum(axis=1) + 9 * np.eye(count)
    widest = squares[gaps.min(axis=(1, 2)).argmax()]
    return [search.start, *(_values(search, places) for places in widest.T)]


def _vertex(search: Search, trials: Sequence[Trial]) -> Array | None:
    """Of a quadratic through the best trials, which on a smooth score is all but exact."""
    size = len(search.dimensions)
    pairs = np.triu_indices(size)
    needed = 2 * (1 + size + len(pairs[0]))
    good = [trial for trial in _ranked(search, trials) if trial.holds][:needed]
    if len(good) < needed:
        return None
    places = np.array([_places(search, trial) for trial in good])
    x, scores = places - places[0], [badness(trial.score, search.score) for trial in good]
    terms = np.hstack([np.ones((needed, 1)), x, x[:, pairs[0]] * x[:, pairs[1]]])
    fit, curvature = np.linalg.lstsq(terms, scores)[0], np.zeros((size, size))
    curvature[pairs] = fit[1 + size :]
    curvature += curvature.T
    if np.linalg.eigvalsh(curvature)[0] <= 1e-9 * np.ptp(scores):
        return None
    step = -np.linalg.solve(curvature, fit[1 : 1 + size])
    return np.asarray(places[0] + step / max(np.abs(step).max() / _FIRST_STEP, 1))


def next_trials(search: Search, trials: Sequence[Trial]) -> list[Values]:
    """After the survey, generations of CMA-ES. It needs only ranks, so a divergence can be one."""
    if len(trials) >= search.trials:
        return []
    survey = _survey(search)
    if not trials:
        return survey
    from cmaes import CMA

    leader = best(search, trials[: len(survey)])
    optimiser = CMA(_places(search, leader), _FIRST_STEP, population_size=BATCH)
    for first in range(len(survey), len(trials), BATCH):
        ranked = _ranked(search, trials[: first + BATCH], first)
        optimiser.tell([(_places(search, trial), rank) for rank, trial in enumerate(ranked)])
    optimiser.reseed_rng((1000 * search.seed + len(trials)) % 2**32)
    asked = [optimiser.ask() for _ in range(min(BATCH, search.trials - len(trials)))]
    if (vertex := _vertex(search, trials)) is not None:
        asked[0] = vertex
    return [_values(search, places) for places in asked]


def best(search: Search, trials: Sequence[Trial]) -> Trial:
    return _ranked(search, trials)[0]
