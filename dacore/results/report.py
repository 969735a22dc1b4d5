"""One HTML file that needs nothing else: tables, figures, and the specification."""

import html
from typing import Any

import plotly.graph_objects as go

from dacore.output.forecast import BriefForecast
from dacore.spec.reading import as_yaml
from dacore.summary.rows import Row
from dacore.summary.tables import (
    causes_of,
    comparison_table,
    estimates_table,
    html_table,
    in_words,
    summary_table,
)

_MOST_HINTS = 10
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
table { display: block; overflow-x: auto; border-collapse: collapse; margin-bottom: 1rem }
th, td { font-variant-numeric: tabular-nums; min-width: 5rem }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: left }
.map { display: inline-block; width: min(100%, 34rem) }
pre { background: #f5f6f8; padding: 1rem; overflow: auto; max-height: 40rem }
"""


def report(
    spec: dict[str, Any],
    rows: list[Row],
    comparisons: list[dict[str, Any]],
    figures: dict[str, go.Figure],
    forecast: BriefForecast | None = None,
    title: str = "",
) -> str:
    title = html.escape(title or spec.get("name") or "dalab experiment")
    tables = summary_table(rows, spec["rank_by"]), estimates_table(rows)
    parts = [f"<h1>{title}</h1><h2>Summary</h2>", *(html_table(in_words(t)) for t in tables if t)]
    advice = [f"{row['label']}: {hint}" for row in rows for hint in row["hints"]]
    if (more := len(advice) - _MOST_HINTS) > 0:
        advice[_MOST_HINTS:] = [f"The summary's CSV has {more:,} more hints."]
    parts += [f"<p>{html.escape(line)}</p>" for line in advice]
    if forecast:
        note = f"<p>{html.escape(forecast.note)}</p>"
        parts += ["<h2>Forecast</h2>", note, html_table(forecast.table)]
    if comparisons:
        checks = html_table(in_words(comparison_table(comparisons)))
        parts += ["<h2>Published beside obtained</h2>", checks]
        parts += [
            "<ol>",
            *(f"<li>{html.escape(one)}</li>" for one in causes_of(comparisons)),
            "</ol>",
        ]
    config = {"displaylogo": False, "toImageButtonOptions": {"format": "svg"}}
    for number, (name, drawn) in enumerate(figures.items()):
        plot = drawn.to_html(config, full_html=False, include_plotlyjs=number == 0)
        parts.append(f'<div class="map">{plot}</div>' if name.startswith("map_") else plot)
    parts.append(f"<h2>Specification</h2><pre>{html.escape(as_yaml(spec))}</pre>")
    head = '<meta charset="utf-8"><link rel="icon" href="data:,">'
    head += '<meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"<title>{title}</title><style>{_STYLE}</style>"
    return f'<!doctype html><html lang="en"><head>{head}</head><body>{"".join(parts)}</body></html>'
