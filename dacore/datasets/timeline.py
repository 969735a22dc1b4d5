"""A dataset placed on a model's grid and clock."""

import functools
import re
from typing import NamedTuple

import numpy as np

from dacore.datasets.dataset import CIRCLE, COLUMN, NO_NAME, Dataset, Numbers
from dacore.errors import SpecError, quoted, suggest
from dacore.spec.layout import Layout

_WITH_CELL = re.compile(r"(.*?)[\s_\[(]*([0-9]{1,9}(?:\.[0-9]+)?)[\])]?")
_WITH_PAIR = re.compile(r"(.*?)[\s_\[(]*([0-9]{1,9})\s*[,;_]\s*([0-9]{1,9})[\])]?")


class Clock(NamedTuple):
    dt: float
    every: int | None
    seconds_per_step: float


class TruthTable(NamedTuple):
    """Whole states, at ascending steps."""

    steps: Numbers
    states: Numbers

    def require(self, steps: Numbers) -> None:
        for step in np.setdiff1d(steps, self.steps)[:1]:
            problem = f"has no complete state at step {step}, an observation time"
            raise SpecError("", f"{problem}; check the times, `cycles` and observations.every")

    def at(self, steps: Numbers) -> Numbers:
        return self.states[np.searchsorted(self.steps, steps)]


class Timeline(NamedTuple):
    """Observations sorted by cycle and position. Those of cycle k are starts[k]:starts[k + 1]."""

    steps: Numbers  # of cycles 0, 1, ...
    starts: Numbers
    left: Numbers
    right: Numbers
    fraction: Numbers
    value: Numbers
    std: Numbers
    elements: Numbers  # the state indices that are ever observed
    capacity: int  # the most observations in one cycle
    longest_interval: int
    is_tabular: bool  # all lie on grid points, and none is repeated
    has_errors: bool
    line_without_error: int | None
    truth: TruthTable | None

    @property
    def cycles(self) -> int:
        return len(self.steps) - 1


def _steps(data: Dataset, clock: Clock) -> Numbers:
    if data.clock == "cycle" and clock.every is None:
        raise SpecError("", "counts cycles, but the observations give times; add a time column")
    unit = {"time": clock.dt, "seconds": clock.seconds_per_step}.get(data.clock, 1.0)
    data.refuse(data.when > 1e14 * unit, f"the {data.clock} is too far from the model's start")
    exact = data.when / unit
    steps = np.rint(exact)
    # Times are often printed with few digits, or stored in single precision.
    between = np.abs(exact - steps) > np.minimum(1e-3 + 1e-7 * steps, 0.1)
    setting = {"time": "model.dt", "seconds": "observations.seconds_per_step"}.get(data.clock)
    remedy = f"change it, or {setting} (now {unit:g})" if setting else "use a whole number"
    when = data.when[np.argmax(between)]
    data.refuse(between, f"{data.clock} {when:.10g} falls between model steps; {remedy}")
    return steps.astype(np.int64) * ((clock.every or 1) if data.clock == "cycle" else 1)


def _variable(name: str, layout: Layout) -> int | None:
    if name in layout.variables:
        return layout.variables.index(name)
    alike = [i for i, known in enumerate(layout.variables) if known.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def _resolve(data: Dataset, number: int, layout: Layout, owner: str) -> tuple[int, float]:
    """The variable and cell that a name such as `x`, `x[3]`, `x3`, `3` or `x[3,4]` gives."""
    name = data.names[number]
    if (variable := _variable(name, layout)) is not None:
        return variable, np.nan
    if (match := _WITH_CELL.fullmatch(name)) and not (layout.grid.shape[1:] and "[" in name):
        variable = _variable(match[1], layout) if match[1] else NO_NAME
        if variable is not None and (layout.gridded or not match[1]):
            return variable, float(match[2])
    shape, pair = layout.grid.shape, _WITH_PAIR.fullmatch(name)
    if pair and (variable := _variable(pair[1], layout)) is not None:
        i, j = int(pair[2]), int(pair[3])
        if len(shape) == 2 and i < shape[0] and j < shape[1]:
            return variable, i * shape[1] + j
        problem = f"{quoted(name)} is not on the grid, whose size is {list(shape)}"
        advice = "count from 0, with an index for each axis"
    else:
        problem, advice = f"{owner} {quoted(name)}", suggest(name, layout.variables)
        if name.partition("[")[0] in layout.variables and shape[1:]:
            advice = "the grid has two axes, so name a cell as x[3,4], in quotes in a CSV file"
    line = data.line[np.argmax(data.name == number)]
    raise SpecError("", f"line {line}: {problem}; {advice}")


def _locate(
    data: Dataset, layout: Layout, chosen: tuple[int, ...] | None, of_quantities: bool = False
) -> tuple[Numbers, Numbers, Numbers]:
    """Each record's left and right state index, and the share of the right one."""
    owner = "observations.operator has no" if of_quantities else "the model has no variable"
    named = [_resolve(data, number, layout, owner) for number in range(len(data.names))]
    variables, cells = np.array([*named, (NO_NAME, np.nan)])[data.name].T
    both = ~np.isnan(cells) & ~np.isnan(data.position)
    data.refuse(both, "the name holds an index, and another column gives one too; keep one")
    position = np.where(np.isnan(cells), data.position, cells)
    if not layout.gridded:
        position[np.isnan(position) & (variables != NO_NAME)] = 0.0
    data.refuse(np.isnan(position), "a grid index is missing; write x[3], or add an index column")
    if (data.place == COLUMN).any():
        position = _columns(position.astype(np.int64), layout, chosen)
    ring = layout.cells if layout.gridded else layout.size
    if (circle := data.place == CIRCLE).any():
        if ring != layout.size or layout.domain:
            data.refuse(circle, "a location on the circle fits only one variable on a ring")
        turned = position[circle] % 1.0 * ring  # locations may be single precision
        near = np.abs(turned - np.rint(turned)) < 1e-7 * ring
        position[circle] = np.where(near, np.rint(turned) % ring, turned)
    size = np.where(variables == NO_NAME, layout.size, layout.cells)
    outside = (position < 0) | (position >= size)
    worst = np.argmax(outside)
    limits = f"indices run from 0 to {size[worst] - 1}"
    data.refuse(outside, f"index {position[worst]:g} is out of range; {limits}")
    fraction = position % 1.0
    if not layout.gridded:
        data.refuse((fraction > 0) & ~circle, "the model has no grid; give a whole index")
    if of_quantities or len(layout.grid.shape) > 1:
        what = "a quantity" if of_quantities else "a grid of two axes"
        data.refuse(fraction > 0, f"{what} is observed at cells only; give a whole index")
    left = (np.maximum(variables, 0) * layout.cells + np.floor(position)).astype(np.int64)
    if layout.domain:
        beyond = (fraction > 0) & (left % ring == ring - 1)
        data.refuse(beyond, f"the position lies past the grid's end; use at most {ring - 1}")
    right = np.where(fraction > 0, left - left % ring + (left + 1) % ring, left)
    return left, right, fraction


def _columns(column: Numbers, layout: Layout, chosen: tuple[int, ...] | None) -> Numbers:
    width = column.max() + 1
    if chosen and width == len(chosen):
        return np.array(chosen, dtype=np.float64)[column]
    if width != layout.size:
        problem = (
            f"has {width} columns and no header, for {len(chosen or ()) or layout.size} elements"
        )
        raise SpecError(
            "", f"{problem}; add a header such as time,x,y,z, or set observations.indices"
        )
    return column.astype(np.float64)


def _states(
    data: Dataset, steps: Numbers, left: Numbers, known: Numbers, values: Numbers, size: int
) -> TruthTable:
    times, rows = np.unique(steps[known], return_inverse=True)
    complete = (
        np.bincount(np.unique(rows * size + left[known]) // size, minlength=len(times)) == size
    )
    kept = np.flatnonzero(known)[complete[rows]]
    at = np.searchsorted(times[complete], steps[kept]), left[kept]
    states = np.empty((complete.sum(), size))
    states[at] = values[kept]
    for record in kept[states[at] != values[kept]][:1]:
        raise SpecError("", f"line {data.line[record]}: the truth here is given twice; keep one")
    return TruthTable(times[complete], states)


@functools.lru_cache(maxsize=8)
def truth_table(data: Dataset, layout: Layout, clock: Clock) -> TruthTable:
    """From the file's truth column if it has one, and else from its values."""
    if has_truth := np.isfinite(data.truth).any():
        data = data.only(np.isfinite(data.truth))
    values = data.truth if has_truth else data.value
    left, _, fraction = _locate(data, layout, None)
    known = np.isfinite(values) & (fraction == 0)
    return _states(data, _steps(data, clock), left, known, values, layout.size)


@functools.lru_cache(maxsize=8)
def place(
    data: Dataset,
    layout: Layout,
    clock: Clock,
    chosen: tuple[int, ...] | None,
    quantities: Layout | None = None,
) -> Timeline:
    """`chosen` keeps only those indices, or names the columns of a file without a header.

    With `quantities` the values are of those, while any truth is still of the state.
    """
    steps = _steps(data, clock)
    times, truth = np.unique(steps), None
    if np.isfinite(data.truth).any():
        truth = truth_table(data, layout, clock)
    if quantities and not (data.place == COLUMN).any():
        observed = np.isfinite(data.value)
        data, steps = data.only(observed), steps[observed]
    left, right, fraction = _locate(data, quantities or layout, chosen, bool(quantities))
    kept = np.flatnonzero(np.isfinite(data.value) & (np.isin(left, chosen) if chosen else True))
    if not len(kept):
        raise SpecError("", "has no values for the observed elements; check observations.indices")
    # The order of the rows must not matter, and serial filters go by index.
    keys = data.std, data.value, fraction, left, steps
    kept = kept[np.lexsort([key[kept] for key in keys])]
    steps, left, std = steps[kept], left[kept], data.std[kept]
    starts = np.concatenate([[0], np.searchsorted(steps, times), [len(kept)]])
    repeated = (np.diff(steps) == 0) & (np.diff(left) == 0)
    has_errors, lacking = bool(np.isfinite(std).any()), data.line[kept][np.isnan(std)]
    return Timeline(
        np.concatenate([[0], times]),
        starts,
        left,
        right[kept],
        fraction[kept],
        data.value[kept],
        std,
        elements=np.array(chosen) if chosen else np.unique(left),
        capacity=int(np.diff(starts).max()),
        longest_interval=int(np.diff(times, prepend=0).max()),
        is_tabular=not (repeated.any() or fraction[kept].any()),
        has_errors=has_errors,
        line_without_error=int(lacking.min()) if has_errors and len(lacking) else None,
        truth=truth if truth and len(truth.steps) == len(times) else None,
    )
