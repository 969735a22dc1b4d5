"""What a row says of its search."""

import statistics
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from dacore.experiment.search import Dimension, Searched, Trial
from dacore.spec.hint import Hint
from dacore.spec.rounding import rounded

if TYPE_CHECKING:
    import pandas as pd

_EDGE = 0.02  # of a range


def _edges(searched: Searched) -> dict[str, str]:
    edges = {}
    for dimension in searched.search.dimensions if searched.tuned else ():
        place = dimension.place((searched.tuned or {})[dimension.path])
        if not _EDGE < place < 1 - _EDGE:
            edges[dimension.path] = "low" if place < 0.5 else "high"
    return edges


def tuning_keys(searched: Searched) -> dict[str, Any]:
    search, trials, tuned, retrials = searched
    chosen = searched.chosen
    tuning = {
        "trials": search.trials,
        "done": len(trials),
        "retrials": len(retrials),
        "held": sum(trial.holds for trial in trials),
        "score": chosen.score if chosen else None,
        "at_edge": _edges(searched),
    }
    return {"tuned": tuned, "tuning": tuning}


def _widened(one: Dimension, end: str | None) -> list[float]:
    """Beyond that end, where the key allows it."""
    if end is None or (one.scale == "linear" and not one.is_integer):
        return [one.low, one.high]
    floor = 1 if one.scale == "inflation" else 0
    low, high = (floor + factor * (x - floor) for factor, x in ((0.25, one.low), (4, one.high)))
    if one.is_integer:
        return [one.low, high if end == "high" else one.high]
    return [rounded(low, 4), one.high] if end == "low" else [one.low, rounded(high, 4)]


def tuning_hints(searched: Searched, diverged: bool) -> Iterator[Hint]:
    search, trials, tuned, _ = searched
    if tuned is None:
        return
    if not any(trial.holds for trial in trials):
        yield Hint("No trial held on every search truth: widen tune.over, or tune other keys.")
    else:
        edges = _edges(searched)
        wider = {one.path: _widened(one, edges.get(one.path)) for one in search.dimensions}
        for one in (one for one in search.dimensions if one.path in edges):
            seen = f"The best {one.path}, {tuned[one.path]:g}, lies at the {edges[one.path]} end"
            can_widen = wider[one.path] != [one.low, one.high]
            remedy = "widen tune.over" if can_widen else "if the key allows it, widen tune.over"
            yield Hint(
                f"{seen} of its range: {remedy}.", {"tune.over": wider} if can_widen else None
            )
        if diverged and not search.sees_scored_data:
            text = "The tuned settings held on the search's truths alone: raise tune.repeats."
            yield Hint(text, {"tune.repeats": min(4 * search.repeats, 1000)})
    if errors := [trial.error for trial in trials if trial.error]:
        yield Hint(f"{len(errors)} of the {len(trials)} trials failed, the first with: {errors[0]}")
    if search.sees_scored_data:
        yield Hint(
            "It was tuned on the data that is scored, so the score is a little too good: to keep "
            "them apart, set tune.cycles and burn_in to the same number."
        )


def _on_further_truths(retrials: list[Trial], repeats: int) -> dict[str, Any]:
    scores = [one.score for one in retrials if one.score is not None]
    return {
        "further_truths": len(retrials) * repeats,
        "further_score": statistics.fmean(scores) if 0 < len(scores) == len(retrials) else None,
        "further_diverged": sum(one.diverged for one in retrials),
    }


def trial_rows(point: int, label: str, searched: Searched) -> list[dict[str, Any]]:
    chosen = searched.chosen
    return [
        {
            "point": point,
            "label": label,
            "trial": number,
            "values": trial.values,
            "score": trial.score,
            "diverged": trial.diverged,
            "error": trial.error,
            "chosen": trial is chosen,
            **_on_further_truths(searched.retrials_of(trial), searched.search.repeats),
        }
        for number, trial in enumerate(searched.trials)
    ]


def trials_frame(trials: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    rows = [{k: v for k, v in trial.items() if k != "values"} | trial["values"] for trial in trials]
    return pd.DataFrame(rows)
