"""A score over repeats, with its sampling error."""

import math
import statistics
from typing import Any, NamedTuple

from dacore.summary.ranking import score_in, student

_ALIASES = {"diverged_share": "diverged"}


def _lookup(run: dict[str, Any], score: str) -> Any:
    *parents, key = score.split(".")
    for parent in parents:
        run = run.get(parent) or {}
    if key == "overflowed":
        return run["diverged_reason"] == "overflow"
    if key[-3:] in ("_q1", "_q2", "_q3"):
        return (run.get(f"{key[:-3]}_quartiles") or [None] * 3)[int(key[-1]) - 1]
    return score_in(run, _ALIASES.get(key, key.removesuffix("_median").removesuffix("_undiverged")))


def share_interval(count: int, total: int) -> list[float]:
    """Clopper and Pearson's, at 95%."""
    from scipy.special import betaincinv

    low = betaincinv(count, total - count + 1, 0.025) if count else 0.0
    return [float(low), float(betaincinv(count + 1, total - count, 0.975) if count < total else 1)]


class Sample(NamedTuple):
    values: dict[int, float]  # by repeat; infinite after an overflow
    error: float | None  # the standard error within one run, where that can be trusted

    @classmethod
    def of(cls, points: list[dict[int, dict[str, Any]]], score: str) -> "Sample":
        """Averaged over points. These share their truths, so their errors do not average out."""
        values, errors = {}, list[Any]()
        for repeat in sorted(set.intersection(*map(set, points))):
            runs = [point[repeat] for point in points]
            own = (_lookup(run, score) for run in runs)
            values[repeat] = statistics.fmean(math.inf if one is None else one for one in own)
            # A run's own scatter says nothing about how often such runs lose track.
            errors += [
                None if run["diverged"] or run.get("lost_share") else _lookup(run, f"{score}_se")
                for run in runs
            ]
        return cls(values, None if None in errors or not errors else statistics.fmean(errors))

    def minus(self, other: "Sample") -> "Sample":
        """Paired by repeat. Two overflows are level."""
        pairs = {r: (v, other.values[r]) for r, v in self.values.items() if r in other.values}
        error = self.error and other.error and math.hypot(self.error, other.error)
        return Sample({r: 0.0 if a == b else a - b for r, (a, b) in pairs.items()}, error)

    @property
    def is_finite(self) -> bool:
        return all(map(math.isfinite, self.values.values()))

    def centre(self, by_median: bool = False) -> float:
        """A mean that an overflow has spoilt gives way to the median."""
        is_mean = self.is_finite and not by_median
        return (statistics.fmean if is_mean else statistics.median)(self.values.values())

    def _median_interval(self) -> list[float] | None:
        from scipy.special import bdtr

        ordered = sorted(self.values.values())
        outside = sum(bdtr(k, len(ordered), 0.5) <= 0.025 for k in range(len(ordered) // 2))
        return [ordered[outside - 1], ordered[-outside]] if outside else None

    def interval(self, by_median: bool = False, of_one_run: bool = False) -> list[float] | None:
        """95%, for the centre or for what one more run would give. None if nothing is known."""
        values, count = sorted(self.values.values()), len(self.values)
        if not self.is_finite:
            ends = self._median_interval()
            return [values[0], values[-1]] if ends and of_one_run else ends
        if by_median and not of_one_run and (ends := self._median_interval()):
            return ends
        # As in a summary's table, so that one score has one interval
        if count > 1:
            half = student(count - 1) * statistics.stdev(values)
        elif self.error is not None:
            half = 2 * self.error
        else:
            return None
        half, centre = half * math.sqrt(1 / count + of_one_run), self.centre(by_median)
        return [centre - half, centre + half]
