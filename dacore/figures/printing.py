"""Any of our figures, drawn again by Matplotlib for a journal. Plotly's JSON is the description."""

import base64
import html
import io
import math
import os
import re
import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import colors, dates, ticker
from matplotlib.figure import Figure

from dacore.errors import SpecError, quoted, suggest
from dacore.figures.fonts import Fonts, fonts_for
from dacore.output.formats import FigureFormat, FigureWidth
from dacore.waits import log, waiting

Part = dict[str, Any]
_INCHES = {"column": 3.4, "page": 7.0}
_POINTS = 0.6  # for each pixel of a line or a marker
_RULES: Any = {
    "font.size": 7.5,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "text.parse_math": False,  # users' text stays text
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "savefig.dpi": 300,
}
_MARKERS = {
    **{"circle": "o", "square": "s", "diamond": "D", "star": "*", "x": "X", "x-thin": "x"},
    **{"triangle-up": "^", "triangle-down": "v"},
}
_DASHES = {"solid": "-", "dot": ":", "dash": "--", "longdash": "--"}
_DATE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:[\d:.]+")  # as JSON carries one
_DAYS = -700_000, 2_900_000  # since 1970, between which Matplotlib has dates
_settings = threading.RLock()  # Matplotlib's are global


class PrintFigure(Figure):
    """It keeps its text as text in whatever file it is saved to."""

    fonts = Fonts(["sans-serif"], "")

    def savefig(self, *arguments: Any, **options: Any) -> None:
        rules = _RULES | {"font.family": self.fonts.families}
        with _settings, mpl.rc_context(rules), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # one for each letter
            super().savefig(*arguments, **options)
        kind = options.get("format") or str(arguments[0] if arguments else "")[-3:]
        if self.fonts.missing and kind != "svg":  # whose viewer brings its own fonts
            log.warning("warning: %s", self.fonts.warning)

    def as_bytes(self, kind: FigureFormat) -> bytes:
        self.savefig(file := io.BytesIO(), format=kind)
        return file.getvalue()

    def _repr_svg_(self) -> str:
        return self.as_bytes("svg").decode()


def _array(given: Any) -> Any:
    if isinstance(given, dict):  # Plotly's packed form
        shape = [int(length) for length in str(given.get("shape", -1)).split(",")]
        return np.frombuffer(base64.b64decode(given["bdata"]), given["dtype"]).reshape(shape)
    values = np.asarray(given)
    if values.dtype.kind in "UO" and values.size and _DATE.fullmatch(str(values.flat[0])):
        return values.astype("datetime64[ms]")
    return values.astype(float) if values.dtype == object else values


def _colour(given: str | None) -> Any:
    if given and given.startswith("rgb"):
        red, green, blue, *alpha = map(float, re.findall(r"[\d.]+", given))
        return red / 255, green / 255, blue / 255, *alpha
    return given


def _words(part: Any) -> str:
    given = part.get("text", "") if isinstance(part, dict) else part or ""
    return html.unescape(re.sub("<br>", "\n", given))


def _along(trace: Part, key: str, count: int) -> Any:
    """A trace's coordinates, which may be left to a start and a step."""
    if key in trace:
        return _array(trace[key])
    return trace.get(f"{key}0", 0) + trace.get(f"d{key}", 1) * np.arange(count)


def _markers(axes: Any, places: list[Any], marker: Part, colour: Any, label: str) -> None:
    symbols = np.broadcast_to(marker.get("symbol", "circle"), len(places[0]))
    for symbol in dict.fromkeys(symbols):
        is_open, edge = symbol.endswith("-open"), marker.get("line", {}).get("color")
        look = {
            "marker": _MARKERS[symbol.removesuffix("-open")],
            "markersize": _POINTS * marker.get("size", 6) * (0.8 if symbol == "diamond" else 1),
            "markerfacecolor": "none" if is_open else colour,
            "markeredgecolor": colour if is_open else edge,
            "markeredgewidth": 0.7 if is_open else 0.4 * bool(edge),
            "alpha": marker.get("opacity"),
        }
        axes.plot(*(one[symbols == symbol] for one in places), linestyle="", label=label, **look)
        label = ""


def _scatter(axes: Any, trace: Part, label: str) -> None:
    y = _array(trace["y"])
    places = [_along(trace, "x", len(y)), y, *([_array(trace["z"])] if "z" in trace else [])]
    line, marker, mode = trace.get("line", {}), trace.get("marker", {}), trace.get("mode", "lines")
    colour = _colour(marker.get("color") if mode == "markers" else line.get("color"))
    if trace.get("fill"):
        axes.fill(*places, color=_colour(trace["fillcolor"]), linewidth=0, label=label)
        if line.get("width"):
            axes.plot(*places, color=colour, linewidth=_POINTS * line["width"])
        return
    if trace.get("connectgaps"):
        places = [one[~np.isnan(y)] for one in places]
    for key in "xy":
        if "array" in (bars := trace.get(f"error_{key}", {})):
            errors = {f"{key}err": _array(bars["array"])}
            axes.errorbar(*places, fmt="none", ecolor=colour, elinewidth=0.6, **errors)
    if "lines" in mode:
        width, dash = _POINTS * line.get("width", 2), _DASHES.get(line.get("dash", "solid"), "-.")
        look = {"color": colour, "linewidth": width / (3 if "z" in trace else 1), "linestyle": dash}
        axes.plot(*places, label=label * (mode == "lines"), **look)
        if mode != "lines":  # the legend shows the line with its usual marker
            usual = [one for one in np.ravel(marker.get("symbol", "circle")) if one != "x"] or ["x"]
            axes.plot([], [], marker=_MARKERS[usual[0]], markersize=4, label=label, **look)
    if "markers" in mode:
        _markers(axes, places, marker, colour, label * (mode == "markers"))


def _heatmap(axes: Any, trace: Part, label: str) -> None:
    z = _array(trace["z"])
    stops = [(at, _colour(colour)) for at, colour in trace["colorscale"]]
    scale = colors.LinearSegmentedColormap.from_list("", stops)
    norm = (
        colors.CenteredNorm()
        if "zmid" in trace
        else colors.Normalize(trace.get("zmin"), trace.get("zmax"))
    )
    x, y = _along(trace, "x", z.shape[1]), _along(trace, "y", len(z))
    mesh = axes.pcolormesh(
        x, y, z, cmap=scale, norm=norm, shading="nearest", rasterized=z.size > 900
    )
    if trace.get("showscale", True):
        title = _words(trace.get("colorbar", {}).get("title"))
        axes.figure.colorbar(mesh, ax=axes, label=title, aspect=30, pad=0.02)


def _bar(axes: Any, trace: Part, label: str) -> None:
    y = _array(trace["y"])
    axes.bar(_along(trace, "x", len(y)), y, color=_colour(trace["marker"]["color"]), label=label)


_DRAW = {"scatter": _scatter, "scatter3d": _scatter, "heatmap": _heatmap, "bar": _bar}


def _limits(part: Part, is_dated: bool) -> tuple[Any, ...] | None:
    """Plotly gives a logarithmic axis its exponents, and dates in milliseconds since 1970."""
    if "range" not in part:
        return (0, None) if part.get("rangemode") == "tozero" else None
    ends = np.array(part["range"])
    if is_dated:
        return tuple(np.clip(ends / 86_400_000, *_DAYS))
    return tuple(10.0**ends if part.get("type") == "log" else ends)


def _style_axis(axes: Any, key: str, part: Part) -> None:
    axis, is_log = getattr(axes, f"{key}axis"), part.get("type") == "log"
    is_dated = isinstance(axis.get_major_locator(), dates.AutoDateLocator)
    axis.set_label_text(_words(part.get("title")))
    if is_log:
        axes.set(**{f"{key}scale": "log"})
    axes.set(**{f"{key}lim": limits} if (limits := _limits(part, is_dated)) else {})
    if is_log:
        low, high = sorted(axis.get_view_interval())
        by_decade = ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
        axis.set_major_locator(by_decade if high > 5 * low else ticker.MaxNLocator(5))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())
    elif is_dated:
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))  # type: ignore[no-untyped-call]
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif part.get("type") == "category":
        axis.set_ticks(
            axis.get_ticklocs(), [_words(one.get_text()) for one in axis.get_ticklabels()]
        )
    if "tickvals" in part:
        texts = part.get("ticktext") or [f"{value:g}" for value in part["tickvals"]]
        axis.set_ticks(part["tickvals"], [_words(one) for one in texts])
    axes.set(**{f"{key}lim": limits} if limits else {})  # which ticks may have widened
    if part.get("zeroline"):
        (axes.axhline if key == "y" else axes.axvline)(0, color="0.5", linewidth=0.5)
    if part.get("scaleanchor"):
        axes.set_aspect("equal")
    if part.get("showticklabels") is False:
        side = "left" if key == "y" else "bottom"
        axes.tick_params(axis=key, **{side: False, f"label{side}": False})


def _panels(result: Figure, layout: Part, data: list[Part]) -> dict[tuple[str, str], Any]:
    """By Plotly's names for their axes, on the grid that those axes' domains imply."""
    if "scene" in layout:
        return {("x", "y"): result.add_subplot(projection="3d")}
    pairs = list(dict.fromkeys((one.get("xaxis", "x"), one.get("yaxis", "y")) for one in data))

    def start(name: str) -> float:
        return float(layout[f"{name[0]}axis{name[1:]}"].get("domain", [0])[0])

    columns, rows = (sorted({start(pair[k]) for pair in pairs}, reverse=k == 1) for k in (0, 1))
    grid, panels, shared = result.add_gridspec(len(rows), len(columns)), {}, dict[str, Any]()
    for x, y in pairs:
        place = grid[rows.index(start(y)), columns.index(start(x))]
        shared[x] = panels[x, y] = result.add_subplot(place, sharex=shared.get(x))
    return panels


def _annotate(panels: dict[tuple[str, str], Any], layout: Part) -> None:
    by_y = {y: axes for (_, y), axes in panels.items()}
    for shape in layout.get("shapes", ()):
        shade = {"color": _colour(shape["fillcolor"]), "linewidth": 0, "zorder": 0}
        by_y[shape["yref"]].axhspan(shape["y0"], shape["y1"], **shade)
    for note in (one for one in layout.get("annotations", ()) if one.get("yref") == "y"):
        look = {
            "xycoords": ("axes fraction", "data"),
            "textcoords": "offset points",
            "fontsize": 6.5,
        }
        by_y["y"].annotate(_words(note), (0, note["y"]), (3, 3), va="bottom", **look)


def _aim(axes: Any, x: float, y: float, z: float) -> None:
    axes.view_init(*np.degrees([math.atan2(z, math.hypot(x, y)), math.atan2(y, x)]))
    axes.set_box_aspect(None, zoom=0.85)


def _count_cycles(axes: Any, origin: float, length: float) -> None:
    both_ways = (lambda time: (time - origin) / length), (lambda cycle: origin + cycle * length)
    above = axes.secondary_xaxis("top", functions=both_ways, xlabel="cycle")
    above.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def to_matplotlib(figure: Any, width: FigureWidth = "column") -> PrintFigure:
    """From a Plotly figure of dalab's, at the width of a journal's column or page."""
    if width not in _INCHES:
        raise SpecError("width", f"is {quoted(width)}; give column or page")
    described = figure if isinstance(figure, dict) else figure.to_plotly_json()
    layout, data = described["layout"], described["data"]
    with _settings:
        fonts = fonts_for(described)
    with _settings, mpl.rc_context(_RULES | {"font.family": fonts.families}):
        size = (
            _INCHES[width],
            max(layout["height"] / (140 if layout.get("annotations") else 155), 2.2),
        )
        result = PrintFigure(size, layout="constrained")
        result.fonts = fonts
        panels = _panels(result, layout, data)
        for trace in data:
            label = _words(trace.get("name")) * trace.get("showlegend", True)
            axes = panels[trace.get("xaxis", "x"), trace.get("yaxis", "y")]
            _DRAW[trace["type"]](axes, trace, label and f" {label}")  # as "_a" would be left out
        for (x, y), axes in panels.items():
            names = ("x", "y", "z") if "scene" in layout else (x, y)
            for name in names:
                _style_axis(axes, name[0], layout.get("scene", layout)[f"{name[0]}axis{name[1:]}"])
            if layout[f"xaxis{x[1:]}"].get("anchor", y) != y:
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False)
        if "scene" in layout:
            _aim(panels["x", "y"], **layout["scene"]["camera"]["eye"])
        elif cycles := layout.get("meta", {}).get("cycles"):
            _count_cycles(next(iter(panels.values())), cycles["origin"], cycles["length"])
        _annotate(panels, layout)
        result.align_ylabels(list(panels.values()))
        result.suptitle(_words(layout["title"]), x=0.01, ha="left", fontsize=8, wrap=True)
        labels = [
            label for axes in panels.values() for label in axes.get_legend_handles_labels()[1]
        ]
        if layout.get("showlegend", len(labels) > 1) and labels:
            across = max(int(_INCHES[width] * 18 / (max(map(len, labels)) + 7)), 1)
            result.set_figheight(size[1] + 0.13 * max(math.ceil(len(labels) / across) - 1, 0))
            result.legend(
                loc="outside lower center",
                ncols=across,
                frameon=False,
                columnspacing=1,
                handletextpad=0.2,
            )
    return result


def named(figures: Mapping[str, Any], name: str) -> Any:
    if name not in figures:
        advice = suggest(name, figures) if figures else "these runs kept too little for any"
        raise SpecError("name", f"there is no figure {quoted(name)}; {advice}")
    return figures[name]


def plot(figures: Mapping[str, Any], name: str, width: FigureWidth = "column") -> PrintFigure:
    return to_matplotlib(named(figures, name), width)


@waiting("Drawing the figures.")
def save_all(
    figures: Mapping[str, Any],
    folder: str | os.PathLike[str],
    kind: FigureFormat = "pdf",
    width: FigureWidth = "column",
) -> list[Path]:
    """Each under its name."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths: list[Path] = []
    for name, figure in figures.items():
        stem = re.sub(r"\W", "_", name)[:80]
        if stem.casefold() in (path.stem.casefold() for path in paths):  # such as x and X
            stem += f"_{len(paths)}"
        paths.append(Path(folder, f"{stem}.{kind}"))
        to_matplotlib(figure, width).savefig(paths[-1])
    return paths
