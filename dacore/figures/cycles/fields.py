"""A cycle of a model on a grid: along one axis, or as maps."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from dacore.figures import style
from dacore.figures.canvas import Canvas, canvas_of, has_maps
from dacore.figures.cycles.drawing import (
    FORECAST,
    MOST_LINES,
    Drawing,
    axis,
    counted,
    drawing,
    line,
    observation_marks,
    points,
)
from dacore.figures.cycles.film import Film
from dacore.figures.style import text
from dacore.kernels.arrays import Array
from dacore.output.frames import Frame, Influence

_MOST_ALONG = 130


def _pieces(rows: Array) -> Array:
    """Many lines as one, with gaps between them."""
    return np.pad(rows.astype(float), ((0, 0), (0, 1)), constant_values=np.nan).ravel()


def _signed(largest: float) -> Drawing:
    return {"colorscale": style.scale("RdBu_r"), "zmin": -largest, "zmax": largest}


class _FieldFilm(Film):
    @property
    def cells(self) -> int:
        return math.prod(self.header.shape)

    @property
    def part(self) -> slice:
        return slice(self.shown[0] * self.cells, (self.shown[0] + 1) * self.cells)

    @functools.cached_property
    def _limits(self) -> list[float]:
        values = [state[self.part] for frame in self.frames for state in self._states(frame)]
        return [min(one.min() for one in values), max(one.max() for one in values)]

    def _largest_increment(self, frame: Frame) -> float:
        """Rounded up to a power of two, so that the scale seldom moves. It is the frame's own, as
        the first increments of a run can be far larger than the later ones."""
        largest = float(np.abs(frame.increment[self.part]).max())
        return float(2.0 ** math.ceil(math.log2(largest))) if 0 < largest < 1e300 else 1.0

    def _on_field(self, frame: Frame) -> Array:
        """Which observations lie on the field that is shown. An operator's lie on all."""
        is_on = frame.position // self.cells == self.shown[0]
        return np.asarray(is_on | bool(self.header.observables))

    def _covariances(self, influence: Influence) -> dict[str, Array]:
        kinds = {influence.source: influence.covariance, "localised": influence.localised}
        return {kind: one[self.part] for kind, one in kinds.items() if one is not None}


class RingFilm(_FieldFilm):
    def figures(self, frame: Frame) -> dict[str, Drawing]:
        drawn = {"cycle_state": self._ring(frame), "cycle_increment": self._increment(frame)}
        if self.header.observables:
            drawn["cycle_observations"] = self._innovations(frame)
        return drawn

    def _ring(self, frame: Frame) -> Drawing:
        cells, data = np.arange(self.cells), list[Drawing]()
        if frame.forecast is not None:
            lines = frame.forecast[self.part, : max(min(MOST_LINES, 20_000 // self.cells), 2)].T
            along = _pieces(np.broadcast_to(cells, lines.shape))
            name = counted("forecast members", len(lines), frame.forecast.shape[1])
            data.append(line(name, along, _pieces(lines), FORECAST, 0.8) | {"hoverinfo": "skip"})
        data.append(
            line("background", cells, frame.background[self.part], style.BACKGROUND, 1.8, "dot")
        )
        if frame.truth is not None:
            data.append(line("truth", cells, frame.truth[self.part], style.TRUTH))
        data.append(line("analysis", cells, frame.analysis[self.part], style.ANALYSIS, 2.2))
        own = self._on_field(frame) & (not self.header.observables)
        data += observation_marks(frame, own, frame.position % self.cells, frame.value)
        y = axis(self.names[self.shown[0]], self._limits, frame.value[own])
        return drawing(f"Cycle {frame.cycle}", data, axis("grid cell", [0, self.cells - 1]), y)

    def _increment(self, frame: Frame) -> Drawing:
        data = [
            line(
                "analysis minus background",
                np.arange(self.cells),
                frame.increment[self.part],
                style.SPREAD,
            )
        ]
        data += observation_marks(
            frame, self._on_field(frame), frame.position % self.cells, 0 * frame.value, False
        )
        y = axis(self.names[self.shown[0]], np.array([-1, 1]) * self._largest_increment(frame))
        return drawing("The increment", data, axis("grid cell", [0, self.cells - 1]), y, 280)

    def influence_figures(self, influence: Influence) -> dict[str, Drawing]:
        cells, looks = np.arange(self.cells), ((style.MUTED, "dot"), (style.ANALYSIS, "solid"))
        data = [
            line(kind, cells, field, colour, 2, dash)
            for (kind, field), (colour, dash) in zip(
                self._covariances(influence).items(), looks, strict=False
            )
        ]
        cell = influence.position % self.cells
        data.append(points("the observation", [cell], [0], style.OBSERVATIONS, 10, "diamond"))
        x, y = (
            axis("grid cell", [0, self.cells - 1]),
            axis(f"of {self.names[self.shown[0]]}", zeroline=True),
        )
        return {"covariance": drawing(self._title(influence), data, x, y, 280)}


class MapFilm(_FieldFilm):
    @functools.cached_property
    def _canvas(self) -> Canvas | None:
        mesh = self.header.mesh
        return canvas_of(mesh, _MOST_ALONG) if mesh and has_maps(mesh) else None

    def _place(self, positions: Array) -> tuple[Array, Array]:
        """Across and up."""
        if self._canvas:
            return self._canvas.place_of(positions % self.cells)
        return np.divmod(positions % self.cells, self.header.shape[1])[::-1]

    def _map(
        self, title: str, field: Array, colours: Drawing, marks: Iterable[Drawing] = ()
    ) -> Drawing:
        if canvas := self._canvas:
            heat: Drawing = {"z": canvas.image(field), "x": canvas.x, "y": canvas.y}
            titles, ends, note = canvas.titles, canvas.ends(), canvas.remark
        else:
            lines, columns = self.header.shape
            down, across = (math.ceil(length / _MOST_ALONG) for length in (lines, columns))
            heat = {"z": field.reshape(lines, columns)[::down, ::across], "dx": across, "dy": down}
            titles, ends = ["j", "i"], [[-0.5, length - 0.5] for length in (columns, lines)]
            note = "thinned" * (down * across > 1)
        bar = {"thickness": 12, "exponentformat": "e"}
        heat |= {"type": "heatmap", "colorbar": bar, "hoverinfo": "skip"}
        x, y = (
            axis(name, range=limits, constrain="domain", showgrid=False)
            for name, limits in zip(titles, ends, strict=True)
        )
        if np.ptp(ends[0]) / 4 <= np.ptp(ends[1]) <= 4 * np.ptp(ends[0]):
            y |= {"scaleanchor": "x"}
        return drawing(title + f", {text(note)}" * bool(note), [heat | colours, *marks], x, y)

    def figures(self, frame: Frame) -> dict[str, Drawing]:
        name = text(self.names[self.shown[0]])
        marks = observation_marks(frame, self._on_field(frame), *self._place(frame.position), False)
        for mark in marks:
            mark["marker"] |= {"color": "black", "line": {"color": "white", "width": 0.5}}
        state = {
            "colorscale": style.scale("Viridis"),
            "zmin": self._limits[0],
            "zmax": self._limits[1],
        }
        signed = _signed(self._largest_increment(frame))
        maps = {
            "cycle_background": self._map(
                f"Background of {name}, cycle {frame.cycle}", frame.background[self.part], state
            ),
            "cycle_increment": self._map(
                "The increment", frame.increment[self.part], signed, marks
            ),
            "cycle_state": self._map("The analysis", frame.analysis[self.part], state),
        }
        if frame.forecast is not None:
            spread, colours = frame.forecast[self.part].std(axis=1, ddof=1), style.scale("YlOrBr")
            maps["cycle_spread"] = self._map(
                "Spread of the forecast members", spread, {"colorscale": colours, "zmin": 0}, marks
            )
        return maps

    def influence_figures(self, influence: Influence) -> dict[str, Drawing]:
        own, (x, y) = self._covariances(influence), self._place(np.array([influence.position]))
        mark = points("the observation", x, y, style.SPREAD, 10, "diamond")
        colours = _signed(float(np.abs(own[influence.source]).max()) or 1.0)
        return {
            key: self._map(f"{self._title(influence)}, {kind}", field, colours, [mark])
            for key, (kind, field) in zip(
                ("covariance", "covariance_localised"), own.items(), strict=False
            )
        }
