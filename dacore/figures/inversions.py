"""The figures of an inversion: the misfit, and the estimated fields."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.maps import Sheet, mark_observations, with_limits
from dacore.figures.scales import logarithmic
from dacore.figures.style import figure, first_of, remark, text
from dacore.figures.thinning import Digest
from dacore.output.fields import Chunk
from dacore.output.header import Header

_MOST_FIELDS, _MOST_POINTS = 4, 2000
_KINDS = {
    "prior": ("Prior mean", style.BACKGROUND),
    "mean": ("Posterior mean", style.ANALYSIS),
    "truth": ("Truth", style.TRUTH),
}


def _misfit(misfits: list[float]) -> go.Figure:
    result = figure("The misfit", "iteration", "mean of (d / error)²", height=300)
    result.add_scatter(y=misfits, mode="lines+markers", line_color=style.ANALYSIS, name="members")
    level = {"mode": "lines", "line": {"color": style.MUTED, "dash": "dash"}}
    result.add_scatter(x=[0, len(misfits) - 1], y=[1, 1], name="the errors' own size", **level)
    return result.update_yaxes(logarithmic(np.array([*misfits, 1.0])))


def _along_axis(header: Header, name: str, own: Chunk) -> go.Figure:
    mesh, cells = header.mesh, len(own["mean"])
    x = mesh.positions.table[:, 0] if mesh else np.arange(cells)
    shown = np.argsort(x)[:: cells // _MOST_POINTS + 1]
    result = figure(
        f"The field {text(name)}", text(mesh.names[0]) if mesh else "grid cell", text(name)
    )
    low, high = np.quantile(own["members"][shown], [0.025, 0.975], axis=1)
    band = {"fill": "toself", "fillcolor": style.EXPECTED, "line_width": 0, "mode": "lines"}
    there_and_back = np.append(x[shown], x[shown][::-1])
    result.add_scatter(
        x=there_and_back, y=np.append(low, high[::-1]), name="95% of members", **band
    )
    for kind in (kind for kind in _KINDS if kind in own):
        title, colour = _KINDS[kind]
        result.add_scatter(
            x=x[shown], y=own[kind][shown], mode="lines", name=title.lower(), line_color=colour
        )
    remark(result, "thinned" * (len(shown) < cells))
    return result


def _maps(
    sheet: Sheet, name: str, own: Chunk, is_positive: bool
) -> Iterator[tuple[str, go.Figure]]:
    """They share their colours. A positive field is shown by its logarithm."""
    shown, title = (np.log10, f"log10 {text(name)}") if is_positive else (np.asarray, text(name))
    fields = {kind: shown(own[kind]) for kind in _KINDS if kind in own}
    fields["mean"], spread = (
        shown(own["members"]).mean(axis=1),
        shown(own["members"]).std(axis=1, ddof=1),
    )
    colours = with_limits({"colorscale": "Viridis"}, [*fields.values()])
    for kind, values in fields.items():
        yield kind, sheet.map(f"{_KINDS[kind][0]} of {title}", values, kind, colours)
    colours = with_limits({"colorscale": "YlOrBr"}, [spread], 0)
    yield "spread", sheet.map(f"Posterior spread of {title}", spread, "spread", colours)


def inversion_figures(
    header: Header, digest: Digest, spans: list[range]
) -> Iterator[tuple[str, go.Figure]]:
    for number, name in enumerate(header.fields[:_MOST_FIELDS] if digest.fields else ()):
        own = {key.removeprefix("field_"): one[number] for key, one in digest.fields.items()}
        if not digest.two_axes:
            yield f"field_{name}", _along_axis(header, name, own)
            continue
        sheet = Sheet(header, spans)
        for kind, drawn in _maps(sheet, name, own, header.spec["estimate"][name]["positive"]):
            mark_observations(drawn, sheet, digest.latest, None, "white")
            remark(drawn, first_of(_MOST_FIELDS, len(header.fields), "fields have maps"))
            yield f"field_{kind}_{name}", drawn
    if misfits := header.summary.get("misfit"):
        yield "misfit", _misfit(misfits)
