"""Axes that stay readable, whatever a run has done."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import plotly.graph_objects as go

from dacore.figures.style import remark
from dacore.kernels.arrays import Array

LOGARITHMIC = {"type": "log", "dtick": "D2", "minorloglabels": "complete", "exponentformat": "e"}
_RUNAWAY = 30  # times the usual size of a value


def _finite(values: Any) -> Array:
    numbers = np.asarray(values, float).ravel()
    return np.asarray(numbers[np.isfinite(numbers)])


def _ticks(decades: float) -> dict[str, Any]:
    if decades < 0.7:  # where 1, 2 and 5 would be too few
        return {"dtick": None}
    return {"dtick": "D2" if decades < 4 else math.ceil(decades / 6)}


def logarithmic(*series: Any) -> dict[str, Any]:
    """An axis for these values."""
    values = np.concatenate([np.zeros(0), *map(_finite, series)])
    decades = np.ptp(np.log10(values[values > 0])) if (values > 0).any() else 1
    return LOGARITHMIC | _ticks(float(decades))


def cut_axis(drawn: go.Figure, axis: str, values: Array, usual: float) -> bool:
    """Leave what is far beyond the `usual` size outside the axis. Returns whether anything is."""
    values, part = _finite(values), drawn.layout[f"yaxis{axis[1:]}"]
    is_log, ceiling = part.type == "log", _RUNAWAY * usual
    kept = values[(np.abs(values) <= ceiling) & ((values > 0) | (not is_log))]
    if not len(kept) or np.abs(values).max() <= ceiling:
        return False
    if is_log:
        low, high = np.log10([kept.min() / 1.2, ceiling])
        part.update(range=[low, high], **_ticks(high - low))
    else:
        part.update(range=[min(kept.min(), 0) - usual / 2, max(kept.max(), 0) + usual / 2])
    return True


def _usual_size(traces: list[Any]) -> float:
    """That of the truth and the observations, or else of where the lines begin."""
    known = [_finite(one.y) for one in traces if one.name in ("truth", "observations")]
    sizes = np.concatenate(known or [_finite(one.y)[:1] for one in traces])
    return float(np.abs(sizes).max(initial=0))


def _cut_colours(heat: Any) -> bool:
    usual = np.abs(_finite(heat.z[:, 0])).max(initial=0)
    values = _finite(heat.z)
    kept = values[np.abs(values) <= _RUNAWAY * usual]
    if not usual or len(kept) == len(values):
        return False
    reach = np.abs(kept).max()
    low, high = (-reach, reach) if heat.zmid == 0 else (kept.min(), kept.max())
    heat.update(zmin=low, zmax=high, zmid=None)
    return True


def cut_runaway(drawn: go.Figure) -> None:
    """Of a figure in time. A few cycles before an overflow would flatten all the others."""
    by_axis, cuts = defaultdict(list), []
    for trace in drawn.data:
        if trace.type == "heatmap":
            cuts.append(_cut_colours(trace))
        else:
            by_axis[trace.yaxis or "y"].append(trace)
    for axis, traces in by_axis.items():
        if usual := _usual_size(traces):
            cuts.append(cut_axis(drawn, axis, np.concatenate([one.y for one in traces]), usual))
    if any(cuts):
        remark(drawn, "cut off where it runs away")
