"""Published results as data, and verdicts on them computed from a run."""

import math
import statistics
from typing import Any, Literal, NamedTuple

from pydantic import Field

from dacore.presets.sampling import Sample, share_interval
from dacore.spec.base import Section
from dacore.summary.rows import Outcome, Row, flatten

Verdict = Literal["agrees", "differs", "undecided", "not run"]
_BY_HARM = "agrees", "undecided", "differs"


class Pick(Section):
    """A score, averaged over the rows that have this label and these swept values."""

    label: str | None = None
    where: dict[str, Any] = Field({}, description="By the last parts of the swept paths.")
    score: str | None = Field(None, description="A column of the summary. Default: the ranking's.")

    def matches(self, row: Row) -> bool:
        def has(suffix: str, wanted: Any) -> bool:
            swept = row["parameters"].items()
            return any(
                f".{path}".endswith(f".{suffix}") and value == wanted for path, value in swept
            )

        return self.label in (None, row["label"]) and all(has(*item) for item in self.where.items())

    def value(self, rows: list[Row], score: str) -> float | None:
        """Infinite after an overflow, and None if nothing has been computed."""
        chosen = flatten(row for row in rows if self.matches(row))
        if not chosen or not all(row["succeeded"] for row in chosen):
            return None
        values = (row.get(self.score or score) for row in chosen)
        return statistics.fmean(math.inf if value is None else value for value in values)


class Check(Pick):
    """One published value or claim about what it picks. Give one of the keys below."""

    claim: str
    near: float | None = Field(None, description="A published value, to be met `within` a share.")
    within: float = 0.2
    typical: float | None = Field(None, description="One realisation: inside the central 95%?")
    below: list[Pick] | float | None = Field(None, description="Lower than each of these.")
    above: float | None = None
    fails: bool = Field(False, description="At least half of the repeats diverge.")
    single_run: bool = Field(False, description="The source ran once, and so has its own error.")
    cause: str = Field("", description="Why it may differ, or what has been ruled out.")


class Comparison(NamedTuple):
    claim: str
    published: float | None
    obtained: float | None
    detail: str
    verdict: Verdict
    interval: list[float] | None = None  # 95%, of the value or, for an order, of the difference
    cause: str = ""
    unconverged: float | None = None  # the share of windows
    is_order: bool = False


class _Finding(NamedTuple):
    obtained: float
    interval: list[float] | None
    detail: str
    verdict: Verdict


def _shown(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else "overflow"


def _within(sample: Sample, low: float, high: float, check: Check, by_median: bool) -> Verdict:
    """Agreement must hold despite our error, and a difference despite the source's too."""
    ours = sample.interval(by_median)
    if ours and low < ours[0] and ours[1] < high:
        return "agrees"
    both = sample.interval(by_median, check.single_run)
    return "differs" if both and (both[0] > high or both[1] < low) else "undecided"


def _typical(sample: Sample, published: float) -> _Finding:
    values = sorted(sample.values.values())
    count = sum(value < published for value in values)
    low, high = share_interval(count, len(values))
    verdict: Verdict = "agrees" if low >= 0.025 and high <= 0.975 else "undecided"
    verdict = "differs" if low > 0.975 or high < 0.025 else verdict
    central = [values[round(share * (len(values) - 1))] for share in (0.025, 0.975)]
    detail = f"above {count / len(values):.1%} of {len(values):,} runs"
    return _Finding(sample.centre(by_median=True), central, detail, verdict)


def _failing(sample: Sample, diverged: Sample) -> _Finding:
    """The source saw one failure. That agrees if failing is usual, and differs if it is not."""
    count, total = round(sum(diverged.values.values())), len(diverged.values)
    low, high = share_interval(count, total)
    verdict: Verdict = "agrees" if 2 * count >= total and low > 0.05 else "undecided"
    verdict = "differs" if high < 0.5 else verdict
    return _Finding(sample.centre(), sample.interval(), "published as failing", verdict)


def _ordered(sample: Sample, rivals: list[Sample], check: Check, by_median: bool) -> _Finding:
    """Judged by the rival that does the claim most harm."""
    differences = [sample.minus(rival) for rival in rivals]
    verdicts = [_within(one, -math.inf, 0.0, check, by_median) for one in differences]
    worst = max(
        range(len(rivals)),
        key=lambda i: (_BY_HARM.index(verdicts[i]), differences[i].centre(by_median)),
    )
    label = check.below[worst].label if isinstance(check.below, list) else None
    name = f"{label}'s " * (label not in (None, check.label))
    detail = f"said to be below {name}{_shown(rivals[worst].centre(by_median))}"
    interval = differences[worst].interval(by_median)
    return _Finding(sample.centre(by_median), interval, detail, verdicts[worst])


def _bounded(sample: Sample, check: Check, by_median: bool) -> _Finding:
    centre, low, high = sample.centre(by_median), -math.inf, math.inf
    if check.near:
        low, high = check.near * (1 - check.within), check.near * (1 + check.within)
        off = f"{centre / check.near - 1:+.0%}" if math.isfinite(centre) else "overflow"
        detail = f"{off}, allowed {check.within:.0%}"
    elif check.above is not None:
        low, detail = check.above, f"said to exceed {check.above:g}"
    else:
        assert isinstance(check.below, float)
        high, detail = check.below, f"said to be below {check.below:g}"
    verdict = _within(sample, low, high, check, by_median)
    return _Finding(centre, sample.interval(by_median), detail, verdict)


def _compare(check: Check, rows: list[Row], outcomes: list[Outcome], ranked_by: str) -> Comparison:
    def sample(pick: Pick, score: str) -> Sample:
        points = [outcomes[row["point"]].summaries for row in rows if pick.matches(row)]
        return Sample.of(points, score) if points else Sample({}, None)

    published, score = check.near or check.typical, check.score or ranked_by
    own, by_median = sample(check, score), score.endswith("_median")
    picks = check.below if isinstance(check.below, list) else []
    rivals = [sample(pick, pick.score or score) for pick in picks]
    if not all(own.minus(rival).values for rival in [own, *rivals]):
        return Comparison(check.claim, published, None, "", "not run")
    diverged = sample(check, "diverged")
    if check.typical:
        found = _typical(own, check.typical)
    elif check.fails:
        found = _failing(own, diverged)
    else:
        found = (
            _ordered(own, rivals, check, by_median) if rivals else _bounded(own, check, by_median)
        )
    detail, share = found.detail, diverged.centre()
    detail += f"; {share:.0%} diverged" * (share > 0.005 or check.fails)
    is_bounded = found.interval and all(map(math.isfinite, found.interval))
    shares = [row.get("unconverged_share") for row in rows if check.matches(row)]
    return Comparison(
        check.claim,
        published,
        found.obtained if math.isfinite(found.obtained) else None,
        detail,
        found.verdict,
        found.interval if is_bounded else None,
        check.cause * (found.verdict != "agrees"),
        statistics.fmean(share or 0 for share in shares) or None,
        bool(rivals),
    )


def compare(
    checks: list[Check], rows: list[Row], outcomes: list[Outcome], score: str
) -> list[dict[str, Any]]:
    return [_compare(check, rows, outcomes, score)._asdict() for check in checks]
