"""What a row says of its search."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from dacore.experiment.search import Searched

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
    search, trials, tuned = searched
    chosen = searched.chosen
    tuning = {
        "trials": search.trials,
        "done": len(trials),
        "held": sum(trial.holds for trial in trials),
        "score": chosen.score if chosen else None,
        "at_edge": _edges(searched),
    }
    return {"tuned": tuned, "tuning": tuning}


def tuning_hints(searched: Searched, diverged: bool) -> Iterator[str]:
    search, trials, tuned = searched
    if tuned is None:
        return
    if not any(trial.holds for trial in trials):
        yield "No trial held on every search truth: widen tune.over, or tune other keys."
    else:
        if diverged:
            yield "The tuned settings held on the search's truths alone: raise tune.repeats."
        for path, end in _edges(searched).items():
            yield (
                f"The best {path}, {tuned[path]:g}, lies at the {end} end of its range: "
                "if the key allows it, widen tune.over."
            )
    if errors := [trial.error for trial in trials if trial.error]:
        yield f"{len(errors)} of the {len(trials)} trials failed, the first with: {errors[0]}"
    if search.sees_scored_data:
        yield (
            "It was tuned on the data that is scored, so the score is a little too good: to keep "
            "them apart, set tune.cycles and burn_in to the same number."
        )


def trial_rows(point: int, label: str, searched: Searched) -> list[dict[str, Any]]:
    chosen = searched.chosen
    return [
        {
            "point": point,
            "label": label,
            "trial": number,
            **trial._asdict(),
            "chosen": trial is chosen,
        }
        for number, trial in enumerate(searched.trials)
    ]


def trials_frame(trials: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    rows = [{k: v for k, v in trial.items() if k != "values"} | trial["values"] for trial in trials]
    return pd.DataFrame(rows)
