"""A dataset placed on a model's grid and clock."""

import functools
from typing import NamedTuple

import numpy as np

from dacore.datasets.coordinates import extent_of, give_own_cells
from dacore.datasets.dataset import COLUMN, NONE_CHOSEN, Dataset, Numbers, Series
from dacore.datasets.locating import is_of_model, locate
from dacore.datasets.sentinels import about_sentinel
from dacore.datasets.steps import Clock, Timing
from dacore.datasets.telling import sentences_on, sentences_on_placing
from dacore.errors import SpecError, quoted
from dacore.spec.layout import Layout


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


class News(NamedTuple):
    """How the observations of a continued run stand to those of the run before."""

    repeated: int  # cycles that are done again, before the new ones
    new: int  # observations
    skipped: int
    changed: tuple[str, ...]  # sentences about old rows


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
    line: Numbers = np.zeros(0, np.int64)
    timing: Timing | None = None
    reading: tuple[str, ...] = ()  # what was read, in sentences
    sentinel: str | None = None  # a warning, if a value looks like one
    is_network: bool = False  # then the values are to be simulated
    file_std: Numbers = np.zeros(0)  # `std`, before the specification has filled in any
    news: News | None = None  # in a continued run, whose cycle 0 is the one that it goes on from
    censored: Numbers = np.zeros(0, np.int8)  # as in a Dataset
    outside: int = 0  # observations whose coordinates lie off the model's cells

    @property
    def has_coordinates(self) -> bool:
        """Then `right` and `fraction` have a row for each observation; see `observing.batch`."""
        return self.fraction.ndim == 2

    @property
    def cycles(self) -> int:
        return len(self.steps) - 1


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


def _of_model(data: Dataset, layout: Layout, is_narrowed: bool = False) -> Dataset:
    """Without the fields of a richer model, where only their truth is given or none is wanted."""
    if not (is_narrowed or (layout.gridded and np.isfinite(data.truth).any())):
        return data
    strangers = {k for k, name in enumerate(data.names) if not is_of_model(name, layout)}
    strangers -= set() if is_narrowed else {*np.unique(data.name[data.observed]).tolist()}
    if not strangers or len(strangers) == len(data.names):
        return data
    kept = data.only(~np.isin(data.name, list(strangers)))
    stems = dict.fromkeys(data.names[k].partition("[")[0] for k in sorted(strangers))
    kept.left_out = [*data.left_out, *map(quoted, stems)]
    return kept


@functools.lru_cache(maxsize=8)
def truth_table(data: Dataset, layout: Layout, clock: Clock, checked: bool = False) -> TruthTable:
    """From the file's truth column if it has one, and else from its values. `checked` refuses
    what looks like a sentinel."""
    timing = Timing(_of_model(data, layout) if np.isfinite(data.truth).any() else data, clock)
    data, steps = timing.data, timing.steps()[0]
    if has_truth := np.isfinite(data.truth).any():
        data, steps = data.only(np.isfinite(data.truth)), steps[np.isfinite(data.truth)]
    values = data.truth if has_truth else data.value
    if data.is_network:
        raise SpecError("", "is a network, and holds no values; give it as observations.file")
    if not has_truth:
        data.refuse(data.censored != 0, "the truth cannot be a limit; give its value")
    left, _, fraction = locate(data, layout, None)
    shares = fraction if fraction.ndim == 1 else fraction[:, 0]
    known = np.isfinite(values) & (shares == 0) & (left >= 0)
    owners = left[known] // layout.cells
    if checked and (warning := about_sentinel(values[known], owners, data.line[known])):
        raise SpecError("", warning)
    return _states(data, steps, left, known, values, layout.size)


@functools.lru_cache(maxsize=8)
def place(
    data: Dataset,
    layout: Layout,
    clock: Clock,
    chosen: tuple[int, ...] | None,
    quantities: Layout | None = None,
    is_narrowed: bool = False,
    predicted: tuple[int, ...] = (),
) -> Timeline:
    """`chosen` keeps only those indices, or names the columns of a file without a header.

    With `quantities` the values are of those, while any truth is still of the state. If the
    specification `is_narrowed` to some variables, the file may have others than the model. The
    variables with the numbers `predicted` are not interpolated, as a program writes them.
    """
    timing = Timing(data if quantities else _of_model(data, layout, is_narrowed), clock)
    whole = data = timing.data
    steps, largest_move = timing.steps()
    times, truth = np.unique(steps), None
    if np.isfinite(data.truth).any():
        truth = truth_table(data, layout, clock)
    if quantities and not (data.place == COLUMN).any():
        observed = data.observed
        data, steps = data.only(observed), steps[observed]
    left, right, fraction = locate(data, quantities or layout, chosen, bool(quantities))
    if predicted and fraction.ndim == 2:
        give_own_cells(data, layout, predicted, steps, left, right, fraction)
    if (outside := int((data.observed & (left < 0)).sum())) == data.observed.sum() > 0:
        problem = f"no value lies among the model's cells, which have {extent_of(layout)}"
        raise SpecError("", f"{problem}; check the units and the order of `coordinates`")
    kept = np.flatnonzero(data.observed & (np.isin(left, chosen) if chosen else left >= 0))
    if not len(kept):
        raise SpecError("", NONE_CHOSEN)
    # The order of the rows must not matter, and serial filters go by index.
    keys = data.censored, data.std, data.value, *np.atleast_2d(fraction.T), left, steps
    kept = kept[np.lexsort([key[kept] for key in keys])]
    steps, left, std = steps[kept], left[kept], data.std[kept]
    starts = np.concatenate([[0], np.searchsorted(steps, times), [len(kept)]])
    repeated = (np.diff(steps) == 0) & (np.diff(left) == 0)
    if fraction.ndim == 2:
        repeated &= ~np.diff(fraction[kept], axis=0).any(axis=1)
    has_errors, lacking = bool(np.isfinite(std).any()), data.line[kept][np.isnan(std)]
    placed = sentences_on_placing(
        data,
        timing,
        times,
        largest_move,
        quantities or layout,
        kept,
        outside if fraction.ndim == 2 else None,
    )
    repeats = f"{repeated.sum():,} values repeat another's time and element; each is assimilated."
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
        is_tabular=not (repeated.any() or fraction.ndim == 2 or fraction[kept].any()),
        has_errors=has_errors,
        line_without_error=int(lacking.min()) if has_errors and len(lacking) else None,
        truth=truth if truth and len(truth.steps) == len(times) else None,
        line=data.line[kept],
        timing=timing,
        reading=(*sentences_on(whole, placed), *[repeats] * bool(repeated.any() and data.names)),
        sentinel=about_sentinel(data.value[kept], left // layout.cells, data.line[kept]),
        is_network=data.is_network,
        file_std=std,
        censored=data.censored[kept],
        outside=outside,
    )


def timeline_of_rows(values: Numbers, elements: Numbers, every: int) -> Timeline:
    """Of a row for each cycle, with a column for each of the elements."""
    order = np.argsort(elements)
    rows, columns = np.nonzero(~np.isnan(values[:, order]))
    left, unknown = elements[order][columns], np.full(len(rows), np.nan)
    return Timeline(
        steps=np.arange(len(values) + 1) * every,
        starts=np.searchsorted(rows, np.arange(-1, len(values) + 1)),
        left=left,
        right=left,
        fraction=np.zeros(len(rows)),
        value=values[rows, order[columns]],
        std=unknown,
        elements=elements,
        capacity=len(elements),
        longest_interval=every,
        is_tabular=True,
        has_errors=False,
        line_without_error=None,
        truth=None,
        line=rows,
        file_std=unknown,
        censored=np.zeros(len(rows), np.int8),
    )


def input_series(
    timing: Timing,
    column: str | int,
    checked: bool,
    series: Series | None = None,
    are_amounts: bool = False,
) -> tuple[list[float], list[float]]:
    """The model times and values of an input. Missing values are bridged."""
    line, when, value = series or timing.data.inputs[column]
    known = np.flatnonzero(~np.isnan(value))
    if timing.outside and len(known):  # before the start, only the last row matters
        at = timing.model_times(when[known])
        known = known[at >= at[at <= 0].max(initial=-np.inf)]
    if not len(known) or np.abs(value[known]).max() > 1e100:
        raise SpecError("", f"the input {quoted(column)} has no usable values; check its column")
    usual = known[value[known] != 0] if are_amounts else known
    if checked and (warning := about_sentinel(value[usual], 0 * usual, line[usual])):
        raise SpecError("", warning)
    moments, first, which = np.unique(when[known], return_index=True, return_inverse=True)
    values = value[known[first]]
    if are_amounts:  # of which the other rows at that time may hold a 0
        amounts = np.bincount(which, value[known] != 0)
        for record in known[amounts[which] > 1][-1:]:
            problem = f"the input {quoted(column)} has two amounts at one time"
            raise SpecError("", f"line {line[record]}: {problem}; write their sum in one row")
        return timing.model_times(moments).tolist(), np.bincount(which, value[known]).tolist()
    for record in known[values[which] != value[known]][:1]:
        problem = f"the input {quoted(column)} has two values at one time"
        raise SpecError("", f"line {line[record]}: {problem}; keep one")
    return timing.model_times(moments).tolist(), values.tolist()
