"""One chain, from its warm-up to its draws, in turns that each take a short time.

The warm-up is sequential Monte Carlo (Del Moral, Doucet and Jasra 2006). A population is drawn from
the prior, and the likelihood is given a power that rises to 1. At each power the population is
resampled, and moved until it has forgotten where it was. That finds the posterior and its shape
with no tuning, and gives a rough evidence on the way.
"""

from typing import NamedTuple

import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Matrix, Random, Vector
from dacore.methods.mcmc.moves import (
    OVERFLOWED,
    PROPOSED,
    Proposal,
    fitted_to,
    log_mean_weight,
    walk,
)
from dacore.methods.mcmc.target import Target, evaluate
from dacore.models.priors import Prior

PRIOR, TEMPERING, WARM, PILOT, DRAWING, DONE = range(6)
_FORGOTTEN = 0.35  # a correlation between where the walkers were and where they are
_MOST_POWERS = 150


class Effort(NamedTuple):
    """It follows from the specification alone, so that the draws are the same on any machine."""

    walkers: int
    most_moves: int  # at one power, and between two draws
    per_turn: int  # about so many likelihoods


def _next_power(likelihoods: Vector, room: float) -> float:
    """The rise, up to `room`, that leaves the weights half of their effective number."""
    below = likelihoods[np.isfinite(likelihoods)]
    below = below - below.max()

    def keeps_half(rise: float) -> bool:
        w = np.exp(rise * below)
        return bool(w.sum() ** 2 >= 0.5 * len(w) * (w @ w))

    if keeps_half(room):
        return room
    low, high = -np.log(-below.min()) - 1, np.log(room)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_half(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def _largest_correlation(before: Matrix, after: Matrix) -> float:
    a, b = before - before.mean(axis=0), after - after.mean(axis=0)
    correlations = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    return float(np.nan_to_num(correlations, nan=1.0).max())


class Chain:
    """All that it has done lies in `state`. Each turn has a random stream of its own."""

    def __init__(
        self, target: Target, priors: list[Prior], effort: Effort, draws: int, key: tuple[int, int]
    ) -> None:
        self.target, self.priors, self.effort, self.key = target, priors, effort, key
        width = len(priors) + target.root.shape[1] + 1
        self.walkers, self.before = np.zeros((2, effort.walkers, width))
        self.path = np.zeros((1 + draws, width))  # its start, and then its draws
        self.counts, self.kept_counts = np.zeros((2, 3), np.int64)  # of all steps; of the drawing
        self.stage, self.turns, self.powers, self.moves, self.drawn = np.zeros((5, 1), np.int64)
        self.power, self.rough_evidence, self.prior_mass = np.zeros((3, 1))
        self.weights = np.array([-np.inf, 0.0])  # of the independent proposals between its draws
        self._proposal: tuple[tuple[int, int], Proposal] | None = None

    def state(self) -> dict[str, Array]:
        return {name: one for name, one in vars(self).items() if isinstance(one, np.ndarray)}

    @property
    def progress(self) -> float:
        warm = 1.0 if self.stage >= WARM else 1 - 0.85 ** int(self.powers[0])
        return float(warm + self.drawn[0] / (len(self.path) - 1)) / 2

    @property
    def evidence(self) -> float:
        """Its logarithm, by importance sampling. The bounds leave only part of the prior's mass."""
        return log_mean_weight(self.weights, self.path.shape[1] - 1) - float(
            np.log(self.prior_mass[0])
        )

    def take_turn(self, pool: Matrix) -> None:
        """After the warm-up, `pool` holds the populations of all chains."""
        random = np.random.default_rng([*self.key, int(self.turns[0])])
        self.turns += 1
        if self.stage == PRIOR:
            self._draw_from_prior(random)
            self._raise_power(random)
        elif self.stage == DRAWING:
            self._draw(pool, random)
        elif not self._move(pool, random):
            return
        elif self.stage == PILOT:
            self.path[0], self.stage[0] = self.walkers[random.integers(len(self.walkers))], DRAWING
        elif self.power < 1:
            self._raise_power(random)
        else:
            self.stage[0] = WARM

    def begin_pilot(self, walkers: Matrix) -> None:
        """It finds how many steps should lie between two draws."""
        self.walkers[:] = self.before[:] = walkers
        self.stage[0], self.moves[0] = PILOT, 0

    def _draw_from_prior(self, random: Random) -> None:
        outside, tries = np.arange(len(self.walkers)), 0
        for _ in range(1000):  # the bounds of the start are met by trying again
            new = random.standard_normal((len(outside), self.walkers.shape[1]))
            for k, prior in enumerate(self.priors):
                centre, std = prior.uncut()
                new[:, k] = (prior.quantiles(random.random(len(new))) - centre) / std
            evaluate(self.target, new, random)
            self.walkers[outside], tries = new, tries + len(new)
            if not len(outside := outside[new[:, -1] == -np.inf]):
                break
        shares = [np.ptp(prior.end_shares()) for prior in self.priors]
        self.prior_mass[0] = np.prod(shares) * (len(self.walkers) - len(outside)) / tries
        self.counts[PROPOSED] += len(self.walkers)
        self.counts[OVERFLOWED] += np.isnan(self.walkers[:, -1]).sum()
        if np.isfinite(self.walkers[:, -1]).sum() < 2:
            problem = "the model overflowed, or left its bounds, for every draw from the priors"
            raise SpecError("estimate", f"{problem}; narrow them, or shorten model.dt")
        self.stage[0] = TEMPERING

    def _raise_power(self, random: Random) -> None:
        likelihoods, room = (
            np.nan_to_num(self.walkers[:, -1], nan=-np.inf, neginf=-np.inf),
            1 - self.power[0],
        )
        rise = _next_power(likelihoods, room) if self.powers < _MOST_POWERS else room
        w = np.exp(rise * (likelihoods - likelihoods.max()))
        self.rough_evidence += rise * likelihoods.max() + np.log(w.mean())
        marks = (random.random() + np.arange(len(w))) / len(w) * w.sum()
        self.before[:] = self.walkers[np.searchsorted(w.cumsum()[:-1], marks, "right")]
        self.walkers[:] = self.before
        self.power[0] = 1.0 if rise == room else self.power[0] + rise
        self.powers += 1
        self.moves[0] = 0

    def _fitted(self, pool: Matrix) -> Proposal:
        is_warm, own = bool(self.stage > WARM), self.before[:, :-1]
        occasion = int(self.powers[0]), int(is_warm)
        if self._proposal is None or self._proposal[0] != occasion:
            points = pool[:, :-1] if is_warm else own
            self._proposal = occasion, fitted_to(points, own, in_clusters=is_warm)
        return self._proposal[1]

    def _move(self, pool: Matrix, random: Random) -> bool:
        """Whether the population has now moved enough."""
        affordable = self.effort.per_turn // len(self.walkers)
        steps = int(max(min(self.moves[0] // 2, affordable), 1))
        proposal, power = self._fitted(pool), float(self.power[0])
        walk(
            self.target,
            proposal,
            power,
            self.walkers,
            steps,
            False,
            random,
            self.counts,
            np.zeros(2),
        )
        self.moves += steps
        correlation = _largest_correlation(self.before[:, :-1], self.walkers[:, :-1])
        return bool(correlation < _FORGOTTEN or self.moves >= self.effort.most_moves)

    def _draw(self, pool: Matrix, random: Random) -> None:
        steps, first, counts = int(self.moves[0]), int(self.drawn[0]), np.zeros(3, np.int64)
        part = self.path[first : first + 1 + max(self.effort.per_turn // steps, 1)]
        walk(self.target, self._fitted(pool), 1.0, part, steps, True, random, counts, self.weights)
        self.counts += counts
        self.kept_counts += counts
        self.drawn += len(part) - 1
        if self.drawn == len(self.path) - 1:
            self.stage[0] = DONE
