"""Whether, and when, an estimate lost the truth. docs/scores.md states the rule."""

import itertools
from typing import NamedTuple

import numpy as np

from dacore.diagnostics.batch_means import BatchMeans
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Matrix

FEWEST_CYCLES = 20  # for a verdict
_MOST_STRETCHES = 1000
_SHORTEST_SPELL = 10  # cycles of plain evidence that it takes to call a change
_BLIND = 5  # times its spread, from which an error shows that an ensemble has lost the truth

Spell = tuple[int, int]  # the first and the last cycle


class Tracking(NamedTuple):
    lost_from: int | None = None
    share: float = 0.0  # of the scored cycles in which it was lost
    recovered: Spell | None = None  # the longest spell that ended


def stretches(cycles: int) -> BatchMeans:
    """For sums of the observations' count and squared misfit, the squared error, and the spread."""
    return BatchMeans(cycles, 4, batches=min(cycles, _MOST_STRETCHES))


def _variation(moments: Matrix) -> float:
    """The weighted sum of squares about each element's own mean."""
    weight, first, second = moments[:, moments[0] > 0]
    return float((second - first * first / weight).sum())


def _lost_stretches(evidence: Array, price: float) -> Array:
    """The labels, lost or not, that fit the evidence best if each change costs `price`."""
    lost = np.zeros(len(evidence), bool)
    if evidence.sum() <= 0 and np.maximum(evidence, 0).sum() <= price:
        return lost
    leads = [0.0]  # of ending lost over ending on track, by Viterbi's recursion
    for value in evidence.tolist():
        leads.append(min(max(leads[-1], -price), price) + value)
    state = leads[-1] > 0
    for i in reversed(range(len(evidence))):
        lost[i] = state = leads[i + 1] > 0 if abs(leads[i + 1]) > price else state
    return lost


def _runs_of(lost: Array) -> list[tuple[int, int]]:
    """The start and stop of each run of True."""
    changes = (
        np.flatnonzero(np.diff(lost, prepend=False, append=False)).tolist() if lost.any() else []
    )
    return list(zip(changes[::2], changes[1::2], strict=True))


class _Evidence(NamedTuple):
    """Sums over each stretch. The misfit and the error are in units of their limits."""

    cycles: Array
    observations: Array
    misfit: Array
    error: Array  # NaN without a truth

    def votes(self, margin: float = 1) -> Array:
        """For being lost. They are bounded, so that a few wild cycles cannot outvote many good."""
        excess = np.fmax(self.misfit / self.observations, margin * self.error / self.cycles)
        return np.asarray(self.cycles * np.nan_to_num(np.clip(np.log(excess), -1, 1)))

    def _spells(self, margin: float, price: float) -> Array:
        """A lost estimate passes near the truth now and then, which `margin` bridges."""
        cycles, count, misfit, error = self
        lost = _lost_stretches(self.votes(margin), price)
        for spell in itertools.starmap(slice, _runs_of(lost)):
            lost[spell] = (
                error[spell].sum() > cycles[spell].sum() or misfit[spell].sum() > count[spell].sum()
            )
        return lost

    def lost(self, price: float) -> Array:
        """Whether each stretch is. Only observations can end a spell."""
        lost = self._spells(1, price) | self._spells(2, price)
        return np.asarray(
            lost[np.maximum.accumulate(np.arange(len(lost)) * (lost | (self.observations > 0)))]
        )

    def onset(self, stretch: int, price: float) -> int:
        """The first cycle of the spell that holds this stretch, or follows it."""
        spells = (spell for spell in _runs_of(self.lost(price)) if spell[1] > stretch)
        start, stop = next(spells, (stretch, stretch))
        # A few good cycles at the very start are too few to count as a change.
        start += int(np.argmin(np.append(0, self.votes()[start:stop].cumsum())))
        return int(self.cycles[:start].sum()) + 1


def _understatement(spec: Spec, error_variance: float) -> float:
    """How many times the observations' real squared error exceeds the variance that is assumed."""
    if (real := spec.truth.observations) is None:
        return 1.0
    blocks = spec.observable.blocks_of(spec.observed_elements)
    drawn = np.mean(real.error.deviations(blocks) ** 2) if real.error else error_variance
    return float(np.fmax((drawn + np.mean(real.biases(blocks) ** 2)) / error_variance, 1.0))


def tracking(
    spec: Spec,
    burn_in: BatchMeans,
    scored: BatchMeans,
    observed: Matrix,
    truth: Matrix,
    error_variance: float,
) -> Tracking:
    """`observed` and `truth` hold each element's weight, sum and sum of squares."""
    values = scored.length * (np.count_nonzero(truth[0]) or truth.shape[1])
    excess = _understatement(spec, error_variance)
    # An operator's errors are in other units than the state.
    floor = (
        0.01 * truth[2].sum() / values if spec.observations.operator else excess * error_variance
    )
    misfit_limit = max(2.0 * excess, 0.25 * _variation(observed) / scored.sums[:, 0].sum())
    climate = _variation(truth) / values if spec.has_truth else np.nan

    def evidence_of(parts: BatchMeans) -> _Evidence:
        (count, misfit, error, spread), cycles = parts.sums.T, parts.counts[:, 0]
        expected = (_BLIND * spread / cycles) ** 2 if spec.method.has_spread else np.inf
        error_limit = np.maximum(np.minimum(climate, expected), floor)
        return _Evidence(cycles, count, misfit / misfit_limit, error / error_limit)

    def cycle_before(stretch: int) -> int:
        return spec.cycles_before + burn_in.length + scored.first_row(stretch)

    evidence, price = evidence_of(scored), max(_SHORTEST_SPELL, scored.length / 100)
    lost = evidence.lost(price)
    spells = [(cycle_before(start) + 1, cycle_before(stop)) for start, stop in _runs_of(lost)]
    share = float(evidence.cycles[lost].sum() / scored.length)
    if lost[0]:  # then the spell may have begun before the scores did
        parts = zip(evidence_of(burn_in), evidence, strict=True)
        whole = _Evidence(*map(np.concatenate, parts)) if burn_in.length else evidence
        onset = spec.cycles_before + whole.onset(len(whole.cycles) - len(lost), price)
        spells[0] = min(onset, spells[0][1]), spells[0][1]
    longest = max(spells, key=lambda spell: spell[1] - spell[0], default=None)
    if lost[-1]:
        return Tracking(spells[-1][0], share)
    _, count, misfit, _ = evidence
    if spec.has_truth:
        is_useless = scored.sums[:, 2].sum() > scored.length * max(climate, floor)
    else:
        is_useless = misfit.sum() > 4 * count.sum()
    if share >= 0.5 or is_useless:
        worst = cycle_before(int(np.argmax(np.nan_to_num(evidence.error) + misfit))) + 1
        return Tracking(longest[0] if longest else worst, share)
    return Tracking(None, share, longest)
