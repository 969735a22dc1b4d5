"""A cycle of a model without a grid: members as points."""

import functools

import numpy as np

from dacore.figures import style
from dacore.figures.cycles.drawing import (
    FORECAST,
    Drawing,
    axis,
    counted,
    drawing,
    line,
    points,
)
from dacore.figures.cycles.film import Film
from dacore.figures.style import text
from dacore.kernels.arrays import Array
from dacore.output.frames import Frame, Influence

_MOST_MEMBERS = 200
_UPDATED = "rgba(0, 114, 178, 0.45)"


class PhaseFilm(Film):
    def figures(self, frame: Frame) -> dict[str, Drawing]:
        return {
            "cycle_state": self._close_up(frame),
            "cycle_observations": self._innovations(frame),
            "cycle_path": self._path(frame),
        }

    @functools.cached_property
    def _reach(self) -> Array:
        """How far from the analysis the members and the truth usually lie."""
        each = [np.abs(np.hstack(self._states(f)).T - f.analysis).max(axis=0) for f in self.frames]
        return np.asarray(np.quantile(each, 0.75, axis=0))

    def _close_up(self, frame: Frame) -> Drawing:
        (a, b), data = self.shown, list[Drawing]()

        def place(states: Array, level: float) -> tuple[Array, Array]:
            """One variable alone lies along a line, at a level for each stage."""
            across = states.reshape(len(states), -1)[:, :_MOST_MEMBERS]
            return across[a], np.full(across.shape[1], level) if a == b else across[b]

        if frame.forecast is not None and frame.members is not None:
            name = counted("members", _MOST_MEMBERS, frame.members.shape[1])
            data.append(points(f"forecast {name}", *place(frame.forecast, 0), FORECAST, 7))
            data.append(points(f"analysis {name}", *place(frame.members, 1), _UPDATED, 7))
        xs, ys = np.hstack([place(frame.background, 0), place(frame.analysis, 1)])
        data.append(line("increment", xs, ys, style.SPREAD, 2.5))
        data.append(points("background", xs[:1], ys[:1], style.BACKGROUND, 12, "square"))
        data.append(points("analysis", xs[1:], ys[1:], style.ANALYSIS, 12, "square"))
        if frame.truth is not None:
            data.append(points("truth", *place(frame.truth, 1), style.TRUTH, 13, "star"))
        seen = {} if self.header.observables else {at: k for k, at in enumerate(frame.position)}
        if a in seen and b in seen:
            where = [frame.value[seen[a]]], [0.5 if a == b else frame.value[seen[b]]]
            mark = points("observations", *where, style.OBSERVATIONS, 11, "diamond")
            data.append(mark | {"customdata": [seen[a]]})
        around = frame.analysis[:, None] + np.outer(self._reach, [-1, 1])
        x, y = (
            axis(self.names[i], around[i], *(t[k] for t in data)) for i, k in ((a, "x"), (b, "y"))
        )
        stages = {"tickvals": [0, 1], "ticktext": ["forecast", "analysis"], "range": [-0.5, 1.5]}
        return drawing(f"Cycle {frame.cycle}, close up", data, x, stages if a == b else y)

    def _path(self, frame: Frame) -> Drawing:
        a, b = self.shown
        path, now = (
            np.array([[f.cycle, *f.analysis[[a, b]]] for f in self.frames]),
            frame.cycle - self.frames[0].cycle,
        )
        columns, names = (
            ((0, 1), ("cycle", self.names[a]))
            if a == b
            else ((1, 2), (self.names[a], self.names[b]))
        )
        x, y = path[:, columns].T
        data = [
            points("analyses of nearby cycles", x, y, style.MUTED, 4),
            points(
                "this analysis", x[now : now + 1], y[now : now + 1], style.ANALYSIS, 12, "square"
            ),
        ]
        return drawing("From afar", data, axis(names[0], x), axis(names[1], y))

    def influence_figures(self, influence: Influence) -> dict[str, Drawing]:
        bars = {"type": "bar", "name": influence.source, "marker": {"color": style.ANALYSIS}}
        ticks = {"tickvals": list(range(len(self.names))), "ticktext": [*map(text, self.names)]}
        data, y = [bars | {"y": influence.covariance}], axis("covariance", zeroline=True)
        return {"covariance": drawing(self._title(influence), data, ticks, y)}
