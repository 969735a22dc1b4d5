"""The figures of single cycles, for stepping through a run."""

from collections.abc import Iterator, Sequence

from dacore.driver.replay import Replay
from dacore.figures.canvas import has_maps
from dacore.figures.cycles.drawing import Drawing
from dacore.figures.cycles.fields import MapFilm, RingFilm
from dacore.figures.cycles.phase_space import PhaseFilm
from dacore.output.frames import Frame
from dacore.output.header import Header, cycles_of

_FILMS = PhaseFilm, RingFilm, MapFilm  # by the grid's axes
_AROUND = 50  # cycles either side, for the view of phase space from afar


def filmed(
    header: Header,
    replay: Replay,
    cycles: range,
    observation: int | None = None,
    variables: Sequence[str] = (),
) -> Iterator[tuple[Frame, dict[str, Drawing]]]:
    """Each cycle that the run reached, with its figures."""
    frames = around = replay.frames(cycles.start, len(cycles))
    if not header.shape:
        first = max(cycles.start - _AROUND, cycles_of(header.summary).start)
        around = replay.frames(first, cycles.stop + _AROUND - first)
    film = _FILMS[2 if has_maps(header.mesh) else len(header.shape)](header, around, variables)
    for frame in frames:
        figures = film.figures(frame)
        if observation is not None:
            figures |= film.influence_figures(replay.influence(frame, observation))
        yield frame, figures
