"""Several experiments side by side: their rows, which fit is best, and where they differ."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from dacore.spec.merging import Document
from dacore.summary.differences import leaves, problems_of, settings_of
from dacore.summary.ranking import mark_best, rivals, score_in
from dacore.summary.rows import Outcome, Row
from dacore.summary.tables import Table, pairs_as_text

_CLEAR_LEAD = 3  # in log-likelihood: 20 times as likely, and more than an ensemble's own noise
_LONGEST = 200  # characters of a cell
_OF_DESIGN = "repeats", "first_repeat", "best_over", "rank_by", "tune"
_OF_DATA = (
    "dataset",
    "sheet",
    "decimal",
    "missing",
    "values",
    "indices",
    "gaps",
    "where",
    "skip_rows",
)
_UNTOLD = "name", "method.chosen_by", "method.filter.chosen_by"


class Compared(NamedTuple):
    label: str
    design: Document  # the experiment's specification
    outcomes: list[Outcome]
    rows: list[Row]


def _spec_of(outcome: Outcome) -> Document:
    assert outcome.spec
    return outcome.spec()


def _data_in(spec: Document) -> str:
    """Fits may name their variables as they like, and start when they like."""
    observations, clock = spec["observations"], spec["observations"].get("clock") or {}
    columns = sorted(map(str, (observations.get("columns") or {}).values()))
    given = [observations.get(key) for key in _OF_DATA]
    chosen = columns or observations["variables"], *map(clock.get, ("column", "format", "stop"))
    return json.dumps(
        [
            given,
            chosen,
            spec["cycles"],
            spec["burn_in"],
            spec.get("resume"),
            spec["observations"].get("withhold") or None,
        ]
    )


def _problems_of_fits(specs: list[Document]) -> list[str]:
    keys = [_data_in(spec) for spec in specs]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys), 1)}
    return [f"data set {numbers[key]}" * (len(numbers) > 1) for key in keys]


def score_for(rows: Sequence[Row]) -> str:
    """Fits, which have no truth, are judged by how well they foresaw each observation."""
    ended = [row for row in rows if row["succeeded"] and not row["overflowed"]]
    if not ended or any(row["rmse_analysis"] is not None for row in ended):
        return "rmse_analysis"
    have_likelihood = all(row.get("log_likelihood") is not None for row in ended)
    return "log_likelihood" if have_likelihood else "innovation_rms"


def _leave_out_unequally(rows: Sequence[Row]) -> bool:
    return len({row.get("outliers") or 0 for row in rows if row["succeeded"]}) > 1


def rows_together(experiments: Sequence[Compared]) -> tuple[list[Row], str]:
    """Each with the place of its `experiment`, and ranked by the score that is also returned."""
    rows, outcomes = list[Row](), list[Outcome]()
    for place, one in enumerate(experiments):
        has_cases = len({row["case"] for row in one.rows}) > 1
        for row in one.rows:
            label = one.label + f": {row['label']}" * has_cases
            own = {"experiment": place, "label": label, "case": (place, row["case"]), "group": None}
            rows.append(row | own | {"own_point": row["point"], "point": len(rows)})
            outcomes.append(one.outcomes[row["point"]])
    score, specs = score_for(rows), [_spec_of(outcome) for outcome in outcomes]
    best_over = [path for one in experiments for path in one.design["best_over"]]
    is_twin = score == "rmse_analysis"
    problems = problems_of(specs, best_over, score) if is_twin else _problems_of_fits(specs)
    apart = [[*row["parameters"], *(row.get("tuned") or ())] for row in rows]
    settings = settings_of([spec["method"] for spec in specs], apart)
    for row, problem, own in zip(rows, problems, settings, strict=True):
        row |= {"problem": problem, "settings": own}
        row[score] = row.get(score, score_in(row, score))
    mark_best(rows, {k: outcome.summaries for k, outcome in enumerate(outcomes)}, score)
    if not is_twin:
        _judge_fits(rows, score)
    return rows, score


def _judge_fits(rows: list[Row], score: str) -> None:
    for fits in rivals(rows):
        if _leave_out_unequally(fits):
            for row in fits:
                row |= {"rivals": 0, "best": False, "tied": False, "difference_from_best": None}
        elif score == "log_likelihood":
            scored = [row for row in fits if row["difference_from_best"] is not None]
            close = [row for row in scored if row["difference_from_best"] < _CLEAR_LEAD]
            for row in close:
                row["tied"] = len(close) > 1


def _name(row: Row) -> str:
    swept = pairs_as_text(row["parameters"])
    return str(row["label"]) + f" ({swept})" * bool(swept)


def _verdict(fits: list[Row], score: str) -> str:
    best = next((row for row in fits if row["best"]), None)
    if _leave_out_unequally(fits):
        return (
            "These fits left out different numbers of outliers, and each one left out improves "
            "the score. So they cannot be ranked: fit them again without an outlier threshold."
        )
    if best is None or best["diverged"]:
        return "No fit can be called best, as the one with the best score has lost the data."
    if ties := [row for row in fits if row["tied"]]:
        names = " and ".join(map(_name, ties)) if len(ties) < 5 else f"the best {len(ties):,} fits"
        return f"The data cannot tell apart {names}."
    lags = (row["difference_from_best"] for row in fits if row is not best)
    if (lead := min((lag for lag in lags if lag is not None), default=None)) is None:
        return f"Only {_name(best)} has a score."
    if score == "log_likelihood":
        return f"{_name(best)} fits best: its log-likelihood is {lead:.1f} above the next one's."
    return f"{_name(best)} fits best: its innovation RMS is {lead:.2g} below the next one's."


def verdicts(rows: list[Row], score: str) -> list[str]:
    groups = rivals(rows)
    if score != "rmse_analysis":
        apart = "Fits of different files or columns are not ranked against each other."
        found = dict.fromkeys(_verdict(fits, score) for fits in groups if len(fits) > 1)
        return [*found] + [apart] * (len(groups) > 1)
    apart = "Rows are ranked only against those with the same truth, observations and seed."
    return [apart] * (len(groups) > 1)


_Values = dict[str, dict[str, None]]  # by path, the texts of those that ran


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _values_by_case(experiment: Compared) -> dict[tuple[int, str], _Values]:
    cases: dict[tuple[int, str], _Values] = defaultdict(lambda: defaultdict(dict))
    design = {key: experiment.design.get(key) for key in _OF_DESIGN}
    for outcome in experiment.outcomes:
        spec, own = _spec_of(outcome) | design, cases[outcome.case, outcome.label * outcome.is_case]
        tuned = {one.path for one in outcome.searched.search.dimensions} if outcome.searched else {}
        for key in spec.keys() - {"cases", "sweep"}:
            for path, value in leaves(spec[key], key):
                if value is not None and path not in _UNTOLD:
                    own[path]["tuned" if path in tuned else _text(value)] = None
    return cases


def _cells(texts: list[str]) -> list[str]:
    """Long ones begin shortly before the place where they part."""
    if max(map(len, texts)) <= _LONGEST:
        return texts
    letters = enumerate(itertools.zip_longest(*filter(None, texts)))
    start = max(next((at for at, alike in letters if len(set(alike)) > 1), 0) - 20, 0)
    end = start + _LONGEST
    return ["…" * bool(start and t) + t[start:end] + "…" * (len(t) > end) for t in texts]


def _lines(path: str, experiments: list[dict[tuple[int, str], _Values]]) -> Iterator[list[str]]:
    """One line, unless they have the same cases and only some of those differ in this way."""

    def texts(cases: Any) -> list[str]:
        found = ([own[case].get(path, ()) for case in cases or own] for own in experiments)
        return [", ".join(dict.fromkeys(text for one in each for text in one)) for each in found]

    by_case = {}
    if all(own.keys() == experiments[0].keys() for own in experiments):
        by_case = {case: texts([case]) for case in experiments[0]}
    if len(set(map(tuple, by_case.values()))) < 2:
        by_case = {(0, ""): texts(None)}
    for (_, label), cells in by_case.items():
        if len(set(cells)) > 1:
            yield [path + f" (in {label})" * bool(label), *_cells(cells)]


def differences(experiments: Sequence[Compared]) -> Table:
    """Of what ran, with its defaults filled in: a line for each key, without a header."""
    values = [_values_by_case(one) for one in experiments]
    paths = sorted({path for own in values for case in own.values() for path in case})
    cases = [", ".join(label for _, label in own) for own in values]
    of_cases = [["cases", *_cells(cases)]] * (len(set(cases)) > 1)
    return of_cases + [line for path in paths for line in _lines(path, values)]
