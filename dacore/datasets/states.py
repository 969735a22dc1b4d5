"""A first estimate from a file: an ensemble, or one state."""

import itertools
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dacore.datasets.columns import dataset_of
from dacore.datasets.dataset import Dataset, Numbers
from dacore.datasets.locating import locate
from dacore.datasets.table import Table
from dacore.datasets.titles import keyword
from dacore.errors import SpecError, quoted
from dacore.spec.layout import Layout

if TYPE_CHECKING:
    from dacore.datasets.variables import Variables

MEMBER_NAMES = "member", "members", "ensemble", "ens", "realization", "number"


class States(NamedTuple):
    values: Numbers  # (member, state)
    about: str
    std: Numbers | None = None  # of a single state, if the file gives it
    is_download: bool = False  # of a dalab run


def checked(states: States, layout: Layout) -> States:
    count, size = states.values.shape
    if size != layout.size or not count:
        problem = f"holds {count} states of {size} elements, and the model's has {layout.size}"
        raise SpecError("", f"{problem}; check the file, and the model's size")
    for member, element in np.argwhere(~(np.abs(states.values) < 1e100))[:1]:
        problem = f"member {member + 1} has no value for {layout.labels()[element]}"
        raise SpecError("", f"{problem}; every member must be a whole state")
    return states


def equally_weighted(members: Numbers, weights: Numbers) -> Numbers:
    """A particle filter's members, (state, member), resampled without chance."""
    places = (np.arange(len(weights)) + 0.5) / len(weights)
    return members.take(np.searchsorted(weights.cumsum(), places), axis=1, mode="clip")


def of_download(last: Callable[[str], Numbers | None], labels: list[str], layout: Layout) -> States:
    """`last` gives an array's last row, if the download has it."""
    if sorted(labels) != sorted(layout.labels()):
        problem = f"is of a model whose state is {quoted(', '.join(labels[:20]))}"
        raise SpecError("", f"{problem}; give this one the same variables and size")
    place = {label: i for i, label in enumerate(labels)}
    order = [place[label] for label in layout.labels()]
    if (members := last("members")) is not None:
        if (weights := last("weights")) is not None:
            members = equally_weighted(members, weights)
        return States(
            members[order].T, "the ensemble of a dalab run's last analysis", is_download=True
        )
    if (analysis := last("analysis")) is None:
        raise SpecError("", "holds no analysis; keep it with output.fields")
    std = last("analysis_std")
    return States(
        analysis[None, order],
        "a dalab run's last analysis",
        None if std is None else std[order],
        is_download=True,
    )


def of_csv_download(table: Table, layout: Layout) -> States | None:
    place = {title: column for column, title in enumerate(table.header or [])}
    if not ("cycle" in place and any(re.match("analysis_|members_", title) for title in place)):
        return None
    labels = layout.labels()

    def row(pattern: str) -> list[float] | None:
        titles = [pattern.replace("{}", label) for label in labels]
        return (
            [table.as_written(place[title])[-1] for title in titles]
            if {*titles} <= place.keys()
            else None
        )

    def last(name: str) -> Numbers | None:
        if name == "weights":
            found = [table.as_written(place[t])[-1] for t in place if t.startswith("weights_")]
            return np.array(found) if found else None
        if name != "members":
            return None if (values := row(name + "_{}")) is None else np.array(values)
        members = list(
            itertools.takewhile(bool, (row(f"members_{{}}_{i}") for i in itertools.count()))
        )
        return np.array(members).T if members else None

    return of_download(last, labels, layout)


def member_dimension(file: "Variables") -> str | None:
    return next((str(dim) for dim in file.data.dims if str(dim).casefold() in MEMBER_NAMES), None)


def of_netcdf(file: "Variables", layout: Layout) -> States:
    """As DART writes it, `state(time, member, location)`, or with the model's variables by name."""
    if "label" in file:

        def last(name: str) -> Numbers | None:
            return file.data[name][-1].values if name in file and file.data[name].size else None

        return of_download(last, file["label"].values.tolist(), layout)
    names = layout.variables if all(name in file for name in layout.variables) else ("state",)
    if names[0] not in file:
        expected = f"`state`, or {', '.join(layout.variables[:10])}"
        raise SpecError("", f"has no variable that holds the state; it must be called {expected}")
    member, parts = member_dimension(file), []
    for variable in (file[name] for name in names):
        variable = variable.isel({"time": -1}, missing_dims="ignore")
        values = (
            variable.transpose(member, ...).values
            if member in variable.dims
            else variable.values[None]
        )
        parts.append(values.reshape(len(values), -1).astype(np.float64))
    return States(np.hstack(parts), f"the NetCDF variable {', '.join(map(quoted, names[:10]))}")


def _of_rows(data: Dataset, layout: Layout) -> States:
    """A table with a row for each member."""
    left, _, fraction = locate(data, layout, None)
    data.refuse(fraction > 0, "a member has values at cells only; give a whole index")
    moments, member = np.unique(data.when, return_inverse=True)
    if len(moments) * layout.size > len(left):
        problem = f"gives {len(np.unique(left))} of the state's {layout.size} elements"
        raise SpecError("", f"{problem}; every member must be a whole state")
    values = np.full((len(moments), layout.size), np.nan)
    values[member, left] = data.value
    data.refuse(np.isnan(data.value), "a value is missing; every member must be a whole state")
    data.refuse(values[member, left] != data.value, "this element is given twice; keep one")
    return States(values, f"a {data.format}, with a row for each member")


def of_table(table: Table, source: str, layout: Layout) -> States:
    """A column that numbers the members is no variable. It takes the clock's part."""
    words = [keyword(title) for title in table.header or []]
    reading = table.reader.reading
    numbered = [i for i, word in enumerate(words) if word in (*MEMBER_NAMES, "id")]
    numbered = [i for i in numbered if not reading.is_name(words[i])][:1]
    table.reader.reading = reading._replace(clock=tuple(numbered), holds_dates=False)
    if numbered and table.holds_only_words(numbered[0]):
        table.reader.reading = reading
    data = dataset_of(table, source)
    if data.clock_columns and not numbered:
        problem = f"has the clock {data.clock_columns[0]}, so its rows are times and not members"
        raise SpecError("", f"{problem}; remove that column, or call it member")
    return _of_rows(data, layout)
