"""The figures of a study, from the rows of its summary."""

import itertools
import json
import statistics
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.denials import denial_figures
from dacore.figures.scales import logarithmic
from dacore.figures.style import figure, first_figures, first_of, remark, text
from dacore.summary.ranking import HIGHEST_IS_BEST, badness, rank, rivals, sign_of
from dacore.summary.rows import Row
from dacore.summary.tables import SCORES
from dacore.text import shortened

_MOST_RANKED, _MOST_LINES, _MOST_OF_A_KIND = 30, 14, 16


def _shown(value: Any) -> str:
    return text(shortened(value if isinstance(value, str) else json.dumps(value), 40))


def _short(path: str) -> str:
    """A filter's setting is the same axis inside a hybrid and outside."""
    return path.removeprefix("method.").removeprefix("filter.")


def _settings(parameters: dict[str, Any]) -> str:
    return ", ".join(f"{text(_short(path))} {_shown(value)}" for path, value in parameters.items())


def _free(row: Row, best_over: list[str]) -> dict[str, Any]:
    return {path: value for path, value in row["parameters"].items() if path not in best_over}


def _bars(rows: list[Row], score: str) -> dict[str, Any]:
    """The 95% interval over repeats or, of a single run, from its standard error."""
    halves = [
        (row[f"{score}_ci"][1] - row[score])
        if row.get(f"{score}_ci")
        else 2 * (row.get(f"{score}_se") or 0)
        for row in rows
    ]
    return {"type": "data", "array": halves, "thickness": 1, "width": 3}


def _scale(rows: list[Row], score: str) -> dict[str, Any]:
    values = [row[score] for row in rows if row.get(score)]
    if score in HIGHEST_IS_BEST:  # which has either sign
        return {}
    wide = values and max(values) > 6 * min(values)
    return logarithmic(values) if wide else {"rangemode": "tozero"}


def _full_name(row: Row, with_label: bool) -> str:
    parts = (
        text(shortened(row["label"], 90)) * (with_label or not row["parameters"]),
        _settings(row["parameters"] | ({} if "chosen_by" in row else row.get("settings", {}))),
    )
    share = f"{row['diverged_count']} of {row['succeeded']} " * (row["succeeded"] > 1)
    notes = [
        ("tie" if row.get("tied") else "best") * bool(row.get("best") or row.get("tied")),
        "overflowed" if row["overflowed"] else f"{share}diverged" * row["diverged"],
        f"{row.get('unconverged_share') or 0:.0%} unconverged"
        * ((row.get("unconverged_share") or 0) >= 0.005),
    ]
    name, note = " · ".join(filter(None, parts)), ", ".join(filter(None, notes))
    lines = textwrap.wrap(name + f" ({note})" * bool(note), 50, break_long_words=False)
    return "<br>".join(lines if len(lines) <= 5 else [*lines[:3], "…", lines[-1]])


def _colour(row: Row) -> str:
    """Side by side, each experiment has its own."""
    return row.get("colour") or style.colour_of(row["method"])


def _ranking(rows: list[Row], score: str, title: str, is_ordered: bool = True) -> go.Figure:
    """Each name stands above its point, where a narrow page has room for it."""
    ranked = (sorted(rows, key=lambda row: rank(row, score)) if is_ordered else rows)[:_MOST_RANKED]
    part = f" (the {'best' if is_ordered else 'first'} {len(ranked)} of {len(rows)})"
    title = text(shortened(title, 120)) + part * (len(ranked) < len(rows))
    labels = {row["label"] for row in rows}
    names = [_full_name(row, len(labels) > 1) for row in ranked]
    places = list(itertools.accumulate(16 * name.count("<br>") + 37 for name in names))
    axis = f"{SCORES[score]}, with its 95% interval"
    result = figure(title, axis, height=115 + places[-1], showlegend=False, margin_l=20)
    rules = {"tickvals": places, "ticktext": [""] * len(places), "showticklabels": False}
    result.update_layout(yaxis=rules | {"range": [places[-1] + 14, 0]}, xaxis=_scale(ranked, score))
    above = {
        "xref": "paper",
        "yref": "y",
        "x": 0,
        "xanchor": "left",
        "yanchor": "bottom",
        "yshift": 4,
    }
    result.update_layout(
        annotations=[
            {"text": name, "y": place, "showarrow": False, "align": "left", **above}
            for name, place in zip(names, places, strict=True)
        ]
    )
    for place, row in zip(places, ranked, strict=True):
        marker = {
            "color": _colour(row),
            "size": 10,
            "symbol": "x" if row["diverged"] else "circle",
        }
        look = {"mode": "markers", "marker": marker, "hoverinfo": "x"}
        result.add_scatter(x=[row.get(score)], y=[place], error_x=_bars([row], score), **look)
    return result


def _line_figure(
    axis: str, title: str, lines: dict[str, list[tuple[Any, Row]]], score: str
) -> go.Figure:
    result = figure(title, text(axis), SCORES[score], height=400, showlegend=True)
    everything = [pair for line in lines.values() for pair in line]
    numeric = all(type(x) in (int, float) for x, _ in everything)
    result.update_layout(yaxis=_scale([row for _, row in everything], score))
    result.update_layout(xaxis_type="linear" if numeric else "category")
    if numeric and len(ticks := sorted({x for x, _ in everything})) <= 12:
        spread_out = ticks[0] > 0 and ticks[-1] >= 10 * ticks[0]
        result.update_layout(xaxis={"tickvals": ticks, "type": "log" if spread_out else "linear"})
    colours = [_colour(line[0][1]) for line in lines.values()]
    are_distinct = len(set(colours)) == len(colours)
    are_fixed = "colour" in everything[0][1]
    remark(result, first_of(_MOST_LINES, len(lines), "lines"))
    for number, (name, line) in enumerate(itertools.islice(lines.items(), _MOST_LINES)):
        line = sorted(line, key=lambda pair: pair[0]) if numeric else line
        rows = [row for _, row in line]
        turn, shade = divmod(number, len(style.PALETTE))
        colour = colours[number] if are_distinct or are_fixed else style.PALETTE[shade]
        turn = colours[:number].count(colour) if are_fixed else turn
        symbols = ["x" if row["diverged"] else style.SYMBOLS[number % 6] for row in rows]
        result.add_scatter(
            x=[x if numeric else _shown(x) for x, _ in line],
            y=[row.get(score) for row in rows],
            error_y=_bars(rows, score),
            name=name,
            mode="lines+markers",
            line={"color": colour, "dash": style.DASHES[turn % 6]},
            marker={"symbol": symbols, "size": 8},
        )
    if any(row["diverged"] for _, row in everything):
        marker = {"symbol": "x", "color": style.MUTED, "size": 8}
        result.add_scatter(x=[None], y=[None], mode="markers", marker=marker, name="some diverged")
    return result


def _lines(rows: list[Row], best_over: list[str], score: str) -> Iterator[go.Figure]:
    """Along the last swept path: a line per case that sweeps alike, or per other setting."""
    groups: dict[tuple[str, str], dict[str, list[tuple[Any, Row]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    swept = [(row, free) for row in rows if (free := _free(row, best_over))]
    cases: dict[tuple[str, ...], set[object]] = defaultdict(set)
    for row, free in swept:
        cases[*map(_short, free)].add(row["case"])
    for row, free in swept:
        alone = len(cases[*map(_short, free)]) == 1
        path, value = free.popitem()
        rest, label = _settings(free), text(row["label"])
        note, name = (
            (f", {label}", rest) if alone and rest else (f", at {rest}" * bool(rest), label)
        )
        groups[_short(path), note][name].append((value, row))
    for (axis, note), lines in groups.items():
        if any(len(line) > 1 for line in lines.values()):
            yield _line_figure(axis, f"Against {text(axis)}{note}", lines, score)


def _heat_maps(rows: list[Row], best_over: list[str], score: str) -> Iterator[go.Figure]:
    groups: dict[tuple[int, str, str, str, str], dict[tuple[str, str], Row]] = defaultdict(dict)
    for row in rows:
        if len(free := _free(row, best_over)) >= 2:
            (across, x), (up, y) = free.popitem(), free.popitem()
            groups[row["case"], row["label"], _settings(free), across, up][_shown(x), _shown(y)] = (
                row
            )
    for (_, label, rest, across, up), cells in groups.items():
        xs, ys = (list(dict.fromkeys(axis)) for axis in zip(*cells, strict=True))
        if min(len(xs), len(ys)) < 2:
            continue
        title = text(label) + f", at {rest}" * bool(rest)
        result = figure(title, text(_short(across)), text(_short(up)), showlegend=True)
        result.update_layout(
            {f"{axis}axis": {"type": "category", "showgrid": False} for axis in "xy"}
        )
        _colour_cells(result, cells, xs, ys, score)
        yield result


def _colour_cells(
    result: go.Figure, cells: dict[tuple[str, str], Row], xs: list[str], ys: list[str], score: str
) -> None:
    """The colours span the cells that held, and are not spent on a few far worse ones."""
    held = {at: row for at, row in cells.items() if not row["diverged"]} or cells
    held = {at: row for at, row in held.items() if row.get(score) is not None}
    values = sorted(badness(row[score], score) for row in held.values()) or [0.0]
    reach = min(values[-1], values[0] + 3 * (statistics.median(values) - values[0])) or values[-1]
    ends = sorted(sign_of(score) * end for end in (values[0], reach))
    title = SCORES[score] + " (worse ones take the end's colour)" * (reach < values[-1])
    result.add_heatmap(
        x=xs,
        y=ys,
        z=[[held.get((x, y), {}).get(score) for x in xs] for y in ys],
        colorscale="Viridis" if score in HIGHEST_IS_BEST else "Viridis_r",
        colorbar={"title": {"text": title, "side": "right"}, "thickness": 12},
        hoverongaps=False,
        **(dict(zip(("zmin", "zmax"), ends, strict=True)) if ends[0] < ends[1] else {}),
    )
    best, tied = list[tuple[str, str]](), list[tuple[str, str]]()
    for own in rivals(list(cells.values())):  # as a swept key may change the problem
        points = {row["point"] for row in own} if len(own) > 1 else set()
        among = [at for at, row in cells.items() if row["point"] in points]
        if least := min(
            filter(held.get, among), key=lambda at: rank(held[at], score), default=None
        ):
            ties = [at for at in among if cells[at].get("tied") and cells[least].get("tied")]
            best, tied = best + [least] * (not ties), tied + ties
    marks = {
        "diverged": ("x", [at for at, row in cells.items() if row["diverged"]]),
        "best": ("star", best),
        "tied for best": ("star-diamond" if best else "star", tied),
    }
    for name, (symbol, places) in marks.items():
        if places:
            edge = {"color": "black", "width": 1}
            marker = {"symbol": symbol, "size": 13, "color": "white", "line": edge}
            x, y = zip(*places, strict=True)
            result.add_scatter(x=x, y=y, mode="markers", marker=marker, name=name)


def _rankings(rows: list[Row], score: str) -> Iterator[go.Figure]:
    """One for each problem. Rows that have no rival are shown in their own order."""
    for group in dict.fromkeys(row.get("group") for row in rows):
        sets = rivals([row for row in rows if row.get("group") == group])
        for own in (own for own in sets if len(own) > 1):
            problem = own[0].get("problem") and f"Ranking at {own[0]['problem']}"
            yield _ranking(own, score, ", ".join(filter(None, [group, problem])) or "Ranking")
        if apart := [own[0] | {"best": False} for own in sets if len(own) == 1]:
            title = group or "Without a rival on the same problem"
            yield _ranking(apart, score, title, is_ordered=False)


def study_figures(rows: list[Row], best_over: list[str], score: str) -> dict[str, go.Figure]:
    rows = [row for row in rows if row["succeeded"]]
    if len(rows) < 2 or all(row.get(score) is None for row in rows):
        return {}
    denials = first_figures("denials", denial_figures(rows, score), _MOST_OF_A_KIND)
    figures = {name.removesuffix("_1"): one for name, one in denials.items()}
    for kind, drawn in (("heat_map", _heat_maps), ("lines", _lines)):
        figures |= first_figures(kind, drawn(rows, best_over, score), _MOST_OF_A_KIND)
    rankings = first_figures("ranking", _rankings(rows, score), _MOST_OF_A_KIND)
    return figures | {name.removesuffix("_1"): one for name, one in rankings.items()}


def comparison_figure(comparisons: list[dict[str, Any]]) -> dict[str, go.Figure]:
    """Published beside obtained, for the checks that have a published number."""
    both = [check for check in comparisons if check["published"] and check["obtained"]]
    if not both:
        return {}
    values = [check[key] for check in both for key in ("published", "obtained")]
    ends = [0.85 * min(values), 1.15 * max(values)]
    axes = dict.fromkeys(("xaxis", "yaxis"), logarithmic(ends))
    result = figure("Published beside obtained", "published", "obtained", 440).update_layout(axes)
    result.add_scatter(
        x=ends, y=ends, mode="lines", name="equal", line={"color": style.MUTED, "dash": "dot"}
    )
    for verdict, colour, symbol in (
        ("agrees", style.ANALYSIS, "circle"),
        ("undecided", style.MUTED, "circle-open"),
        ("differs", style.OBSERVATIONS, "diamond"),
    ):
        if chosen := [check for check in both if check["verdict"] == verdict]:
            result.add_scatter(
                x=[check["published"] for check in chosen],
                y=[check["obtained"] for check in chosen],
                hovertext=[text(check["claim"]) for check in chosen],
                name=verdict,
                mode="markers",
                marker={"color": colour, "symbol": symbol, "size": 9},
            )
    if absent := sum(bool(check["published"]) for check in comparisons) - len(both):
        remark(result, f"without {absent} for which no value was obtained")
    return {"published": result}
