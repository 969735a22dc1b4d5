"""The summary of a study: a row per case and grid point, over its repeats."""

import csv
import io
import json
import math
import statistics
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from dacore.experiment.search import Searched
from dacore.machine import collector_paused
from dacore.spec.merging import Document
from dacore.spec.paths import chosen_by_in
from dacore.summary.denials import mark_denials
from dacore.summary.ranking import badness, interval, mark_best, rank, score_in, sign_of
from dacore.summary.tuning import trial_rows, tuning_keys
from dacore.text import csv_cell

if TYPE_CHECKING:
    from dacore.models import Model

Summary = dict[str, Any]
Row = dict[str, Any]
_PER_RUN = {
    "diverged",
    "diverged_cycle",
    "diverged_reason",
    "recovered_from",
    "outside_domain",
    "versions",
    "causes",
    "remarks",
    "changes",
    "network",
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
    searched: Searched | None = None
    group: str | None = None
    spec: Callable[[], Document] | None = None  # gives it as it is stored
    model: "Model | None" = None  # if at hand, as a Python function cannot be read from `spec`
    is_case: bool = False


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


def _median(values: list[float | None], score: str) -> float | None:
    """An overflow counts as the worst."""
    median = statistics.median(badness(value, score) for value in values or [None])
    return sign_of(score) * median if math.isfinite(median) else None


def _row(number: int, outcome: Outcome, repeats: int, score: str) -> Row:
    runs = [outcome.summaries[repeat] for repeat in sorted(outcome.summaries)]
    keys = dict.fromkeys(key for run in runs for key in run if key not in _PER_RUN)
    diverged = [run for run in runs if run["diverged"]]
    row: Row = {"label": outcome.label, "parameters": outcome.parameters, **dict.fromkeys(_FIRST)}
    row |= {key: _mean([run.get(key) for run in runs]) for key in keys}
    for name in dict.fromkeys(["rmse_analysis", score]):
        values = [score_in(run, name) for run in runs]
        tracking = [score_in(run, name) for run in runs if not run["diverged"]]
        row[name] = _mean(values) if runs else None
        row[f"{name}_median"], row[f"{name}_ci"] = _median(values, name), interval(values)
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
    row |= next(({"network": run["network"]} for run in runs if run.get("network")), {})
    row["changes"] = {text: one for run in runs for text, one in run.get("changes", {}).items()}
    if work := [run["minimiser"] for run in runs if run.get("minimiser")]:
        windows = sum(one["windows"] for one in work)
        row["unconverged_share"] = sum(one["unconverged"] for one in work) / max(windows, 1)
    row |= tuning_keys(outcome.searched) if outcome.searched else {}
    row |= {"group": outcome.group} if outcome.group else {}
    return row | {
        "diverged": bool(diverged),
        "diverged_count": len(diverged),
        "diverged_share": len(diverged) / len(runs) if runs else None,
        "diverged_cycle": min((run["diverged_cycle"] for run in diverged), default=None),
        "diverged_repeat": min(
            (r for r, run in outcome.summaries.items() if run["diverged"]), default=None
        ),
        "recovered_from": next(filter(None, (run.get("recovered_from") for run in runs)), None),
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


def _tell_apart(rows: list[Row], outcomes: list[Outcome], best_over: list[str], score: str) -> None:
    """Say how they differ, beyond what is swept or tuned."""
    from dacore.summary.differences import problems_of, settings_of

    methods = [outcome.method for outcome in outcomes]
    if len(rows) > 1 and len(specs := [one.spec() for one in outcomes if one.spec]) == len(rows):
        methods = [spec["method"] for spec in specs]
        for row, problem in zip(rows, problems_of(specs, best_over, score), strict=True):
            row |= {"problem": problem} if problem else {}
    apart = [[*row["parameters"], *(row.get("tuned") or ())] for row in rows]
    for row, method, settings in zip(rows, methods, settings_of(methods, apart), strict=True):
        row |= {"settings": settings} if settings else {}
        if source := chosen_by_in(method):
            row["chosen_by"] = source


@collector_paused()
def summarise(outcomes: list[Outcome], repeats: int, best_over: list[str], score: str) -> list[Row]:
    from dacore.summary.advice import add_advice  # only now, as the client loads no numerics

    kept: dict[object, Row] = {}
    for number, outcome in enumerate(outcomes):
        row = _row(number, outcome, repeats, score)
        fixed = [value for path, value in outcome.parameters.items() if path not in best_over]
        key = (outcome.case, json.dumps(fixed)) if best_over else number
        kept[key] = min(kept.get(key, row), row, key=lambda one: rank(one, score))
    rows = list(kept.values())
    own = [outcomes[row["point"]] for row in rows]
    _tell_apart(rows, own, best_over, score)
    runs = {row["point"]: outcomes[row["point"]].summaries for row in rows}
    mark_best(rows, runs, score)
    if any(row.get("withheld") for row in rows) and all(one.spec for one in own):
        mark_denials(rows, [one.spec() for one in own if one.spec], runs, score)
    add_advice(rows, own)
    return rows


def trials_of(outcomes: list[Outcome]) -> list[Row]:
    """A row for each trial that has ended."""
    searches = ((n, one.label, one.searched) for n, one in enumerate(outcomes) if one.searched)
    return [row for search in searches for row in trial_rows(*search)]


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
        rest = (item for item in row.items() if item[0] not in ("label", "parameters", "advice"))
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


def row_of_run(spec: Document, summary: Summary, model: "Model | None" = None) -> Row:
    """One run by itself."""
    method = spec["method"]
    outcome = Outcome(0, method["name"], {}, method, {0: summary}, spec=spec.copy, model=model)
    return summarise([outcome], 1, [], "rmse_analysis")[0]
