"""The model's inputs: reading those that have a file of their own, and checking their times."""

from typing import Any

import numpy as np

from dacore.datasets.dataset import Series
from dacore.datasets.steps import Clock, Timing
from dacore.datasets.timeline import input_series
from dacore.errors import SpecError, within
from dacore.experiment.clocks import RecordClock
from dacore.experiment.context import OpenData
from dacore.experiment.data import ClockSpec, FromSeries
from dacore.models import Model
from dacore.models.inputs import Input
from dacore.spec.base import validate
from dacore.spec.layout import Layout

_NEAR = 1e-3  # of a step


def fill_from(one: Input, timing: Timing, series: Series, checked: bool) -> None:
    """`checked` refuses what looks like a sentinel."""
    assert one.column is not None
    times, values = input_series(timing, one.column, checked, series, one.between == "pulse")
    if timing.clock.snap and one.between != "linear":
        times = (np.rint(np.array(times) / timing.clock.dt) * timing.clock.dt).tolist()
    vars(one).update(times=times, values=values)


def _read(
    one: Input,
    shared: RecordClock | None,
    usual: Clock,
    open_data: OpenData,
    common: dict[str, Any],
) -> None:
    """On the observations' clock, unless its own `clock` says otherwise."""
    keys = validate(FromSeries, one.file_keys | {"columns": {"input": one.column}})
    data, own = (
        keys.open(open_data, keys.reading(Layout(("input",), 1))._replace(**common)),
        keys.clock_keys,
    )
    assert data
    keys.check_clock(data)
    clock = (own or ClockSpec()).applied(usual)
    if shared and shared.kind == data.clock:
        start = shared.start if clock.start is None else None
        clock = clock._replace(unit=clock.unit or shared.unit, earlier_start=start)
    elif shared and shared.start and clock.start is None:
        problem = "is of another kind than the observations'"
        raise SpecError("clock", f"{problem}; give its value at step 0 as `start`")
    with within(keys.source or ""):
        data.refuse(data.censored != 0, "an input cannot be a limit; give its value")
        series = Series(data.line, data.when, data.value)
        fill_from(one, Timing(data, clock), series, keys.missing is None)


def _check_steps(one: Input, model: Model) -> None:
    steps = np.array(one.times or []) / model.dt
    for step in steps[np.abs(steps - np.rint(steps)) > _NEAR][:1]:
        problem = f"is {one.between}, but model time {step * model.dt:.10g} falls between steps"
        remedy = "set `clock.snap: true`, or " if one.column is not None else ""
        raise SpecError("between", f"{problem}; {remedy}change model.dt (now {model.dt:g})")
    if one.between == "pulse" and model.integrator is None and model.dt != 1:
        raise SpecError("between", "a pulse is a rate, which a map adds whole; set model.dt to 1")


def complete_inputs(
    model: Model,
    shared: RecordClock | None,
    usual: Clock,
    open_data: OpenData,
    common: dict[str, Any],
) -> None:
    """`common` is what every `Reading` of the specification shares."""
    for name, one in model.named_inputs().items():
        with within(f"inputs.{name}"):
            if one.file_keys:
                _read(one, shared, usual, open_data, common)
            if one.between != "linear":
                _check_steps(one, model)
