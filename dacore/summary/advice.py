"""Giving each row its hints, in the form that people and programs read."""

import functools
import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from dacore.errors import SpecError
from dacore.models import MODELS
from dacore.recommended.problem import Problem
from dacore.spec.hint import Change, Hint
from dacore.spec.merging import Document, assign
from dacore.spec.paths import members_in, overlap
from dacore.summary.differences import beyond_defaults
from dacore.summary.hints import Adviser
from dacore.summary.ranking import Row, rivals
from dacore.summary.tuning import tuning_hints

if TYPE_CHECKING:
    from dacore.summary.rows import Outcome


def _problem_of(outcome: "Outcome", row: Row) -> Problem | None:
    if outcome.spec is None:
        return None
    spec = outcome.spec()
    try:
        model = outcome.model or MODELS.parse(spec["model"])
    except SpecError:  # of a plug-in that has been removed
        return None
    cycles, initial = spec["cycles"] or 0, spec["initial"]
    count, scored = row["innovation"]["count"], max(cycles - spec["burn_in"], 1)
    has_ensemble = not initial["covariance"] and not initial["start"]  # which its start gives
    members = members_in(outcome.method) if has_ensemble or spec.get("resume") else None
    return Problem(model, spec, cycles, count / scored if count else model.layout().cells, members)


def _self_contained(change: Change, method: Document) -> Change:
    """Where keys were left to `recommended`, giving one of them could move the others."""
    own = {path: value for path, value in change.items() if path.startswith("method.")}
    if not (own.keys() - {"method.members"} and method.get("chosen_by")):
        return change
    whole = {"method": {"name": method["name"], "recommended": False, **beyond_defaults(method)}}
    for path, value in own.items():
        whole = assign(whole, path, value)
    return whole | {path: value for path, value in change.items() if path not in own}


def _as_advice(hint: Hint, outcome: "Outcome") -> dict[str, Any]:
    """`set` holds the change as arguments of `--set`, unless a sweep would overrule them."""
    change = hint.change and _self_contained(hint.change, outcome.method)
    if change and "cases" in change and outcome.is_case:  # a study cannot stand inside a case
        change = None
    is_swept = any(overlap(path, swept) for path in change or () for swept in outcome.parameters)
    prefix = f"cases.{outcome.case}." if outcome.is_case else ""
    words = [f"{prefix}{path}={json.dumps(value)}" for path, value in (change or {}).items()]
    return {"text": hint.text, "change": change, "set": [] if is_swept else words}


def _of_likelihoods(row: Row, fewest: float) -> Iterator[Hint]:
    if row.get("log_likelihood") is not None and (own := row.get("outliers") or 0) > fewest:
        yield Hint(
            f"Its log-likelihood leaves out {own:g} outliers, and another row's {fewest:g}, so it "
            "is too high beside that one. To compare them, remove observations.outlier_threshold.",
            {"observations.outlier_threshold": None},
        )


_UNEVEN = Hint(
    "Its settings were tuned for this very problem, and those of its other points come from "
    "cautious rules, so it looks too good beside them. For an even comparison, tune them all.",
    {"tune": "auto"},
)


def add_advice(rows: list[Row], outcomes: Sequence["Outcome"]) -> None:
    """Sets `hints`, the texts, and `advice`, which has the change beside each."""
    fewest: dict[int, float] = {}
    for group in rivals(rows):
        counts = [
            row.get("outliers") or 0 for row in group if row.get("log_likelihood") is not None
        ]
        fewest |= {row["point"]: min(counts, default=0) for row in group}
    by_rules = {row["case"] for row in rows if row.get("chosen_by") == "rules"}
    for row, outcome in zip(rows, outcomes, strict=True):
        describe = functools.partial(_problem_of, outcome, row)
        own = [*Adviser(row, outcome.method, describe, row.get("tuned") or ()).hints()]
        of_search = [*tuning_hints(outcome.searched, row["diverged"])] if outcome.searched else []
        # A search that can do better comes first, as the other hints judge what it chose.
        found = [one for one in of_search if one.change] + own
        found += [one for one in of_search if not one.change]
        found += _of_likelihoods(row, fewest[row["point"]])
        if row.get("chosen_by") == "table" and row["case"] in by_rules and not outcome.searched:
            found.append(_UNEVEN)
        row["hints"] = [hint.text for hint in found]
        row["advice"] = [_as_advice(hint, outcome) for hint in found]
        del row["changes"]
