"""The summary of a study: a row per case and grid point, over its repeats."""

import csv
import io
import json
import math
import statistics
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from dacore.machine import collector_paused
from dacore.summary.hints import hints
from dacore.text import csv_cell

Summary = dict[str, Any]
Row = dict[str, Any]
_PER_RUN = {
    "diverged",
    "diverged_cycle",
    "diverged_reason",
    "outside_domain",
    "versions",
    "causes",
    "remarks",
}
_FIRST = "rmse_analysis", "rmse_background", "spread_analysis"


class Outcome(NamedTuple):
    """What has become of one point so far."""

    case: int
    label: str
    parameters: dict[str, Any]
    method: dict[str, Any]
    summaries: dict[int, Summary]  # of the repeats that succeeded
    failed: int = 0
    cancelled: int = 0


def _mean(values: list[Any]) -> Any:
    """Over repeats, key by key. None if any is None, so that no overflow drops out of a mean."""
    first = values[0]
    if len(values) == 1:
        return first
    if None in values:
        return None
    if isinstance(first, dict):
        return {key: _mean([value.get(key) for value in values]) for key in first}
    if isinstance(first, list):
        return [_mean(list(column)) for column in zip(*values, strict=True)]
    return math.fsum(values) / len(values)


def _interval(values: list[float | None]) -> list[float] | None:
    """Student's 95% interval for the mean."""
    known = [value for value in values if value is not None]
    if len(known) < max(len(values), 2):
        return None
    from scipy.special import stdtrit

    mean, count = math.fsum(known) / len(known), len(known)
    error = math.sqrt(math.fsum((value - mean) ** 2 for value in known) / (count - 1) / count)
    half = float(stdtrit(count - 1, 0.975)) * error
    return [mean - half, mean + half]


def _median(values: list[float | None]) -> float | None:
    """An overflow counts as the largest."""
    median = statistics.median(math.inf if value is None else value for value in values or [None])
    return median if math.isfinite(median) else None


def _row(number: int, outcome: Outcome, repeats: int, score: str) -> Row:
    runs = [outcome.summaries[repeat] for repeat in sorted(outcome.summaries)]
    keys = dict.fromkeys(key for run in runs for key in run if key not in _PER_RUN)
    diverged = [run for run in runs if run["diverged"]]
    row: Row = {"label": outcome.label, "parameters": outcome.parameters, **dict.fromkeys(_FIRST)}
    row |= {key: _mean([run.get(key) for run in runs]) for key in keys}
    for name in dict.fromkeys(["rmse_analysis", score]):
        values = [run.get(name) for run in runs]
        tracking = [run.get(name) for run in runs if not run["diverged"]]
        row[name] = row.get(name)
        row[f"{name}_median"], row[f"{name}_ci"] = _median(values), _interval(values)
        row[f"{name}_undiverged"] = _mean(tracking) if tracking else None
    if len(runs) > 1:  # the mean of several runs is known better than any one of them
        for name in (key.removesuffix("_se") for key in keys if key.endswith("_se")):
            known = row[name] is not None
            deviation = statistics.stdev(run[name] for run in runs) if known else None
            row[f"{name}_se"] = deviation and deviation / math.sqrt(len(runs))
    if any("outside_domain" in run for run in runs):
        row["outside_domain"] = sorted({run["outside_domain"] for run in runs} - {None})
    for key in ("causes", "remarks"):  # of the first repeat that has any
        row[key] = next((run[key] for run in runs if run.get(key)), [])
    return row | {
        "diverged": bool(diverged),
        "diverged_count": len(diverged),
        "diverged_share": len(diverged) / len(runs) if runs else None,
        "diverged_cycle": min((run["diverged_cycle"] for run in diverged), default=None),
        "overflowed": sum(run["diverged_reason"] == "overflow" for run in runs),
        "repeats": repeats,
        "succeeded": len(runs),
        "failed": outcome.failed,
        "cancelled": outcome.cancelled,
        "point": number,
        "case": outcome.case,
        "method": outcome.method["name"],
        "versions": runs[0]["versions"] if runs else None,
    }


@collector_paused()
def summarise(outcomes: list[Outcome], repeats: int, best_over: list[str], score: str) -> list[Row]:
    def rank(row: Row) -> tuple[float, float]:
        mean, median = row[score], row[f"{score}_median"]
        return math.inf if mean is None else mean, math.inf if median is None else median

    kept: dict[object, Row] = {}
    for number, outcome in enumerate(outcomes):
        row = _row(number, outcome, repeats, score)
        fixed = [value for path, value in outcome.parameters.items() if path not in best_over]
        key = (outcome.case, json.dumps(fixed)) if best_over else number
        kept[key] = min(kept.get(key, row), row, key=rank)
    rows = list(kept.values())
    best = min(rows, key=rank)
    reference = outcomes[best["point"]].summaries if best[score] is not None else {}
    for row in rows:
        pairs = [
            None if run.get(score) is None else run[score] - reference[repeat][score]
            for repeat, run in sorted(outcomes[row["point"]].summaries.items())
            if repeat in reference
        ]
        row["best"] = row is best and bool(reference)
        row["difference_from_best"] = _mean(pairs) if pairs else None
        row["difference_from_best_ci"] = _interval(pairs)
        row["hints"] = list(hints(row, outcomes[row["point"]].method))
    return rows


def summary_document(
    status: str, rank_by: str, rows: list[Row], comparison: list[dict[str, Any]]
) -> dict[str, Any]:
    """As the server answers it, and as the command line prints it."""
    return {"status": status, "rank_by": rank_by, "rows": rows, "comparison": comparison}


def _leaves(prefix: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(f"{prefix}.{key}", item)
    elif prefix.endswith(("_ci", ".interval")):
        yield from zip((f"{prefix}_low", f"{prefix}_high"), value or [None] * 2, strict=True)
    elif prefix.endswith("_quartiles"):
        names = (f"{prefix.removesuffix('_quartiles')}_q{i}" for i in (1, 2, 3))
        yield from zip(names, value or [None] * 3, strict=True)
    else:
        yield prefix, value


def flatten(rows: Iterable[Row]) -> list[dict[str, Any]]:
    """For a table: each swept path becomes a column, and so does each nested score."""
    rows = list(rows)
    paths = dict.fromkeys(path for row in rows for path in row["parameters"])
    flat = []
    for row in rows:
        rest = (item for item in row.items() if item[0] not in ("label", "parameters"))
        scores = dict(leaf for key, value in rest for leaf in _leaves(key, value))
        swept = {path: row["parameters"].get(path) for path in paths}
        flat.append({"label": row["label"], **swept, **scores, **swept})
    return flat


def to_csv(rows: Iterable[Row]) -> str:
    flat, text = flatten(rows), io.StringIO()
    columns = list(dict.fromkeys(column for row in flat for column in row))
    writer = csv.writer(text)
    writer.writerow(map(csv_cell, columns))
    for row in flat:
        cells = (row.get(column) for column in columns)
        writer.writerow(csv_cell(json.dumps(c) if isinstance(c, list | dict) else c) for c in cells)
    return text.getvalue()
