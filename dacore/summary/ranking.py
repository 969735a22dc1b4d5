"""Which row of a study is best, and which cannot be told from it."""

import math
from collections import defaultdict
from typing import Any

Row = dict[str, Any]
HIGHEST_IS_BEST = {"log_likelihood"}
OF_OBSERVATIONS = "log_likelihood", "innovation_rms", "withheld_rms"  # which need no truth


def score_in(summary: dict[str, Any], score: str) -> float | None:
    if score in ("innovation_rms", "withheld_rms"):
        summary, score = summary.get(score.removesuffix("_rms")) or {}, "rms"
    return summary.get(score)


def sign_of(score: str) -> int:
    return -1 if score in HIGHEST_IS_BEST else 1


def badness(value: float | None, score: str) -> float:
    """Lower is better, and an overflow is worst."""
    return math.inf if value is None else sign_of(score) * value


def rank(row: Row, score: str) -> tuple[float, float]:
    return badness(row.get(score), score), badness(row.get(f"{score}_median"), score)


def student(freedom: int) -> float:
    """The standard errors that a 95% interval reaches either side."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def interval(values: list[float | None]) -> list[float] | None:
    """Student's 95% interval for the mean."""
    known = [value for value in values if value is not None]
    if len(known) < max(len(values), 2):
        return None
    mean, count = math.fsum(known) / len(known), len(known)
    error = math.sqrt(math.fsum((value - mean) ** 2 for value in known) / (count - 1) / count)
    half = student(count - 1) * error
    return [mean - half, mean + half]


def _is_tied(row: Row, best: Row, score: str) -> bool:
    behind, ends = row["difference_from_best"], row["difference_from_best_ci"]
    if behind is None:
        return False
    if ends:
        return bool(ends[0] <= 0 <= ends[1])
    errors = (one.get(f"{score}_se") or 0 for one in (row, best))  # within a single run
    return bool(abs(behind) <= max(2 * math.hypot(*errors), 1e-9 * abs(best[score])))


def rivals(rows: list[Row]) -> list[list[Row]]:
    """The sets of rows that may be compared: those of one group that meet the same problem."""
    found: dict[object, list[Row]] = defaultdict(list)
    for row in rows:
        found[row.get("group"), row.get("problem")].append(row)
    return list(found.values())


def mark_best(rows: list[Row], runs: dict[int, dict[int, Row]], score: str) -> None:
    """Within each group and problem. `runs` holds the summaries by point and repeat."""
    for group in rivals(rows):
        best = min(group, key=lambda row: rank(row, score))
        reference = runs[best["point"]] if best[score] is not None else {}
        for row in group:
            pairs: list[float | None] = []
            for repeat in sorted(runs[row["point"]].keys() & reference.keys()):
                own, other = (
                    score_in(one[repeat], score) for one in (runs[row["point"]], reference)
                )
                pairs.append(
                    None if own is None or other is None else sign_of(score) * (own - other)
                )
            known = [pair for pair in pairs if pair is not None]
            is_known = pairs and len(known) == len(pairs)
            row["best"] = row is best and bool(reference)
            row["difference_from_best"] = math.fsum(known) / len(known) if is_known else None
            row["difference_from_best_ci"] = interval(pairs)
            row["rivals"] = len(group) - 1
            row["tied"] = row is not best and _is_tied(row, best, score)
        best["tied"] = any(row["tied"] for row in group)
