"""Trying a program by itself, before any run depends on it."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dacore.errors import SpecError
from dacore.experiment.programs import sites_at
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Vector
from dacore.models.program import Program
from dacore.programs.launch import perform
from dacore.programs.processes import Keeper
from dacore.programs.requests import Launch, Outcome, failure_text
from dacore.spec.layout import Layout


class Check(NamedTuple):
    """What two launches of one program have shown, in sentences."""

    problems: list[str]
    remarks: list[str]
    seconds: float | None = None  # of a launch


class _Unkept:
    def fetch(self, name: str, target: Path) -> None:
        raise NotImplementedError

    def store(self, source: Path) -> str:
        return ""


def _given_start(spec: Spec, layout: Layout) -> Vector | None:
    """The first estimate or else the truth's start, whichever has this layout."""
    initial, states = spec.initial, spec.initial_states
    true = spec.truth.initial_state if layout == spec.correspondence.nature else None
    if layout != spec.layout:
        return np.array(true, np.float64) if true else None
    given = initial.members[0] if initial.members else initial.state(spec.layout)
    if states:
        return np.array(states.values[0])
    return np.array(start, np.float64) if (start := given or true) else None


def _first_interval(spec: Spec) -> int:
    intervals = np.diff(spec.steps_at(0, min(spec.length, 2) + 1))
    return int(next(filter(None, intervals), 1))


def _unchanged(program: Program, before: Vector, after: Vector) -> list[str]:
    """But for the rounding of a file with few digits."""
    same = np.isclose(after, before, rtol=1e-7, atol=0) | np.isnan(after)
    fields = same.reshape(len(program.variables), -1)
    return [name for name, field in zip(program.variables, fields, strict=True) if field.all()]


def _remarks(program: Program, launch: Launch, end: Vector, unchanged: list[str]) -> Iterator[str]:
    if 0 < len(unchanged) < len(program.variables):
        yield f"{', '.join(unchanged)} did not change. That is right only for a constant."
    if masked := int(np.isnan(end).sum()):
        yield f"{masked:,} of its {len(end):,} values are masked, and will be left alone."
    values = end[~np.isnan(end)][:1000]
    are_short = [float(f"{value:.9g}") == value for value in values.tolist()]
    if not unchanged and (all(are_short) or (values.astype(np.float32) == values).all()):
        yield "Its output seems to have few digits. Write 17, or doubles, to lose no small update."
    if not program.placeholders() & {"steps", "end"}:
        yield f"It is not told how far to go, and is trusted to take {launch.steps} steps."


def _difference(program: Program, first: Outcome, second: Outcome) -> Iterator[str]:
    assert first.state is not None and second.state is not None
    if not np.array_equal(first.state, second.state, equal_nan=True):
        largest = np.nanmax(np.abs(first.state - second.state))
        has_seed = "seed" in program.placeholders()
        yield (
            f"Two launches with the same input gave results that differ, by up to {largest:.2g}. "
            + ("Take every random number from" if has_seed else "Seed its random numbers with")
            + " {seed}, and look for unset variables and for sums over threads."
        )


def _check(spec: Spec, program: Program, keeper: Keeper) -> Check:
    def launched(launch: Launch) -> Outcome:
        return perform(program, launch, _Unkept(), keeper, tries=1)

    def failed(launch: Launch, outcome: Outcome, *remarks: str) -> Check:
        text = failure_text(launch, outcome, program.dt)
        return Check([text[0].upper() + text[1:]], list(remarks))

    start, size = _given_start(spec, program.layout()), program.layout().size
    launch = Launch(0, 0, 0, 1, dict(program.parameters), np.zeros(size), None)
    if program.restart:
        if (read := launched(launch)).state is None:
            return failed(launch, read)
        start = read.state if start is None else np.where(np.isnan(read.state), np.nan, start)
    about_start = []
    if start is None:
        start = program.held(program.first_state(np.random.default_rng(0)))
        about_start = ["It began at random values near 1. If those do not suit it, give `restart`."]
    steps = _first_interval(spec) * round(spec.model.dt / program.dt)
    launch = launch._replace(steps=steps, state=start, sites=sites_at(spec, steps))
    if (first := launched(launch)).state is None:
        return failed(launch, first, *about_start)
    if (second := launched(launch)).state is None:
        return failed(launch, second, "The same launch had succeeded a moment before.")
    problems, unchanged = (
        [*_difference(program, first, second)],
        _unchanged(program, start, first.state),
    )
    if unchanged == program.variables:
        problems.append(
            f"The state did not change in {launch.steps} steps. Check that it takes {{steps}} "
            "steps and writes their end to {output}, and that the start is no steady state."
        )
    remarks = [*_remarks(program, launch, first.state, unchanged)]
    return Check(problems, remarks, (first.seconds + second.seconds) / 2)


def check_programs(spec: Spec) -> dict[str, Check]:
    """Of `model`, and of `truth.model` if that is another. Each is launched at most twice."""
    programs = {"model": spec.model} if isinstance(spec.model, Program) else {}
    nature = spec.nature
    if isinstance(nature, Program) and not any(map(nature.is_same_program, programs.values())):
        programs["truth.model"] = nature
    if not programs:
        raise SpecError("model", f"is {spec.model.name}, and no program; try it with `dalab run`")
    with closing(Keeper()) as keeper:
        return {
            key: _check(spec, one.launchable().with_parameters(one.parameters), keeper)
            for key, one in programs.items()
        }
