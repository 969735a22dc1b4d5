"""The propagator of a program. It knows which restart file belongs to which member, and when."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from dataclasses import field as attribute

import numpy as np

from dacore.errors import LaunchFailed, SpecError
from dacore.kernels.arrays import Array, Indices, Matrix
from dacore.models.program import Program
from dacore.models.propagator import Forecast, Propagator, Replaced
from dacore.programs.replacing import replacing_weights
from dacore.programs.requests import (
    TRUTH,
    Launch,
    Launcher,
    Outcome,
    Request,
    Role,
    failure_text,
)

Files = dict[tuple[int, int], list[str | None]]  # each member's, by their number and the step


@dataclass
class Course:
    """What the tracks of one run share."""

    launcher: Launcher
    seed: int  # of the programs' seeds
    masked: Array  # whether each element of the state is
    files_in_use: Callable[[], set[str]]
    sites_at: Callable[[int], list[list[float]]]  # as in a Launch, for the step at which it ends
    cycle: int = 0  # that the present window begins with
    first_step: int = 0  # of that window
    asked: int = 0  # requests in it so far
    launches: int = 0
    failed_members: int = 0
    kept_steps: set[int] = attribute(default_factory=set)  # whose shared files are needed again


def _fingerprint(numbers: Array) -> bytes:
    """To seven digits, as the machine that asks again may round an analysis differently."""
    exponent = np.frexp(np.abs(np.nan_to_num(numbers)).max(initial=0.0))[1]
    return bytes(
        np.rint(np.ldexp(np.nan_to_num(numbers), 24 - exponent)).astype(np.int32).tobytes()
    )


class Track(Propagator):
    """One line of forecasts. All runs that give it the same `lineage` share its launches."""

    def __init__(self, course: Course, program: Program, role: Role, lineage: str = "") -> None:
        self.course, self.program, self.role, self.lineage = course, program, role, lineage
        self.files: Files = {}
        self.masked = course.masked  # nature may have a state of its own,
        self.substeps = 1  # and take several steps for each of the run's

    def files_at(self, count: int, step: int) -> list[str | None]:
        """A single state borrows the file of member 0, and all members that of a single state."""
        if (count, step) in self.files:
            return self.files[count, step]
        for (_, at), names in self.files.items():
            if at == step:
                return names[:1] * count
        if self.program.format == "netcdf" and step > 0:
            problem = f"goes back to step {step}, whose restart files are no longer kept"
            raise SpecError("method", f"{problem}; use a built-in method")
        return [None] * count

    def _launch(self, forecast: Forecast, row: int, file: str | None) -> Launch:
        member = TRUTH if self.role == "truth" else row
        identity = [
            self.role,
            member,
            forecast.start,
            self.course.seed * (self.role != "climatology"),
        ]
        digest = hashlib.sha256(json.dumps(identity).encode()).digest()
        numbers = {
            name: float(value[row] if isinstance(value, np.ndarray) else value)
            for name, value in forecast.parameters.items()
        }
        fields = {name: field[row].tolist() for name, field in forecast.fields.items()}
        return Launch(
            member=member,
            start=forecast.start,
            steps=forecast.steps,
            seed=1 + int.from_bytes(digest[:8]) % (2**31 - 2),  # for any 32-bit generator
            parameters=dict(sorted({**self.program.parameters, **numbers, **fields}.items())),
            state=np.where(self.masked, np.nan, forecast.states[row]),
            file=file,
            sites=self.course.sites_at(forecast.start + forecast.steps)
            * bool(self.program.predicted),
        )

    def _request(self, forecast: Forecast, rows: Indices) -> Request:
        course, files = self.course, self.files_at(len(forecast.states), forecast.start)
        place = self.lineage or [self.role, course.cycle, course.asked]
        key = hashlib.sha256(json.dumps([place, forecast.start, forecast.steps]).encode())
        for numbers in (forecast.states, *forecast.parameters.values(), *forecast.fields.values()):
            key.update(_fingerprint(np.asarray(numbers)))
        return Request(
            key=key.hexdigest()[:32],
            program=self.program,
            role=self.role,
            cycle=course.cycle,
            launches=[self._launch(forecast, row, files[row]) for row in rows.tolist()],
            launches_before=course.launches,
            is_shared=bool(self.lineage),
            frees_files=forecast.start // self.substeps not in course.kept_steps,
        )

    def _outcomes(self, request: Request, needed: int) -> list[Outcome]:
        course = self.course
        course.asked += not self.lineage
        outcomes = course.launcher.outcomes(request, course.files_in_use())
        failures = [
            failure_text(launch, outcome, self.program.dt)
            for launch, outcome in zip(request.launches, outcomes, strict=True)
            if outcome.problem
        ]
        if len(outcomes) - len(failures) < needed and failures:
            raise LaunchFailed("model", failures[0] + self._advice(request, len(failures)))
        course.failed_members += len(failures)
        return outcomes

    def _advice(self, request: Request, failed: int) -> str:
        count, needed = len(request.launches), self.program.min_members
        if self.role != "members" or count == 1 or request.launches[0].steps == 0:
            return ""
        if needed is None:
            return " To go on when only some members fail, set model.min_members."
        return f" With {failed} of {count} members failed, fewer than model.min_members are left."

    def _states(self, outcomes: list[Outcome]) -> Matrix:
        """Of those that have one, with 0 at masked cells."""
        states = np.array([one.state for one in outcomes if one.state is not None])
        masks = np.isnan(states)
        if (masks != masks[0]).any():
            problem = "the members' restart files mask different cells"
            raise SpecError("model", f"{problem}; give them all the same mask")
        self.masked |= masks[0]
        return np.where(self.masked, 0.0, states)

    def _with_own_parameters(self, states: Matrix, start: int, steps: int) -> Forecast:
        return Forecast(states, start, steps, self.program.dt, {**self.program.named_parameters()})

    def first_states(self, count: int) -> Matrix:
        """Those in the program's `restart`, as (member, state)."""
        blank = self._with_own_parameters(np.zeros((count, len(self.masked))), 0, 0)
        return self._states(self._outcomes(self._request(blank, np.arange(count)), count))

    def begin(self, states: Matrix, start: int, steps: int) -> None:
        """Have a forecast computed that `advance` will ask for later."""
        forecast = self._with_own_parameters(states, start, steps)
        self.course.launcher.begin(self._request(forecast, np.arange(len(states))))

    def advance(self, forecast: Forecast) -> Array | Replaced:
        """A state that has overflowed is not launched, and stays as it is."""
        states, count = forecast.states.copy(), len(forecast.states)
        rows = np.flatnonzero(np.isfinite(states).all(axis=1))
        if len(rows) == 0 or (len(rows) < count and self.role == "members"):
            return np.full(states.shape, np.nan)
        can_replace = self.role == "members" and count > 1
        needed = (self.program.min_members if can_replace else None) or len(rows)
        outcomes = self._outcomes(self._request(forecast, rows), needed)
        self.course.launches += len(rows) * (self.role != "climatology")
        survives = np.array([outcome.problem is None for outcome in outcomes])
        states[rows[survives]] = self._states(outcomes)
        if self.program.format == "netcdf":
            self._note_files(forecast, [outcome.file for outcome in outcomes])
        if survives.all():
            return states
        own = [np.broadcast_to(value, count) for value in forecast.parameters.values()]
        starts = np.column_stack(
            [forecast.states[:, ~self.masked], *own, *forecast.fields.values()]
        )
        weights = replacing_weights(starts, rows[survives], rows[~survives])
        self.resampled(weights.argmax(axis=1), forecast.start + forecast.steps)
        states[~survives] = weights[~survives] @ states
        return Replaced(states, weights)

    def _note_files(self, forecast: Forecast, names: list[str | None]) -> None:
        """A method may return to the start of its window, but to no step inside it."""
        if forecast.start > self.course.first_step * self.substeps:
            self.files.pop((len(names), forecast.start), None)
        self.files[len(names), forecast.start + forecast.steps] = names

    def resampled(self, parents: Indices, step: int) -> None:
        if (at := (len(parents), step)) in self.files:
            self.files[at] = [self.files[at][parent] for parent in parents]

    def keep_only(self, steps: set[int]) -> None:
        self.files = {
            at: names for at, names in self.files.items() if at[1] / self.substeps in steps
        }
