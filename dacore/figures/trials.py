"""The trials of a search: their score against each tuned key."""

import math
import statistics
from typing import Any

import plotly.graph_objects as go

from dacore.experiment.search import Searched
from dacore.figures import style
from dacore.figures.scales import logarithmic
from dacore.figures.style import figure, first_figures, text
from dacore.summary.ranking import sign_of
from dacore.summary.rows import Outcome
from dacore.summary.tables import SCORES
from dacore.text import shortened

_MOST = 12
_ACROSS = 3
_LOOKS = {
    "held": {"color": style.ANALYSIS, "size": 7, "opacity": 0.7},
    "far worse": {"color": style.MUTED, "size": 7, "symbol": "circle-open"},
    "diverged or failed": {"color": style.OBSERVATIONS, "size": 8, "symbol": "x"},
    "chosen": {"color": style.SPREAD, "size": 15, "symbol": "star"},
}


def _placed(searched: Searched) -> list[tuple[str, float]]:
    """Each trial's kind and height. The bad ones line the edge, and leave the axis to the good."""
    sign = sign_of(searched.search.score)
    held = sorted(sign * (trial.score or 0) for trial in searched.trials if trial.holds) or [0.0]
    reach = 4 * (statistics.median(held) - held[0]) or abs(held[0]) / 10 or 1
    edge = min(held[0] + reach, held[-1] + reach / 20)
    placed = []
    for trial in searched.trials:
        height = sign * (trial.score or 0) if trial.holds else math.inf
        kind = "held" if height <= edge else "far worse" if trial.holds else "diverged or failed"
        placed.append(
            ("chosen" if trial.values == searched.tuned else kind, sign * min(height, edge))
        )
    return placed


def _trials(title: str, searched: Searched) -> go.Figure:
    dimensions, placed = searched.search.dimensions, _placed(searched)
    across = min(len(dimensions), _ACROSS)
    down, score = -(-len(dimensions) // across), SCORES[searched.search.score]
    result = figure(title, height=130 + 230 * down)
    usual = result.layout.xaxis.to_plotly_json()
    for panel, dimension in enumerate(dimensions):
        (row, column), axis = divmod(panel, across), str(panel + 1) * (panel > 0)
        name = text(dimension.path.removeprefix("method.").replace("localization.", ""))
        x: dict[str, Any] = {
            "domain": [(column + 0.06 * (column > 0)) / across, (column + 1) / across]
        }
        if dimension.scale == "log":
            x |= logarithmic([dimension.low, dimension.high])
            x |= {"dtick": 1} if dimension.high > 100 * dimension.low else {}
        y: dict[str, Any] = {
            "domain": [1 - (row + 1 - 0.25 * (row < down - 1)) / down, 1 - row / down]
        }
        y |= {"showticklabels": not column, "title": {"text": score * (not column)}}
        result.update_layout(
            {
                f"xaxis{axis}": usual
                | x
                | {"anchor": f"y{axis}", "title": {"text": name, "standoff": 6}},
                f"yaxis{axis}": usual | y | {"anchor": f"x{axis}"},
            }
        )
        for kind, marker in _LOOKS.items():
            own = [(t, y) for t, (k, y) in zip(searched.trials, placed, strict=True) if k == kind]
            if own:
                result.add_scatter(
                    x=[trial.values[dimension.path] for trial, _ in own],
                    y=[height for _, height in own],
                    hovertext=[f"{score} {t.score:.4g}" if t.score else "no score" for t, _ in own],
                    hoverinfo="x+text",
                    xaxis=f"x{axis}",
                    yaxis=f"y{axis}",
                    name=kind,
                    legendgroup=kind,
                    showlegend=not panel,
                    mode="markers",
                    marker=marker,
                )
    return result.update_layout(showlegend=True)


def _title(outcome: Outcome) -> str:
    settings = (f"{path.removeprefix('method.')} {v}" for path, v in outcome.parameters.items())
    name = ", ".join(filter(None, [outcome.group, outcome.label, *settings]))
    return f"Trials of {text(shortened(name, 120))}"


def trial_figures(outcomes: list[Outcome]) -> dict[str, go.Figure]:
    drawn = (_trials(_title(o), o.searched) for o in outcomes if o.searched and o.searched.trials)
    return first_figures("trials", drawn, _MOST)
