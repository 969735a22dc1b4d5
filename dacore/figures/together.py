"""The error curves of several runs, in one figure."""

import math
from collections.abc import Iterable

import numpy as np
import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.style import figure, text
from dacore.output.fields import Chunk

_POINTS = 100


def errors_together(runs: Iterable[tuple[str, Iterable[Chunk]]]) -> dict[str, go.Figure]:
    """Averaged over stretches, or they would hide each other. Without a truth: innovations."""
    curves = []
    for name, chunks in runs:
        keys = "time", "rmse_analysis", "innovation_rms"
        if parts := [{k: c[k] for k in keys if k in c} for c in chunks if "innovation_rms" in c]:
            curves.append((name, {k: np.concatenate([p[k] for p in parts]) for k in parts[0]}))
    if not curves:
        return {}
    score = "rmse_analysis" if all("rmse_analysis" in c for _, c in curves) else "innovation_rms"
    title = f"Error in time, averaged into at most {_POINTS} stretches"
    result = figure(
        title, "model time", style.SCORES[score], yaxis=style.LOGARITHMIC, showlegend=True
    )
    for number, (name, arrays) in enumerate(curves):
        known = np.isfinite(arrays[score])
        stretch = np.arange(known.sum()) // math.ceil(max(known.sum(), 1) / _POINTS)
        x, y = (
            np.bincount(stretch, arrays[k][known]) / np.bincount(stretch) for k in ("time", score)
        )
        turn, colour = divmod(number, len(style.PALETTE))
        line = {"color": style.PALETTE[colour], "dash": style.DASHES[turn], "width": 1.6}
        result.add_scatter(x=x, y=y, name=text(name), mode="lines", line=line)
    return {"errors_together": result}
