"""What was read, in sentences for the person whose file it is."""

from collections.abc import Iterable, Iterator

import numpy as np

from dacore.datasets.dataset import NO_NAME, Dataset, Numbers
from dacore.datasets.locating import resolve
from dacore.datasets.steps import Timing
from dacore.errors import quoted
from dacore.spec.calendars import as_text
from dacore.spec.layout import Layout

_MOST_LISTED = 12


def _listed(items: list[str], count: int | None = None) -> str:
    more = (len(items) if count is None else count) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + f", and {more:,} more" * (more > 0)


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def _clock(data: Dataset) -> str:
    ends = data.when.min(), data.when.max()
    first, last = (as_text(x, data.calendar) if data.clock == "date" else f"{x:.10g}" for x in ends)
    if data.clock_columns == []:
        return f"There is no clock, so each of the {last} rows is a cycle"
    source = " with ".join(data.clock_columns or [f"the file's {data.clock}"])
    return f"The clock is {source}: {len(np.unique(data.when)):,} times from {first} to {last}"


def about_outside(count: int) -> str:
    some = "1 value lies" if count == 1 else f"{count:,} values lie"
    return f"{some} outside the model's cells, and {'is' if count == 1 else 'are'} left out."


def sentences_on_placing(
    data: Dataset,
    timing: Timing,
    steps: Numbers,
    largest_move: float,
    layout: Layout,
    kept: Numbers,
    outside: int | None,
) -> Iterator[str]:
    """`outside` is None, unless the values were placed by their coordinates."""
    start = f"; step 0 is {timing.start_text}" * (data.clock_columns != [])
    yield f"{_clock(timing.data)}, at steps {steps[0]:,} to {steps[-1]:,}{start}."
    if timing.outside:
        yield timing.outside
    if timing.clock.snap:
        move = f"{largest_move:.3g} steps, or {largest_move * timing.clock.dt:.3g} in model time"
        yield f"Times were moved to the nearest step. The largest move is {move}."
    numbers, feeds = np.setdiff1d(data.name[kept], NO_NAME), []
    for number in numbers[:_MOST_LISTED]:
        name, (variable, cell) = data.names[number], resolve(data, number, layout, "")
        target = "element" if variable == NO_NAME else layout.variables[variable]
        feeds.append(
            f"{data.titles.get(name, quoted(name))} feeds {target}" + f"[{cell:g}]" * (cell == cell)
        )
    if feeds:
        yield _sentence(_listed(feeds, len(numbers)))
    elif not data.names and data.clock_columns is not None:
        yield "The columns or indices feed the observed elements, in the order of the state."
    if outside is not None:
        yield f"The values are placed by their coordinates: {', '.join(data.axes)}."
    if outside:
        yield about_outside(outside)
    if unselected := int(data.observed.sum()) - len(kept) - (outside or 0):
        yield f"{unselected:,} values are of elements that `indices` or `variables` leave out."


def sentences_on(data: Dataset, placing: Iterable[str] | None = None) -> Iterator[str]:
    """Without a model, `placing` is None."""
    yield f"Read as: {data.format}."
    if placing is None:
        yield f"{_clock(data)}."
        placing = [f"The values are of {_listed([*map(quoted, data.names)])}."] * bool(data.names)
    yield from placing
    if data.inputs:
        yield f"The model's inputs are {_listed([*map(quoted, data.inputs)])}."
    if data.left_out:
        yield f"Left out: {_listed(data.left_out)}."
    if data.is_network:
        yield f"It is a network of {len(data.when):,} observations, whose values are simulated."
    else:
        errors = ", with their errors" * bool(np.isfinite(data.std).any())
        yield f"{int(data.observed.sum()):,} values{errors}; {data.missing:,} missing."
    if limits := np.count_nonzero(data.censored):
        yield f"{limits:,} of the values are limits, and are used as inequalities."
    for note in data.notes:
        if not note.startswith("there is no time column"):
            yield _sentence(note)
