"""The figures of one run."""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from dacore.errors import SpecError
from dacore.figures import style
from dacore.figures.canvas import has_maps
from dacore.figures.diagnostics import diagnostic_figures, diagnostic_series
from dacore.figures.fits import fit_figures
from dacore.figures.inversions import inversion_figures
from dacore.figures.maps import maps_of
from dacore.figures.panels import AXIS_TITLES, DATA, panels
from dacore.figures.posterior import posterior_figures
from dacore.figures.scales import cut_runaway, logarithmic
from dacore.figures.style import add_meta, figure, first_of, remark, text
from dacore.figures.thinning import Digest
from dacore.output.fields import FIELDS, Chunk
from dacore.output.header import Header, cycles_of
from dacore.text import shortened

_MOST_PANELS, _MOST_MAPS = 8, 4
_BESIDE_TRUTH = f"predictions spread background truth analysis {DATA} truth_forecast forecast"
_NOT_IN_TIME = {"attractor", "forecast"}
_WITHOUT_TRUTH = f"predictions interval analysis {DATA}"


def _errors(digest: Digest, summary: dict[str, Any]) -> go.Figure:
    result = figure("Error and spread", AXIS_TITLES[digest.axis], "root mean square")
    lines = {
        "rmse_background": ("background RMSE", style.BACKGROUND),
        "rmse_analysis": ("analysis RMSE", style.ANALYSIS),
        "spread_analysis": ("analysis spread", style.SPREAD),
    }
    if not digest.pair("rmse_analysis"):
        lines["innovation_rms"] = "observation minus background", style.BACKGROUND
    for key, (name, colour) in lines.items():
        if pair := digest.pair(key):
            result.add_scatter(
                x=pair[0], y=pair[1], name=name, mode="lines", line={"color": colour, "width": 1.1}
            )
    level = summary["innovation"]["observation_error"]
    if level and result.data and not digest.observables:  # an operator's is in other units
        ends, line = result.data[0].x[[0, -1]], {"color": style.OBSERVATIONS, "dash": "dash"}
        result.add_scatter(x=ends, y=[level] * 2, name="observation error", mode="lines", line=line)
    return result.update_yaxes(logarithmic(*(trace.y for trace in result.data)))


def _effective_size(digest: Digest) -> go.Figure:
    result = figure("Effective sample size", AXIS_TITLES[digest.axis], "members", height=280)
    if pair := digest.pair("effective_size"):
        look = {"mode": "lines", "line": {"color": style.ANALYSIS, "width": 1.1}}
        result.add_scatter(x=pair[0], y=pair[1], connectgaps=True, **look)
    return result.update_yaxes(rangemode="tozero")


def _attractor(digest: Digest, labels: list[str]) -> go.Figure:
    scene = {
        f"{axis}axis": {"title": {"text": text(name)}}
        for axis, name in zip("xyz", labels, strict=False)
    }
    camera = {"eye": {"x": 1.5, "y": -1.5, "z": 0.4}, "center": {"x": 0, "y": 0, "z": -0.1}}
    result = figure("The attractor", scene={**scene, "camera": camera, "aspectmode": "cube"})
    result.update_layout(margin={"l": 0, "r": 0, "b": 0}, legend_itemsizing="constant")
    for name, stepwise, colour in (
        ("truth", "truth_trajectory", style.TRUTH),
        ("analysis", "trajectory", style.ANALYSIS),
    ):
        path = digest.paths.get(stepwise, digest.paths.get(name))
        if path is not None:
            look = {
                "line": {"color": colour, "width": 2.5},
                "marker": {"color": colour, "size": 1.8},
            }
            mode = "lines" if stepwise in digest.paths else "markers"
            result.add_scatter3d(
                x=path[:, 0], y=path[:, 1], z=path[:, 2], name=name, mode=mode, **look
            )
    cut = (name for name, path in digest.paths.items() if digest.path_lengths[name] > len(path))
    remark(result, "only its last stretch" * any(cut))
    return result


def _hovmollers(digest: Digest, variables: list[str]) -> Iterator[tuple[str, go.Figure]]:
    state = "truth" if digest.pair(("map", "truth")) else "analysis"
    kinds: dict[str, tuple[str, dict[str, Any]]] = {
        state: (state.capitalize(), {"colorscale": "Viridis"}),
        "error": ("Analysis error", {"colorscale": "RdBu_r", "zmid": 0}),
    }
    for number, name in enumerate(variables[:_MOST_MAPS]):
        for kind, (title, look) in kinds.items():
            if pair := digest.pair(("map", kind)):
                result = figure(
                    f"{title} of {text(name)} (Hovmöller)", AXIS_TITLES[digest.axis], "grid cell"
                )
                bar = {"title": {"text": text(name)}, "thickness": 12, "exponentformat": "e"}
                result.add_heatmap(
                    x=pair[0],
                    z=pair[1][:, number].T,
                    y0=digest.columns.start,
                    dy=digest.map_width,
                    colorbar=bar,
                    **look,
                )
                if number == _MOST_MAPS - 1:
                    remark(result, first_of(_MOST_MAPS, len(variables), "fields have maps"))
                yield f"hovmoller_{kind}_{name}", result


def _telling_cell(header: Header) -> int:
    """The observed cell nearest the grid's centre, where that can be told from the spec."""
    if not header.shape:
        return 0
    if "observed_cell" in header.summary:
        return int(header.summary["observed_cell"])
    cells, indices = math.prod(header.shape), header.spec["observations"]["indices"] or {}
    if isinstance(indices, dict):
        indices = range(
            indices.get("start", 0), indices.get("stop") or cells, indices.get("step", 1)
        )
    observed = np.array(indices or [0]) % cells
    offsets = np.transpose(np.unravel_index(observed, header.shape)) - np.array(header.shape) // 2
    return int(observed[np.argmin((offsets**2).sum(axis=1))])


def _spans(shape: tuple[int, ...], box: Sequence[int] | None) -> list[range]:
    if box is None:
        return [range(length) for length in shape]
    spans = [range(low, high + 1) for low, high in zip(box[::2], box[1::2], strict=False)]
    fits = all(0 <= s.start < s.stop <= length for s, length in zip(spans, shape, strict=False))
    if len(box) != 2 * len(shape) or not fits:
        raise SpecError("box", f"give the first and last cell along each axis of the grid, {shape}")
    return spans


def _allow_zoom(drawn: go.Figure, digest: Digest, of_map: Header | None) -> None:
    """Tell a page which cycles lie where, so that it can fetch a range's true values."""
    is_thinned = digest.size > 2 if of_map is None else digest.map_size > 1 or digest.map_width > 1
    if is_thinned and (pair := digest.pair("cycle")):
        x = pair[0].astype("datetime64[ms]").astype(int) if digest.axis == "date" else pair[0]
        zoom = {"x": x.tolist(), "cycles": pair[1].tolist(), "shape": of_map and of_map.shape}
        add_meta(drawn, zoom=zoom)
        remark(drawn, "thinned")


def _tell_cycles(drawn: go.Figure, digest: Digest) -> None:
    """Hints and forms count cycles. Where those lie evenly in model time, an axis can show them."""
    if digest.axis != "time" or not (pair := digest.pair("cycle")) or len(pair[0]) < 2:
        return
    times, cycles = pair
    length = (times[-1] - times[0]) / (cycles[-1] - cycles[0])
    origin = times[0] - length * cycles[0]
    if np.abs(origin + length * cycles - times).max() < 1e-3 * length:
        span = [int(cycles[0]), int(cycles[-1])]
        add_meta(drawn, cycles={"origin": float(origin), "length": float(length), "span": span})


def _chosen(header: Header, elements: Iterable[int | str]) -> list[int]:
    """By index, or by label."""
    labels, given = header.labels, list(dict.fromkeys(elements))
    chosen = [labels.index(one) if one in labels else one for one in given[: _MOST_PANELS + 1]]
    indices = [one for one in chosen if not isinstance(one, str) and 0 <= one < len(labels)]
    if not 0 < len(given) == len(indices) <= _MOST_PANELS:
        by_label = f"labels from {labels[0]} to {labels[-1]}"
        raise SpecError(
            "elements",
            f"give up to {_MOST_PANELS} indices from 0 to {len(labels) - 1}, or {by_label}",
        )
    return list(dict.fromkeys(indices))


def run_figures(
    header: Header,
    chunks: Iterable[Chunk],
    elements: Iterable[int | str] | None = None,
    first: int = 1,
    last: int | None = None,
    box: Sequence[int] | None = None,
    which: str = "",
) -> dict[str, go.Figure]:
    """`elements` chooses the state's elements to follow, `first` and `last` the cycles, and `box`
    the first and last cell of a map, along each axis. `which` tells the run from its fellows."""
    spans = _spans(header.shape, box)
    labels, cycles = header.labels, cycles_of(header.summary)
    first, last = max(first, cycles.start), min(last or cycles.stop, cycles.stop - 1)
    cells, cell = math.prod(header.shape), _telling_cell(header)
    two_axes = len(header.shape) == 2 or has_maps(header.mesh)
    usual = range(cell * two_axes, len(labels), cells)
    chosen = _chosen(header, usual[:_MOST_PANELS] if elements is None else elements)
    observables = range(
        cell if elements is None else chosen[0] % cells, len(header.observables), cells
    )[:_MOST_PANELS]
    rows = max(last - first + 1, 1) // header.spec["output"]["every"]
    digest = Digest(
        rows, cells, chosen, observables, two_axes, spans[0] if len(spans) == 1 else None
    )
    sums = header.spec["model"].get("accumulate") or ()
    digest.sums = [element for element in chosen if header.variables()[element // cells] in sums]
    digest.sum_interval = (header.summary.get("forecast") or {}).get("interval") or 1
    digest.read(chunks, first, last, header.spec["model"]["dt"])
    followed = {element: labels[element] for element in chosen}
    quantities = {("quantity", k): header.observables[k] for k in observables}
    fits = {name: one for name, one in fit_figures(header, digest, followed) if one.data}
    if "innovations" in fits:  # which only a run without a truth has
        title = "Analysis" if observables else "Data and analysis"
        kinds = _WITHOUT_TRUTH.split() + ["forecast"] * ("forecast" not in fits)
    else:
        title = "Truth and estimates" if observables else "Truth, observations and estimates"
        # Thinned, the dotted background would be lost behind the others, and slow to paint.
        kinds = [kind for kind in _BESIDE_TRUTH.split() if kind != "background" or digest.size == 1]
    figures = dict(
        [*inversion_figures(header, digest, spans), *maps_of(header, digest.latest, spans)]
    )
    of_maps = set(figures)
    figures["series"] = panels(title, digest, followed, kinds)
    figures["series_observed"] = panels("Observed quantities", digest, quantities, kinds)
    if "observation_coordinates" in digest.latest:
        remark(figures["series"], "an observation is shown at its nearest cell")
    of_draws = dict(posterior_figures(header, digest.draws))
    figures |= {name: fits[name] for name in fits.keys() & {"forecast"}} | of_draws | fits
    for name in {"series", "forecast"} & figures.keys() if elements is None else ():
        remark(figures[name], first_of(_MOST_PANELS, len(usual), "variables"))
    count = len(header.observables) // cells
    remark(figures["series_observed"], first_of(_MOST_PANELS, count, "quantities"))
    if "innovations" not in fits:
        if cells == 1 and len(labels) >= 3:
            figures["attractor"] = _attractor(digest, labels)
        figures["errors"] = _errors(digest, header.summary)
    figures["effective_size"] = _effective_size(digest)
    of_whole_run = dict(diagnostic_figures(header, digest, spans))
    figures.update([*_hovmollers(digest, header.variables()), *diagnostic_series(header, digest)])
    for name in figures.keys() - of_maps - _NOT_IN_TIME - of_draws.keys():
        _allow_zoom(figures[name], digest, header if name.startswith("hovmoller") else None)
        _tell_cycles(figures[name], digest)
        if header.summary["diverged"]:
            cut_runaway(figures[name])
    figures |= of_whole_run
    for drawn in figures.values():
        remark(drawn, text(shortened(which, 120)))
    return {name: drawn for name, drawn in figures.items() if drawn.data}


def growing_errors(
    header: Header, chunks: Iterable[Chunk], first: int = 1, last: int | None = None
) -> go.Figure:
    """Of a run under way, thinned as the whole range will be, so that parts can be joined."""
    cycles = max(last - first + 1, 1) if last else header.spec["cycles"] or 0
    digest = Digest(cycles // header.spec["output"]["every"], 1, [])
    scores = (
        {n: a for n, a in one.items() if FIELDS[n].group in ("scores", None)} for one in chunks
    )
    digest.read(scores, first, last or sys.maxsize, 1)
    drawn = _errors(digest, {"innovation": {"observation_error": None}})
    _allow_zoom(drawn, digest, None)
    _tell_cycles(drawn, digest)
    return drawn
