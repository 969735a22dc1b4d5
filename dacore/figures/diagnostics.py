"""The figures of a run's diagnostics."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.by_place import ByPlace, place_figures
from dacore.figures.panels import AXIS_TITLES, add_panel
from dacore.figures.style import figure, first_of, remark, text
from dacore.figures.thinning import Digest
from dacore.output.header import Header
from dacore.spec.paths import members_in

Summary = dict[str, Any]
Named = Iterator[tuple[str, go.Figure]]
_MOST_PANELS, _MOST_TICKS = 4, 12
_DASHED = {"color": style.MUTED, "dash": "dash"}


def _numbers(values: list[float | None]) -> Any:
    return np.array(values, float)


def _rank_histogram(counts: list[int]) -> go.Figure:
    result = figure("Rank histogram", "members below the truth", "share of cases")
    result.add_bar(y=np.array(counts) / sum(counts), marker_color=style.ANALYSIS, name="obtained")
    ends, flat = [-0.5, len(counts) - 0.5], [1 / len(counts)] * 2
    return result.add_scatter(
        x=ends, y=flat, mode="lines", line=_DASHED, name="a calibrated ensemble"
    )


def _forecast_skill(summary: Summary) -> go.Figure:
    """Beside a truth, lead 0 is the analysis."""
    has_truth = summary["rmse_analysis"] is not None
    title = "Forecast error" + ", against the later observations" * (not has_truth)
    result = figure(title, "lead time, in cycles", "error", yaxis_rangemode="tozero")
    lines = {
        "forecast_skill": ("RMSE", {"color": style.ANALYSIS}, "rmse_analysis"),
        "forecast_spread": ("spread", {"color": style.SPREAD}, "spread_analysis"),
        "forecast_crps": ("CRPS", {"color": style.BACKGROUND}, "crps"),
        "forecast_persistence": ("RMSE of persistence", _DASHED, "rmse_analysis"),
    }
    for key, (name, line, at_start) in lines.items():
        if summary.get(key):
            y = _numbers([summary.get(at_start) if has_truth else None, *summary[key]])
            result.add_scatter(y=y, mode="lines+markers", line=line, marker_size=5, name=name)
    return result


def _lyapunov(found: Summary, members: int | None) -> go.Figure:
    exponents, count = _numbers(found["exponents"]), found["not_negative"]
    result = figure("Lyapunov exponents", "number", "growth per unit of model time")
    remark(result, f"dimension {found['dimension']:.3g}" if found["dimension"] is not None else "")
    numbers, errors = 1 + np.arange(len(exponents)), 2 * np.nan_to_num(_numbers(found["errors"]))
    for name, own, colour in (
        (f"{count:,} not negative", numbers <= count, style.OBSERVATIONS),
        ("negative", numbers > count, style.ANALYSIS),
    ):
        bars = {"array": errors[own], "thickness": 1, "width": 0}
        result.add_scatter(
            x=numbers[own],
            y=exponents[own],
            error_y=bars,
            mode="markers",
            marker_color=colour,
            name=name,
        )
    if members and members <= len(exponents):
        ends = [np.nanmin(exponents), np.nanmax(exponents)]
        name = f"{members - 1:,} directions of the ensemble"
        result.add_scatter(x=[members - 0.5] * 2, y=ends, mode="lines", line=_DASHED, name=name)
    if len(exponents) <= _MOST_TICKS:
        result.update_xaxes(tickvals=numbers.tolist())
    return result.update_yaxes(zeroline=True, zerolinecolor=style.MUTED)


def _by_distance(found: Summary, unit: str) -> go.Figure:
    profiles = list(found["by_distance"].items())
    shown = profiles[:_MOST_PANELS]
    title = "Error covariances, from the innovations"
    result = figure(title, f"distance, in {unit}", height=200 + 180 * len(shown))
    for panel, (name, profile) in enumerate(shown):
        axis, distance = (
            add_panel(result, panel, len(shown), f"covariance of {name}"),
            _numbers(profile["distance"]),
        )
        known, look = ~np.isnan(distance), {"yaxis": axis, "showlegend": panel == 0}
        for key, label, colour in (
            ("r", "R", style.OBSERVATIONS),
            ("hbh", "H B H'", style.ANALYSIS),
        ):
            y = _numbers(profile[key])[known]
            result.add_scatter(
                x=distance[known], y=y, mode="lines+markers", line_color=colour, name=label, **look
            )
        assumed = _numbers([found["assumed_std"][name]]) ** 2
        marker = {"color": style.TRUTH, "symbol": "diamond-open", "size": 10}
        result.add_scatter(
            x=[0], y=assumed, mode="markers", marker=marker, name="assumed variance", **look
        )
    remark(result, first_of(len(shown), len(profiles), "variables"))
    return result.update_yaxes(zeroline=True, zerolinecolor=style.MUTED)


def _by_variable(found: Summary) -> go.Figure:
    result = figure(
        "Errors, from the innovations", "observed", "standard deviation", yaxis_rangemode="tozero"
    )
    for key, name, colour, symbol in (
        ("std", "of the observations", style.OBSERVATIONS, "circle"),
        ("assumed_std", "assumed", style.TRUTH, "diamond-open"),
        ("background_std", "of the background", style.ANALYSIS, "square"),
    ):
        marker = {"color": colour, "symbol": symbol, "size": 10}
        result.add_scatter(
            y=_numbers([*found[key].values()]), mode="markers", marker=marker, name=name
        )
    names = [*map(text, found["std"])]
    return result.update_xaxes(
        tickvals=[*range(len(names))], ticktext=names, range=[-0.5, len(names) - 0.5]
    )


def _matrix(header: Header, R: Any) -> go.Figure:
    used, labels = np.flatnonzero(~np.isnan(R.diagonal())), header.observables or header.labels
    result = figure("R, from the innovations")
    if len(used) > 1:
        colours = {"colorscale": "RdBu_r", "zmid": 0, "colorbar": {"thickness": 12}}
        result.add_heatmap(z=R[used[:, None], used], name="", **colours)
    at = list(range(0, len(used), len(used) // 7 + 1))
    ticks = {
        "tickvals": at,
        "ticktext": [text(labels[used[k]]) for k in at],
        "showgrid": False,
        "constrain": "domain",
    }
    return result.update_xaxes(ticks).update_yaxes(
        ticks, range=[len(used) - 0.5, -0.5], scaleanchor="x"
    )


def _desroziers(header: Header, digest: Digest, found: Summary) -> Named:
    if found.get("by_distance"):
        mesh = header.mesh
        unit = "km" if mesh and mesh.metric.radius else "the positions' unit" if mesh else "cells"
        yield "desroziers", _by_distance(found, unit)
    else:
        yield "desroziers", _by_variable(found)
    if "desroziers_r" in digest.by_element:
        yield "desroziers_r", _matrix(header, digest.by_element["desroziers_r"])


def _network(found: Summary) -> go.Figure:
    left = 100 * (1 - np.cumsum([0, *found["removed"]]) / (found["variance"] or np.inf))
    result = figure(
        "Variance left by the chosen sites", "sites, in their order", "% of that before", 340
    )
    result.add_scatter(y=left, mode="lines+markers", line_color=style.ANALYSIS, name="")
    if len(left) <= _MOST_TICKS + 1:
        result.update_xaxes(
            tickvals=[*range(len(left))], ticktext=["none", *map(text, found["labels"])]
        )
    return result


def _by_place(summary: Summary, digest: Digest) -> Iterator[ByPlace]:
    arrays = digest.by_element
    if "impact_mean" in arrays and "observation_impact" in summary:
        unit = "change of squared error"
        yield ByPlace(
            "observation_impact", "Observation impact, per cycle", unit, arrays["impact_mean"], True
        )
    if "dfs_mean" in arrays and "dfs" in summary:
        yield ByPlace("dfs", "Degrees of freedom for signal", "per cycle", arrays["dfs_mean"])
    if "site_gain" in arrays and (network := summary.get("network")):
        title = "Worth of a new site"
        yield ByPlace(
            "network_sites",
            title,
            "variance removed",
            arrays["site_gain"],
            chosen=network["sites"] or (),
        )


def diagnostic_figures(header: Header, digest: Digest, spans: list[range]) -> Named:
    """Those that do not lie along time. After an overflow there is nothing to draw."""
    summary = header.summary
    if summary["diverged_reason"] == "overflow":
        return
    if counts := summary.get("rank_histogram"):
        yield "rank_histogram", _rank_histogram(counts)
    if summary.get("forecast_skill"):
        yield "forecast_skill", _forecast_skill(summary)
    for one in _by_place(summary, digest):
        yield from place_figures(header, one, spans)
    if (found := summary.get("desroziers")) and any(found["std"].values()):
        yield from _desroziers(header, digest, found)
    if (found := summary.get("lyapunov")) and found["not_negative"] is not None:
        yield "lyapunov", _lyapunov(found, members_in(header.spec["method"]))
    if (found := summary.get("network")) and found["sites"]:
        yield "network", _network(found)


def _series(digest: Digest, title: str, unit: str, lines: dict[str, tuple[str, str]]) -> go.Figure:
    result = figure(title, AXIS_TITLES[digest.axis], unit, 340)
    for key, (name, colour) in lines.items():
        if pair := digest.pair(key):
            line = {"color": colour, "width": 1.1}
            result.add_scatter(
                x=pair[0], y=pair[1], name=name, mode="lines", line=line, connectgaps=True
            )
    return result


def diagnostic_series(header: Header, digest: Digest) -> Named:
    """Those along time. One that has no data is empty."""
    if digest.pair("impact_estimated"):
        lines = {
            "impact_actual": ("actual", style.TRUTH),
            "impact_estimated": ("estimated", style.ANALYSIS),
        }
        drawn = _series(digest, "Impact of all observations", "change of squared error", lines)
        if share := (header.summary.get("observation_impact") or {}).get("helped_share"):
            remark(drawn, f"of which {share:.0%} helped")
        yield "impact_in_time", drawn.update_yaxes(zeroline=True, zerolinecolor=style.MUTED)
    if digest.pair("withheld_rms"):
        lines = {
            "withheld_background_rms": ("background", style.BACKGROUND),
            "withheld_rms": ("analysis", style.ANALYSIS),
        }
        drawn = _series(
            digest, "Departure from the withheld observations", "root mean square", lines
        )
        yield "withheld", drawn.update_yaxes(rangemode="tozero")
