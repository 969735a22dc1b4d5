"""What the films of all kinds of model share."""

from collections.abc import Sequence

import numpy as np

from dacore.errors import SpecError, quoted, suggest
from dacore.figures.cycles.drawing import (
    FORECAST,
    MOST_LINES,
    MOST_MARKS,
    Drawing,
    axis,
    counted,
    drawing,
    observation_marks,
    observation_names,
    points,
)
from dacore.figures.style import text
from dacore.kernels.arrays import Array
from dacore.output.frames import Frame, Influence
from dacore.output.header import Header

_MOST_NAMED = 12


class Film:
    """The figures of consecutive frames, with axes that hold still."""

    def __init__(self, header: Header, frames: list[Frame], variables: Sequence[str] = ()) -> None:
        self.header, self.frames, self.names = header, frames, header.variables()
        for name in (name for name in variables if name not in self.names):
            problem = f"the model has no {quoted(name)}"
            raise SpecError("variables", f"{problem}; {suggest(name, self.names)}")
        if len(variables) > (1 if header.shape else 2):
            raise SpecError("variables", "give two of a model without a grid, or one field")
        chosen = [*map(self.names.index, variables)] or [0]
        self.shown = [*chosen, len(self.names) - 1][:2]

    def figures(self, frame: Frame) -> dict[str, Drawing]:
        raise NotImplementedError

    def influence_figures(self, influence: Influence) -> dict[str, Drawing]:
        raise NotImplementedError

    def _title(self, influence: Influence) -> str:
        (name,) = observation_names(self.header, np.array([influence.position]))
        blank = " (zero, as it has no spread)" * (not influence.covariance.any())
        return f"Covariance with {text(name)}{blank}"

    def _states(self, frame: Frame) -> list[Array]:
        """Each as (state, column)."""
        states = frame.background, frame.analysis, frame.truth, frame.forecast, frame.members
        return [one.reshape(len(one), -1) for one in states if one is not None]

    def _innovations(self, frame: Frame) -> Drawing:
        """Less the forecast, so that quantities of any size share an axis."""
        count, data = min(len(frame.value), MOST_MARKS), list[Drawing]()
        along, unit = np.arange(len(frame.value)), "minus the forecast, in its errors"
        if frame.predicted is not None:
            centre = frame.predicted.mean(axis=1)
            members = ((frame.predicted.T - centre) / frame.std)[:MOST_LINES, :count]
            across = np.tile(along[:count], len(members))
            name = counted("forecast members", MOST_LINES, frame.predicted.shape[1])
            data.append(points(name, across, members.ravel(), FORECAST, 6))
        elif self.header.observables:
            centre, unit = 0 * frame.value, "in its errors"
        else:
            centre = frame.background[frame.position.astype(int)]
        scaled = (frame.value - centre) / frame.std
        data += observation_marks(
            frame._replace(std=np.ones(len(along))), along < count, along, scaled
        )
        names = [
            text(name) for name in observation_names(self.header, frame.position[:_MOST_NAMED])
        ]
        ticks = {"tickvals": along.tolist(), "ticktext": names} if count <= _MOST_NAMED else {}
        x = axis("observation", [-0.5, count - 0.5], **ticks)
        return drawing("The observations", data, x, axis(unit, [-4, 4], *(t["y"] for t in data)))
