"""Published results as data, and verdicts on them computed from a run."""

import math
import statistics
from typing import Any, Literal, NamedTuple

from pydantic import Field

from dacore.spec.base import Section
from dacore.summary.rows import Outcome, Row, flatten

Verdict = Literal["agrees", "differs", "not run"]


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


class Comparison(NamedTuple):
    claim: str
    published: float | None
    obtained: float | None
    detail: str
    verdict: Verdict


def _shown(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else "overflow"


def _placed(
    check: Check, published: float, rows: list[Row], outcomes: list[Outcome], score: str
) -> tuple[float, str, bool]:
    runs = [
        run
        for row in rows
        if check.matches(row)
        for run in outcomes[row["point"]].summaries.values()
    ]
    values = [math.inf if run[score] is None else run[score] for run in runs]
    share = sum(value < published for value in values) / len(values)
    detail = f"the median; the published value lies above {share:.0%} of {len(values)} repeats"
    return statistics.median(values), detail, 0.025 <= share <= 0.975


def _compare(check: Check, rows: list[Row], outcomes: list[Outcome], score: str) -> Comparison:
    published = check.near or check.typical
    value = check.value(rows, score)
    rivals = (
        [pick.value(rows, check.score or score) for pick in check.below]
        if isinstance(check.below, list)
        else []
    )
    if value is None or None in rivals:
        return Comparison(check.claim, published, None, "", "not run")
    diverged = Pick(label=check.label, where=check.where).value(rows, "diverged_share") or 0.0
    if check.near:
        off = value / check.near - 1
        agrees = abs(off) <= check.within
        detail = f"{off:+.0%}, allowed {check.within:.0%}" if math.isfinite(off) else "overflow"
    elif check.typical:
        value, detail, agrees = _placed(check, check.typical, rows, outcomes, check.score or score)
    elif check.fails:
        agrees, detail = diverged >= 0.5, "published as failing"
    elif check.above is not None:
        agrees, detail = value > check.above, f"should exceed {check.above:g}"
    else:
        bounds = [check.below] if isinstance(check.below, float) else [r or 0.0 for r in rivals]
        agrees, detail = value < min(bounds), f"should be below {', '.join(map(_shown, bounds))}"
    if diverged or check.fails:
        detail += f"; {diverged:.0%} diverged"
    obtained = value if math.isfinite(value) else None
    return Comparison(check.claim, published, obtained, detail, "agrees" if agrees else "differs")


def compare(
    checks: list[Check], rows: list[Row], outcomes: list[Outcome], score: str
) -> list[dict[str, Any]]:
    return [_compare(check, rows, outcomes, score)._asdict() for check in checks]
