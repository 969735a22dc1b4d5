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

Spell = tuple[int, int]  # the first and the last cycle


class Tracking(NamedTuple):
    lost_from: int | None = None
    share: float = 0.0  # of the scored cycles in which it was lost
    recovered: Spell | None = None  # the longest spell that ended


def stretches(cycles: int) -> BatchMeans:
    """For sums of the observations' count, their squared misfit, and the squared error."""
    return BatchMeans(cycles, 3, batches=min(cycles, _MOST_STRETCHES))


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


def tracking(
    spec: Spec, parts: BatchMeans, observed: Matrix, truth: Matrix, error_variance: float
) -> Tracking:
    """`observed` and `truth` hold each element's weight, sum and sum of squares."""
    (count, misfit, error), cycles = parts.sums.T, parts.counts[:, 0]
    values = parts.length * (np.count_nonzero(truth[0]) or truth.shape[1])
    # An operator's errors are in other units than the state.
    floor = 0.01 * truth[2].sum() / values if spec.observations.operator else error_variance
    misfit_limit = max(2.0, 0.25 * _variation(observed) / count.sum())
    error_limit = max(_variation(truth) / values, floor)
    misfit, error = misfit / misfit_limit, error / error_limit * spec.has_truth

    def spells_of(margin: float) -> Array:
        """A lost estimate passes near the truth now and then, which `margin` bridges."""
        excess = np.fmax(misfit / count, margin * error / cycles if spec.has_truth else np.nan)
        # Bounded, so that a few wild cycles cannot outvote many good ones
        evidence = cycles * np.nan_to_num(np.clip(np.log(excess), -1, 1))
        lost = _lost_stretches(evidence, max(_SHORTEST_SPELL, parts.length / 100))
        for spell in itertools.starmap(slice, _runs_of(lost)):
            lost[spell] = (
                error[spell].sum() > cycles[spell].sum() or misfit[spell].sum() > count[spell].sum()
            )
        return lost

    def cycle_before(stretch: int) -> int:
        return spec.cycles_before + (spec.burn_in or 0) + parts.first_row(stretch)

    lost = spells_of(1) | spells_of(2)
    # Only observations can end a spell.
    lost = lost[np.maximum.accumulate(np.arange(len(lost)) * (lost | (count > 0)))]
    spells = [(cycle_before(start) + 1, cycle_before(stop)) for start, stop in _runs_of(lost)]
    share = float(cycles[lost].sum() / parts.length)
    longest = max(spells, key=lambda spell: spell[1] - spell[0], default=None)
    if lost[-1]:
        return Tracking(spells[-1][0], share)
    is_useless = error.sum() > parts.length if spec.has_truth else misfit.sum() > 4 * count.sum()
    if share >= 0.5 or is_useless:
        worst = cycle_before(int(np.argmax(error + misfit))) + 1
        return Tracking(longest[0] if longest else worst, share)
    return Tracking(None, share, longest)
