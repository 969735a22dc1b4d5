"""The estimated impact of observations, beside what happens when they are withheld."""

import math
from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.panels import add_panel
from dacore.figures.style import figure, text
from dacore.summary.ranking import Row
from dacore.summary.tables import SCORES

_MOST_NAMED, _MOST_LETTERS = 3, 50


def _name(row: Row) -> str:
    places = [*row["withheld"].get("by_place", ())]
    if not places:
        return str(row["label"])
    return ", ".join(places) if len(places) <= _MOST_NAMED else f"{places[0]} to {places[-1]}"


def _ticks(denials: list[Row]) -> tuple[list[str], str]:
    """With the axis's title. Single cells of one variable need only their indices."""
    names = [_name(row) for row in denials]
    variable = names[0].partition("[")[0]
    if all(name.count("[") == 1 and name.startswith(f"{variable}[") for name in names):
        return [name[len(variable) + 1 : -1] for name in names], f"observed cell of {variable}"
    return names, "observations"


def _beside(denials: list[Row], score: str) -> go.Figure:
    """In both panels, more is better."""
    found = [row["denial"] for row in denials]
    estimated = np.array([one["estimated_impact"] for one in found], float)
    count = 1 if np.isnan(estimated).all() else 2
    title = "Estimated impact, beside real denials" if count == 2 else "Denials"
    result = figure(title, height=120 + 210 * count, showlegend=False)
    if count == 2:
        axis = add_panel(result, 0, count, "squared error removed")
        result.add_bar(y=-estimated, marker_color=style.ANALYSIS, yaxis=axis, name="estimated")
    axis = add_panel(result, count - 1, count, f"rise of {SCORES[score]}")
    bars = {"array": [np.ptp(one["loss_ci"] or 0) / 2 for one in found], "width": 0}
    look = {
        "mode": "markers",
        "marker": {"color": style.OBSERVATIONS, "size": 8},
        "name": "withheld",
    }
    result.add_scatter(y=[one["loss"] for one in found], error_y=bars, yaxis=axis, **look)
    names, words = _ticks(denials)
    at = range(0, len(names), math.ceil(sum(len(name) + 2 for name in names) / _MOST_LETTERS))
    result.update_xaxes(
        tickvals=[*at], ticktext=[text(names[k]) for k in at], title_text=text(words)
    )
    return result.update_yaxes(zeroline=True, zerolinecolor=style.MUTED)


def denial_figures(rows: list[Row], score: str) -> Iterator[go.Figure]:
    """One for each control."""
    denials = [row for row in rows if "denial" in row]
    for control in dict.fromkeys(row["denial"]["control"] for row in denials):
        yield _beside([row for row in denials if row["denial"]["control"] == control], score)
