"""Computing cycles of a stored run again, for its figures."""

import functools
import math
from typing import Any

import numpy as np

from dacore.driver.replay import Replay
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dacore.figures.cycles import filmed
from dacore.figures.cycles.drawing import observation_names, without_spread
from dacore.output.frames import Frame
from dastore import runs, waypoints
from dastore.database import Database
from dastore.datasets import Opener
from dastore.errors import Conflict
from dastore.estimates import StoredEstimates

_MOST_NUMBERS = 300_000  # in the frames of one reply
_DIFFERS = (
    "This replay is not the stored run: another processor or version rounds differently, and chaos "
    "has amplified that. It shows a run of the same kind."
)


def require_replayable(run: dict[str, Any]) -> None:
    if run["status"] != "succeeded":
        raise Conflict(f"the run is {run['status']}; only one that has succeeded is replayed")


@functools.lru_cache(maxsize=2)
def _replay(database: Database, id: str) -> Replay:
    run = runs.get(database, id)
    context = Context(open_data=Opener(database, even_deleted=True).source, is_stored=True)
    kept = functools.partial(waypoints.nearest, database, run["serial"], run["number"])
    return Replay(parse_spec(run["spec"], context), run["repeat"], StoredEstimates(database), kept)


def _matches_stored(database: Database, run: dict[str, Any], frames: list[Frame]) -> bool:
    by_cycle = {frame.cycle: frame.analysis for frame in frames}
    for chunk in runs.output_between(database, run, frames[0].cycle, frames[-1].cycle):
        if "analysis" not in chunk:
            continue
        for row in np.flatnonzero(np.isin(chunk["cycle"], [*by_cycle])):
            stored = chunk["analysis"][row]
            if np.abs(by_cycle[chunk["cycle"][row]] - stored).max() > 1e-4 * np.abs(stored).max():
                return False
    return True


def cycles_of(
    database: Database,
    run: dict[str, Any],
    first: int,
    count: int,
    observation: int | None,
    variables: list[str],
) -> dict[str, Any]:
    """As plain JSON values. A process must ask for one at a time."""
    replay = _replay(database, run["id"])
    header, members = runs.header_of(run), replay.spec.method.ensemble_size
    numbers = math.prod(header.shape) * (4 if len(header.shape) == 2 else 8 + 2 * min(members, 30))
    cycles = range(first, first + max(min(count, _MOST_NUMBERS // numbers), 1))
    frames, items = [], []
    for frame, figures in filmed(header, replay, cycles, observation, variables):
        frames.append(frame)
        named = [{"name": name, "figure": figure} for name, figure in figures.items()]
        names = observation_names(header, frame.position)
        observed = {"observations": names, "without_spread": without_spread(frame)}
        items.append({"cycle": frame.cycle, **observed, "figures": named})
    note = None if _matches_stored(database, run, frames) else _DIFFERS
    return {
        "items": _plain(items),
        "variables": header.variables(),
        "axes": len(header.shape),
        "note": note,
    }


def _plain(value: Any) -> Any:
    """To seven digits, with null for what is not finite."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "f":
        return value.tolist()
    if isinstance(value, np.ndarray | list | tuple):
        return [_plain(one) for one in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, dict):
        return {key: _plain(one) for key, one in value.items()}
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    return value
