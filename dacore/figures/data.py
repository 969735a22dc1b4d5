"""A file's values, before any model has met them."""

from typing import Any

import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.panels import add_panel
from dacore.figures.style import figure, first_of, remark


def column_name(column: str | int) -> str:
    return column if isinstance(column, str) else f"column {column}"


def data_figure(preview: dict[str, Any]) -> go.Figure:
    plotted = [one for one in preview["series"] if one["points"]]
    clock = preview["clock"] if preview["has_clock"] else "row"
    result = figure("The values as read", clock, height=130 + 110 * len(plotted), showlegend=False)
    for panel, one in enumerate(plotted):
        name, points = column_name(one["column"]), one["points"]
        axis = add_panel(result, panel, len(plotted), name)
        marker = {"color": style.OBSERVATIONS, "size": 6 if one["count"] < 100 else 3}
        look = {"mode": "markers", "marker": marker, "name": ""}
        result.add_scatter(x=points["x"], y=points["y"], yaxis=axis, **look)
    remark(result, first_of(len(plotted), len(preview["series"]), "columns"))
    remark(result, "thinned" * any(one["points"]["is_thinned"] for one in plotted))
    return result
