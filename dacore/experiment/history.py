"""What a run hands on of its given observations and inputs, and how new ones join that.

It hands on the cycles that must be done again, so the next file may hold every row or only the
new ones. Of the earlier rows it keeps checksums.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dacore.datasets.timeline import News, Timeline
from dacore.errors import SpecError, quoted
from dacore.experiment.clocks import RecordClock
from dacore.experiment.ledger import Ledger
from dacore.kernels.arrays import Array, Indices, Vector
from dacore.models import Model
from dacore.output.fields import Chunk
from dacore.spec.mesh import POINT

_OF_RECORDS = "left", "right", "fraction", "value", "file_std", "line", "censored"
_MARKS = "is_tabular", "has_errors", "is_network"
_NEAR = 1e-6  # of a step


def _part(timeline: Timeline, first: int, stop: int) -> Chunk:
    """These cycles: their steps, how many records each has, and the records."""
    starts = timeline.starts[first : stop + 1]
    records = {name: getattr(timeline, name)[starts[0] : starts[-1]] for name in _OF_RECORDS}
    return {"steps": timeline.steps[first:stop], "counts": np.diff(starts), **records}


def _rows(part: Chunk) -> tuple[Array, ...]:
    """What a ledger checks."""
    steps = part["steps"].repeat(part["counts"]).astype(np.float64)
    return steps, part["left"], *np.atleast_2d(part["fraction"].T), part["value"], part["file_std"]


def _under(prefix: str, arrays: Chunk) -> Chunk:
    return {key.removeprefix(prefix): one for key, one in arrays.items() if key.startswith(prefix)}


def _named(prefix: str, arrays: Chunk) -> Chunk:
    return {prefix + key: np.array(one) for key, one in arrays.items()}


def column_inputs(model: Model) -> Iterator[tuple[str, Vector, Vector]]:
    """The name, times and values of each input that the observations' file gives."""
    for name, one in model.named_inputs().items():
        if one.is_beside_observations:
            yield name, np.array(one.times), np.array(one.values)


def last_observed(timeline: Timeline, length: int) -> int:
    """Later cycles are empty rows, such as those of a forecast's inputs. They may yet fill."""
    return int(np.flatnonzero(np.diff(timeline.starts[: length + 2])).max(initial=0))


def last_with_inputs(timeline: Timeline, model: Model) -> int:
    """Later cycles met an input's last value held constant, where the next file may give more."""
    ends = [times[-1] / model.dt + _NEAR for _, times, _ in column_inputs(model)]
    return int(np.searchsorted(timeline.steps[1:], min(ends, default=np.inf), "right"))


class History(NamedTuple):
    """As it was saved. Cycle 0 of its records is the one that the state is at."""

    arrays: Chunk
    clock: RecordClock
    observable: list[str]  # the variables or quantities that its records index
    seen: int  # the cycles after cycle 0 whose rows are old. Any others were empty.
    has_rows: bool  # false if no observation has come yet

    @property
    def last_step(self) -> int:
        return int(self.arrays["records.steps"][self.seen])

    def is_sound(self, step: int, cells: int) -> bool:
        """Whether its records are whole, begin at this step, and index what is observable."""
        recent, size = _under("records.", self.arrays), cells * len(self.observable)
        if not (
            {*recent} == {"steps", "counts", *_OF_RECORDS}
            and {*_MARKS, "elements", "capacity"} <= {*self.arrays}
        ):
            return False
        steps, counts = recent["steps"], recent["counts"]
        indices = np.concatenate([recent["left"], recent["right"].ravel(), self.arrays["elements"]])
        corners = recent["right"].shape[1:2]
        rows = {"right": corners, "fraction": tuple(count + POINT for count in corners)}
        return bool(
            0 <= self.seen < len(steps) == len(counts)
            and steps[0] == step
            and (np.diff(steps) >= 0).all()
            and all(recent[n].shape == (counts.sum(), *rows.get(n, ())) for n in _OF_RECORDS)
            and ((indices >= 0) & (indices < size)).all()
        )

    def ledger(self, name: str = "") -> Ledger:
        return Ledger(**_under(f"inputs.{name}.ledger." if name else "ledger.", self.arrays))

    def _about_changes(self, what: str, times: Vector, dt: float) -> Iterator[str]:
        """`times` are model times."""
        if len(times):
            first = self.clock.text(float(times[0]), dt)
            where = f"at {len(times):,} old times, first at" if len(times) > 1 else "at"
            is_merged = len(times) == 1 and times[0] / dt <= self._merged_until
            yield (
                f"{what} changed {where}{' or before' if is_merged else ''} {first}. The state "
                "has the values as they were: to use the new ones, run again from the start."
            )

    @property
    def _merged_until(self) -> float:
        first, last, _ = self.ledger()
        return float(last[0] + _NEAR) if len(last) and first[0] < last[0] else -np.inf

    def _recent(self, observable: tuple[str, ...], chosen: Indices | None) -> Chunk:
        """Without the records that this run does not observe."""
        recent = _under("records.", self.arrays)
        is_kept = np.isin(recent["left"], recent["left"] if chosen is None else chosen)
        if list(observable) != self.observable:
            if self.seen:
                problem = f"the saved run observed {', '.join(self.observable)}"
                raise SpecError("operator", f"{problem} in a window that is unfinished; keep them")
            is_kept[:] = False
        cycles = np.arange(len(recent["steps"])).repeat(recent["counts"])[is_kept]
        counts = np.bincount(cycles, minlength=len(recent["steps"]))
        return recent | {name: recent[name][is_kept] for name in _OF_RECORDS} | {"counts": counts}

    def _changed_steps(self, given: Timeline, old: Chunk) -> Vector:
        changed = self.ledger().changes(given.steps[1], given.steps[-1], *_rows(old))
        has_clock = given.timing is not None and given.timing.data.clock_columns != []
        if not has_clock and len(changed) > len(old["steps"]) / 2:
            problem = "without a clock, row 1 is cycle 1, but these are not the rows that were used"
            raise SpecError("", f"{problem}; give all rows from the first, or a `cycle` column")
        return changed

    def joined(
        self, given: Timeline | None, model: Model, observable: tuple[str, ...], chosen: Any
    ) -> Timeline:
        """The cycles that are done again, and then the new ones of `given`, which is None if the
        file holds no value. `chosen` are the observed elements, if the specification names any."""
        recent, is_alike = self._recent(observable, chosen), list(observable) == self.observable
        marks: dict[str, Any] = {name: bool(self.arrays[name]) for name in _MARKS}
        elements = self.arrays["elements"] if is_alike else np.zeros(0, np.int64)
        new, skipped, changed = {name: one[:0] for name, one in recent.items()}, 0, []
        if given:
            if given.is_network != marks["is_network"]:
                raise SpecError("", "a network cannot continue given values, nor they a network")
            if given.right.shape[1:] != recent["right"].shape[1:]:
                had = "had none" if given.has_coordinates else "had coordinates"
                raise SpecError("", f"the saved run's observations {had}; give the new ones alike")
            steps = given.steps[1:]
            stop = 1 + int(np.searchsorted(steps, self.last_step, "right")) if self.has_rows else 1
            old, new = _part(given, 1, stop), _part(given, stop, len(given.steps))
            skipped, elements = len(old["value"]), np.union1d(elements, given.elements)
            if is_alike:
                times = self._changed_steps(given, old) * model.dt
                changed = [*self._about_changes("The observations have", times, model.dt)]
            marks["is_tabular"] &= given.is_tabular
            marks["has_errors"] |= given.has_errors
        # The rows that were empty stay, unless the file now covers their time.
        kept = np.searchsorted(recent["steps"], given.steps[1] if given else np.inf)
        for name in ("steps", "counts"):
            recent[name] = recent[name][: max(int(kept), self.seen + 1)]
        parts: dict[str, Any] = {name: np.concatenate([recent[name], new[name]]) for name in recent}
        counts, truth = parts.pop("counts"), given and given.truth
        changed += self._join_inputs(model, has_file=given is not None)
        return Timeline(
            **parts,
            **marks,
            starts=np.append(0, counts.cumsum()),
            std=parts["file_std"],
            elements=elements if chosen is None else np.array(chosen),
            capacity=max(int(self.arrays["capacity"]), int(counts.max())),
            longest_interval=int(np.diff(parts["steps"]).max(initial=0)),
            line_without_error=None,
            truth=truth if truth and np.isin(parts["steps"][1:], truth.steps).all() else None,
            timing=given.timing if given else None,
            reading=given.reading if given else ("The file holds no values.",),
            outside=given.outside if given else 0,
            news=News(self.seen, len(new["value"]), skipped, tuple(changed)),
        )

    def _join_inputs(self, model: Model, has_file: bool) -> list[str]:
        """Put the saved entries before the file's new ones. Returns sentences about old ones."""
        said, until = list[str](), (self.last_step + _NEAR) * model.dt
        for name, one in model.named_inputs().items():
            saved = _under(f"inputs.{name}.", self.arrays)
            if not one.is_beside_observations or (has_file and not saved):
                continue
            if not saved:
                raise SpecError("", f"the input {quoted(name)} has no values; add some")
            times, values = (np.array(part or []) for part in (one.times, one.values))
            if not has_file:
                times = values = np.zeros(0)
            ledger = self.ledger(name)
            if len(times) and len(ledger.last):
                is_old = times <= ledger.last[-1]
                found = ledger.changes(times[0], times[-1], times[is_old], values[is_old])
                said += self._about_changes(f"The input {name} has", found, model.dt)
            is_kept = (saved["times"] <= until) | (saved["times"] < times.min(initial=np.inf))
            is_new = times > saved["times"][is_kept].max(initial=-np.inf)
            vars(one).update(
                times=[*saved["times"][is_kept].tolist(), *times[is_new].tolist()],
                values=[*saved["values"][is_kept].tolist(), *values[is_new].tolist()],
            )
        return said


def history_arrays(
    timeline: Timeline,
    model: Model,
    earlier: History | None,
    *,
    saved: int,
    seen: int,
    length: int,
    earliest_step: int,
) -> Chunk:
    """For a run of `length` cycles, whose state is that after cycle `saved`, and whose rows are
    old up to cycle `seen`. The method may take the model back to `earliest_step`."""
    ledger = earlier.ledger() if earlier else Ledger()
    arrays = _named(
        "", {name: getattr(timeline, name) for name in (*_MARKS, "elements", "capacity")}
    )
    arrays |= _named("records.", _part(timeline, saved, length + 1))
    arrays |= _named("ledger.", ledger.extended(*_rows(_part(timeline, 1, seen + 1)))._asdict())
    for name, times, values in column_inputs(model):
        old = np.searchsorted(times, (timeline.steps[seen] + _NEAR) * model.dt)
        ledger = (earlier.ledger(name) if earlier else Ledger()).extended(times[:old], values[:old])
        kept = slice(max(np.searchsorted(times, earliest_step * model.dt) - 1, 0), old + 1)
        arrays |= _named(f"inputs.{name}.", {"times": times[kept], "values": values[kept]})
        arrays |= _named(f"inputs.{name}.ledger.", ledger._asdict())
    return arrays
