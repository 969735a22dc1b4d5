"""The figures of a sampler's draws: each beside its prior, in pairs, and along the chains."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.panels import add_panel
from dacore.figures.style import figure, first_of, remark, text
from dacore.kernels.arrays import Array
from dacore.models.priors import Prior
from dacore.output.fields import Chunk
from dacore.output.header import Header, draws_by_name

_MOST_PANELS, _MOST_PAIRED, _MOST_POINTS, _BINS = 12, 5, 500, 40


def _priors(header: Header) -> dict[str, Prior]:
    """Those of the start too, where the specification simply states them."""
    priors = {name: Prior(**keys) for name, keys in (header.spec["estimate"] or {}).items()}
    mean, covariance = header.spec["initial"]["mean"], header.spec["initial"]["covariance"] or {}
    if header.shape or mean is None or "std" not in covariance or covariance["scale"] != 1:
        return priors
    for label in header.summary["start"]:
        centre, std = (
            one[label]
            if isinstance(one, dict)
            else np.broadcast_to(one, len(header.labels))[header.labels.index(label)]
            for one in (mean, covariance["std"])
        )
        bounds = (header.spec["model"].get("bounds") or {}).get(label)
        priors[f"{label}(0)"] = Prior.model_construct(
            mean=np.ravel(centre)[0], std=std, bounds=bounds
        )
    return priors


def _add_axes(
    result: go.Figure, number: int, place: tuple[int, int], grid: tuple[int, int], **looks: Any
) -> dict[str, str]:
    """A panel at (row, column) of a grid. `x` and `y` are further keys of its axes."""
    suffix, (row, column), (rows, columns) = str(number + 1) if number else "", place, grid
    gaps = looks.get("gaps", (0.1, 0.1))
    usual = {
        "gridcolor": "#ececec",
        "zeroline": False,
        "showline": True,
        "automargin": True,
        "nticks": 4,
    }
    across = [column / columns, (column + 1 - gaps[0]) / columns]
    down = [1 - (row + 1 - gaps[1]) / rows, 1 - row / rows]
    result.layout[f"xaxis{suffix}"] = (
        usual | {"domain": across, "anchor": f"y{suffix}"} | looks["x"]
    )
    result.layout[f"yaxis{suffix}"] = usual | {"domain": down, "anchor": f"x{suffix}"} | looks["y"]
    return {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}


def _titled(name: str) -> dict[str, Any]:
    return {"title": {"text": text(name.removeprefix("observations.")), "standoff": 4}}


def _prior_density(prior: Prior, x: Array) -> Array:
    (centre, std), (low, high) = prior.uncut(), prior.ends()
    held = np.array([prior.to_state(value) for value in x])
    with np.errstate(all="ignore"):
        density = np.exp(-0.5 * ((held - centre) / std) ** 2) / (x if prior.positive else 1)
    return np.where((low <= held) & (held <= high), np.nan_to_num(density), 0.0)


def _beside_priors(draws: Chunk, priors: dict[str, Prior]) -> go.Figure:
    """Each curve has a height of 1, or a wide prior could not be seen."""
    rows = math.ceil(len(draws) / 2)
    result = figure("Prior and posterior, each at its own height", height=120 + 170 * rows)
    for k, (name, values) in enumerate(draws.items()):
        grid, hidden = (rows, min(len(draws), 2)), {"showticklabels": False, "showgrid": False}
        axes = _add_axes(
            result,
            k,
            divmod(k, 2),
            grid,
            x=_titled(name),
            y=hidden | {"rangemode": "tozero"},
            gaps=(0.1, 0.35),
        )
        shared = axes | {"mode": "lines", "showlegend": k == 0}
        counts, edges = np.histogram(values, _BINS, tuple(np.quantile(values, [0.001, 0.999])))
        if prior := priors.get(name):
            low, high = prior.from_state(prior.quantiles(np.array([0.02, 0.98])))
            x = np.linspace(min(low, edges[0]), max(high, edges[-1]), 200)
            density, line = _prior_density(prior, x), {"color": style.MUTED, "dash": "dash"}
            result.add_scatter(
                x=x,
                y=density / density.max(),
                name="prior",
                legendgroup="prior",
                line=line,
                **shared,
            )
        outline = {"x": edges.repeat(2), "y": np.pad(counts.repeat(2), 1) / counts.max()}
        filled = {
            "fill": "toself",
            "fillcolor": style.faint(style.ANALYSIS),
            "line": {"color": style.ANALYSIS, "width": 1},
        }
        result.add_scatter(**outline, **filled, name="posterior", legendgroup="posterior", **shared)
    return result


def _pairs(draws: Chunk) -> go.Figure:
    names, total = list(draws), next(iter(draws.values())).size
    side, stride = len(names) - 1, math.ceil(total / _MOST_POINTS)
    result = figure("Pairs of unknowns", height=max(150 + 150 * side, 420), showlegend=False)
    places = [(row, column) for row in range(side) for column in range(row + 1)]
    for k, (row, column) in enumerate(places):
        across, up, bare = names[column], names[row + 1], {"showticklabels": False}
        looks = {
            "x": _titled(across) if row == side - 1 else bare,
            "y": _titled(up) if column == 0 else bare,
        }
        result.add_scatter(
            x=draws[across].ravel()[::stride],
            y=draws[up].ravel()[::stride],
            mode="markers",
            marker={"color": style.ANALYSIS, "size": 3, "opacity": 0.5},
            **_add_axes(result, k, (row, column), (side, side), **looks),
        )
    remark(result, f"{math.ceil(total / stride):,} of {total:,} draws" if stride > 1 else "")
    return result


def _traces(draws: Chunk) -> go.Figure:
    chains, count = next(iter(draws.values())).shape
    stride = math.ceil(count * min(chains, 8) / (2 * _MOST_POINTS))
    result = figure("The chains", "draw", height=140 + 110 * len(draws))
    for panel, (name, values) in enumerate(draws.items()):
        axis = add_panel(result, panel, len(draws), name.removeprefix("observations."))
        for number, chain in enumerate(values[:8]):
            line, label = {"color": style.PALETTE[number], "width": 0.8}, f"chain {number}"
            shown = {"name": label, "legendgroup": label, "showlegend": panel == 0, "yaxis": axis}
            result.add_scatter(
                x=np.arange(0, count, stride), y=chain[::stride], mode="lines", line=line, **shown
            )
    remark(result, f"one draw in {stride}" if stride > 1 else "")
    remark(result, first_of(8, chains, "chains"))
    return result


def posterior_figures(header: Header, arrays: Chunk) -> Iterator[tuple[str, go.Figure]]:
    if not arrays or header.summary["diverged_reason"] == "overflow":
        return
    draws, priors = draws_by_name(header, arrays), _priors(header)
    kinds = {
        "posterior": (lambda some: _beside_priors(some, priors), _MOST_PANELS),
        "pairs": (_pairs, _MOST_PAIRED),
        "traces": (_traces, _MOST_PANELS),
    }
    for name, (draw, most) in kinds.items():
        if len(draws) > (name == "pairs"):
            drawn = draw(dict(list(draws.items())[:most]))  # type: ignore[no-untyped-call]
            remark(drawn, first_of(most, len(draws), "unknowns"))
            yield name, drawn
