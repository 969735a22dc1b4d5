"""A file's values as they were read, short enough for a page."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dacore.datasets.dataset import COLUMN, SIGNS, Dataset, Numbers
from dacore.datasets.groups import Pooled
from dacore.datasets.options import Column, Reading
from dacore.datasets.sentinels import first_sentinel
from dacore.datasets.telling import sentences_on
from dacore.errors import SpecError
from dacore.spec.calendars import as_text

_MOST_SERIES, _MOST_PLOTTED, _MOST_POINTS = 200, 6, 1000
MOST_GROUPS = 1000
_FIRST_ROWS, _LAST_ROWS = 5, 2


def _text(data: Dataset, when: float) -> str:
    return as_text(when, data.calendar) if data.clock == "date" else f"{when:.10g}"


def _columns(data: Dataset) -> list[tuple[Column, Numbers]]:
    """What `columns` can name, each with its records in the order of time."""
    order = np.argsort(data.when, kind="stable")
    if data.names:
        keys, columns = data.name[order], list[Column](data.names)
    else:
        keys = np.where(data.place == COLUMN, data.position, -1)[order]
        columns = list(map(int, data.titles or range(int(keys.max()) + 1)))
    found = ((column, order[keys == k]) for k, column in enumerate(columns[:_MOST_SERIES]))
    return [(column, own) for column, own in found if np.isfinite(data.value[own]).any()]


def _points(data: Dataset, known: Numbers) -> dict[str, Any]:
    """Every few, but with the lowest and the highest, where a fault would show."""
    values, stride = data.value[known], math.ceil(len(known) / _MOST_POINTS)
    kept = known[np.union1d(np.arange(0, len(known), stride), [values.argmin(), values.argmax()])]
    times = data.when[kept].tolist()
    x = [_text(data, when) for when in times] if data.clock == "date" else times
    return {"x": x, "y": data.value[kept].tolist(), "is_thinned": stride > 1}


def _series(data: Dataset, column: Column, own: Numbers, is_plotted: bool) -> dict[str, Any]:
    known = own[np.isfinite(data.value[own])]
    first, std = known[0], data.std[known[0]]
    return {
        "column": column,
        "count": len(known),
        "first_time": _text(data, data.when[first]),
        "first_value": float(data.value[first]),
        "first_error": float(std) if np.isfinite(std) else None,
        "points": _points(data, known) if is_plotted else None,
    }


def _cell(data: Dataset, own: Numbers, when: float) -> str:
    records = own[(data.when[own] == when) & np.isfinite(data.value[own])]
    if not len(records):
        return "missing"
    value, std = data.value[records[0]], data.std[records[0]]
    more = f", and {len(records) - 1:,} more" * (len(records) > 1)
    sign = next((text for text, side in SIGNS.items() if side == data.censored[records[0]]), "")
    return f"{sign}{value:.10g}" + f" ± {std:.4g}" * bool(np.isfinite(std)) + more


def _values_of(data: Dataset) -> dict[str, Any]:
    columns, times = _columns(data), np.unique(data.when)
    ends = np.union1d(times[:_FIRST_ROWS], times[-_LAST_ROWS:])
    rows = [
        [_text(data, when), *(_cell(data, own, when) for _, own in columns[:_MOST_PLOTTED])]
        for when in ends
    ]
    if len(ends) < len(times):
        rows.insert(_FIRST_ROWS, ["…"] * len(rows[0]))
    observed = data.value[data.observed]
    suspect = first_sentinel(observed, data.name[data.observed])
    return {
        "series": [_series(data, *one, k < _MOST_PLOTTED) for k, one in enumerate(columns)],
        "rows": rows,
        "spacing": float(np.diff(times).min()) if len(times) > 1 else None,
        "suspect": None if suspect is None else float(observed[suspect]),
        "clock": data.clock,
        "has_clock": data.clock_columns != [],
        "start": "0" if data.counts_from_zero else _text(data, times[0]),
        "reading": list(sentences_on(data)),
    }


def _refused(error: SpecError) -> dict[str, Any]:
    if not isinstance(error, Pooled):
        return {"problem": str(error)}
    group = {"column": error.column, "values": error.values[:MOST_GROUPS], "is_open": True}
    return {"problem": str(error), "groups": [group]}


def preview_of(read: Callable[[Reading], Dataset], reading: Reading) -> dict[str, Any]:
    """Of all its columns. If some cannot be read, then of those that `columns` chooses."""
    try:
        return _values_of(read(reading._replace(columns=())))
    except SpecError as error:
        if not reading.columns:
            return _refused(error)
    try:
        found = _values_of(read(reading))
    except SpecError as error:
        return _refused(error)
    for series in found["series"]:
        series["column"] = dict(reading.columns).get(series["column"], series["column"])
    return found | {"is_partial": True}
