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

_MOST_NAMED, _MOST_TICKS = 3, 12


def _name(row: Row) -> str:
    places = [*row["withheld"].get("by_place", ())]
    if not places:
        return str(row["label"])
    return ", ".join(places) if len(places) <= _MOST_NAMED else f"{places[0]} to {places[-1]}"


def _beside(denials: list[Row], score: str) -> go.Figure:
    """In both panels, more is better."""
    found = [row["denial"] for row in denials]
    estimated = np.array([one["estimated_impact"] for one in found], float)
    count = 1 if np.isnan(estimated).all() else 2
    title = "Estimated impact, beside real denials" if count == 2 else "Denials"
    result = figure(title, "observations", height=120 + 210 * count, showlegend=False)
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
    at = range(0, len(denials), math.ceil(len(denials) / _MOST_TICKS))
    result.update_xaxes(tickvals=[*at], ticktext=[text(_name(denials[k])) for k in at])
    return result.update_yaxes(zeroline=True, zerolinecolor=style.MUTED)


def denial_figures(rows: list[Row], score: str) -> Iterator[go.Figure]:
    """One for each control."""
    denials = [row for row in rows if "denial" in row]
    for control in dict.fromkeys(row["denial"]["control"] for row in denials):
        yield _beside([row for row in denials if row["denial"]["control"] == control], score)
