"""Errors, spread and innovation statistics of each cycle, and their summary."""

import math
from typing import Any

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.diagnostics.batch_means import BatchMeans
from dacore.diagnostics.watcher import Cycles, Watcher
from dacore.driver.divergence import FEWEST_CYCLES, Tracking, stretches, tracking
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Indices, Matrix
from dacore.methods.record import Record
from dacore.observing.batch import batch_at, is_present, observed
from dacore.observing.predictions import Predictions
from dacore.output.fields import Chunk

# A cycle's row starts with these sums over its observations, where b = y - H background,
# a = y - H analysis, r is the error's variance and s the background ensemble's.
# The last is of (1 + s / r)^2.
COUNT, B, BB, AA, R, BB_OVER_R, AA_OVER_R, AB_OVER_R, S_OVER_R, EXPECTED_SQUARED = range(10)
# Then come the analysis error's square, its value at a window's end, the log-likelihood, and for
# the whole state and each group of elements the four SERIES.
SQUARED_ERROR, WINDOW_END, LIKELIHOOD, GROUPS = range(10, 14)
SERIES = ("rmse_analysis", "rmse_background", "spread_analysis", "spread_background")


@routine(inline=True)
def _add_moments(moments: Matrix, i: int, weight: float, value: float) -> None:
    moments[0, i] += weight
    moments[1, i] += weight * value
    moments[2, i] += weight * value * value


@kernel
def _measure_innovations(
    predictions: Predictions, scored_from: int, moments: Matrix, out: Matrix
) -> None:
    block, background, analysis, variance = predictions
    for cycle in range(len(out)):
        batch, row = batch_at(block, cycle), out[cycle]
        count = b_sum = bb = aa = r = bb_r = aa_r = ab_r = s_r = expected_squared = 0.0
        for i, value in enumerate(batch.value):
            if not is_present(batch, i):
                continue
            precision = batch.weight[i] ** 2
            b = value - observed(batch, i, background[cycle])
            a = value - observed(batch, i, analysis[cycle])
            s = observed(batch, i, variance[cycle]) if len(variance) > 0 else 0.0
            count, b_sum, r = count + 1, b_sum + b, r + 1 / precision
            bb, bb_r = bb + b * b, bb_r + b * b * precision
            aa, aa_r = aa + a * a, aa_r + a * a * precision
            ab_r, s_r = ab_r + a * b * precision, s_r + s * precision
            expected_squared += (1 + s * precision) ** 2
            if cycle >= scored_from:
                _add_moments(moments, batch.left[i], precision, value)
        row[COUNT], row[B], row[BB], row[AA], row[R] = count, b_sum, bb, aa, r
        row[BB_OVER_R], row[AA_OVER_R], row[AB_OVER_R] = bb_r, aa_r, ab_r
        row[S_OVER_R], row[EXPECTED_SQUARED] = s_r, expected_squared


@kernel
def _measure_errors(
    truth: Matrix,
    record: Record,
    starts: Indices,
    elements: Indices,
    scored_from: int,
    moments: Matrix,
    out: Matrix,
) -> None:
    has_truth, has_spread = len(truth) > 0, len(record.analysis_variance) > 0
    for cycle in range(len(out)):
        for group in range(len(starts) - 1):
            a = b = spread_a = spread_b = 0.0
            for k in range(starts[group], starts[group + 1]):
                i = elements[k]
                if has_truth:
                    a += (record.analysis[cycle, i] - truth[cycle, i]) ** 2
                    b += (record.background[cycle, i] - truth[cycle, i]) ** 2
                if has_spread:
                    spread_a += record.analysis_variance[cycle, i]
                    spread_b += record.background_variance[cycle, i]
            count, at = starts[group + 1] - starts[group], GROUPS + 4 * group
            share = 1.0 / count if count > 0 else np.nan
            out[cycle, at] = math.sqrt(a * share) if has_truth else np.nan
            out[cycle, at + 1] = math.sqrt(b * share) if has_truth else np.nan
            out[cycle, at + 2] = math.sqrt(spread_a * share) if has_spread else np.nan
            out[cycle, at + 3] = math.sqrt(spread_b * share) if has_spread else np.nan
        out[cycle, SQUARED_ERROR], out[cycle, WINDOW_END] = out[cycle, GROUPS] ** 2, np.nan
        for k in range(starts[1] if has_truth and cycle >= scored_from else 0):
            _add_moments(moments, elements[k], 1.0, truth[cycle, elements[k]])


def _groups(spec: Spec) -> tuple[dict[str, dict[str, int]], Indices, Indices]:
    """Each variable's and region's group, and where each group starts among all their elements.

    Group 0 is the whole state.
    """
    size, numbers = spec.layout.size, dict[str, dict[str, int]]()
    groups, starts = [np.arange(size)], [0, size]
    for kind, named in spec.groups().items():
        numbers[kind] = dict.fromkeys(named, 0)
        for name, elements in named.items():
            if len(elements) < size:
                numbers[kind][name] = len(groups)
                groups.append(elements)
                starts.append(starts[-1] + len(elements))
    return numbers, np.array(starts), np.concatenate(groups)


class ScoreKeeper(Watcher):
    """The scores that every run has."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.burn_in, size = spec, spec.burn_in or 0, spec.layout.size
        self.groups, self.starts, self.elements = _groups(spec)
        self.columns = GROUPS + 4 * (len(self.starts) - 1)
        sampled = [GROUPS + 1, *range(GROUPS, self.columns, 4)]
        self.batches = BatchMeans(
            spec.length - self.burn_in, self.columns, sampled if spec.has_truth else []
        )
        self.observed_moments = np.zeros((3, spec.observable.size))
        self.truth_moments = np.zeros((3, size))
        self.stretches = stretches(spec.length - self.burn_in)
        self.early_stretches = stretches(self.burn_in)

    def state(self) -> dict[str, Array]:
        moments = {"observed_moments": self.observed_moments, "truth_moments": self.truth_moments}
        parts = self.stretches.state("stretches") | self.early_stretches.state("early_stretches")
        return self.batches.state("scores") | parts | moments

    def add(self, cycles: Cycles) -> Chunk:
        assert cycles.predictions
        predictions, record, truth, count = (
            cycles.predictions,
            cycles.record,
            cycles.truth,
            cycles.length,
        )
        rows, scored_from = np.empty((count, self.columns)), self.burn_in - cycles.done
        _measure_innovations(predictions, scored_from, self.observed_moments, rows)
        starts, elements = self._without_masked(cycles.unmasked)
        _measure_errors(truth, record, starts, elements, scored_from, self.truth_moments, rows)
        rows[:, LIKELIHOOD], window = record.log_likelihood[:count], self.spec.method.window_length
        rows[window - 1 :: window, WINDOW_END] = rows[window - 1 :: window, GROUPS]
        rows[-1:, WINDOW_END] = rows[-1:, GROUPS]  # the last window may be short
        self.batches.add(-scored_from, rows)
        if self.stretches.length >= FEWEST_CYCLES:
            evidence = rows.take([COUNT, AA_OVER_R, SQUARED_ERROR, GROUPS + 2], axis=1)
            self.stretches.add(-scored_from, evidence)
            self.early_stretches.add(cycles.done, evidence[: max(scored_from, 0)])
        errors = SERIES[:2] if self.spec.has_truth else ()
        wanted = errors + SERIES[2:] if self.spec.method.has_spread else errors
        series = {name: rows[:, GROUPS + SERIES.index(name)] for name in wanted}
        return {**series, "innovation_rms": np.sqrt(rows[:, BB] / rows[:, COUNT])}

    def _without_masked(self, unmasked: Indices | slice) -> tuple[Indices, Indices]:
        if isinstance(unmasked, slice):
            return self.starts, self.elements
        counts = np.isin(self.elements, unmasked)
        return np.append(0, counts.cumsum())[self.starts], self.elements[counts]

    def summary(self) -> dict[str, Any]:
        averages, quartiles = self.batches.means(), self.batches.quartiles()
        means, errors = averages.tolist(), self.batches.standard_errors(averages).tolist()

        def of_group(group: int) -> dict[str, Any]:
            at = GROUPS + 4 * group
            return {
                **dict(zip(SERIES, means[at : at + 4], strict=True)),
                "rmse_analysis_se": errors[at],
                "rmse_background_se": errors[at + 1],
                "rmse_analysis_quartiles": quartiles.get(at),
            }

        each = averages / averages[COUNT]
        has_spread = self.spec.method.has_spread
        count = int(self.batches.sums[:, COUNT].sum())
        chance = np.sqrt(2 * each[EXPECTED_SQUARED] / count)
        return {
            **of_group(0),
            "rmse_background_quartiles": quartiles.get(GROUPS + 1),
            "rmse_window_end": means[WINDOW_END],
            "rmse_window_end_se": errors[WINDOW_END],
            "log_likelihood": self._total(LIKELIHOOD),
            "innovation": {
                "count": count,
                "mean": each[B],
                "rms": np.sqrt(each[BB]),
                "analysis_rms": np.sqrt(each[AA]),
                "observation_error": np.sqrt(each[R]),
                "normalised_variance": each[BB_OVER_R],
                "consistency": each[BB_OVER_R] / (1 + each[S_OVER_R]) if has_spread else None,
                "consistency_se": chance / (1 + each[S_OVER_R]) if has_spread else None,
                "normalised_residual": each[AA_OVER_R],
                "desroziers": each[AB_OVER_R],
            },
            **{
                kind: {name: of_group(group) for name, group in named.items()}
                for kind, named in self.groups.items()
            },
        }

    def _total(self, column: int) -> float | None:
        """None unless every scored cycle has a value."""
        is_whole = 0 < self.batches.counts[:, column].sum() == self.batches.length
        return float(self.batches.sums[:, column].sum()) if is_whole else None

    def tracking(self) -> Tracking:
        if self.stretches.length < FEWEST_CYCLES or not self.spec.method.assimilates:
            return Tracking()
        if len(self.spec.withheld) == len(self.spec.observed_elements):  # a free run, in effect
            return Tracking()
        mean_r = self.batches.sums[:, R].sum() / self.batches.sums[:, COUNT].sum()
        moments = self.observed_moments, self.truth_moments
        return tracking(self.spec, self.early_stretches, self.stretches, *moments, mean_r)
