"""What the columns of a table mean: wide, tidy, or without a header."""

import difflib
import re
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from dacore.datasets.clocks import FoundClock, find_clock
from dacore.datasets.coordinates import coordinate_titles
from dacore.datasets.dataset import COLUMN, INDEX, NO_NAME, Dataset, Numbers, Series
from dacore.datasets.groups import chosen_rows, codes, refuse_groups, settled_columns
from dacore.datasets.numbers import MISSING
from dacore.datasets.options import Column, Reading, Unsettled
from dacore.datasets.table import Table
from dacore.datasets.titles import (
    CLOCKS,
    ROLE_OF,
    ROLES,
    as_column,
    is_nameless,
    keyword,
    names_groups,
    role_and_name,
    without_unit,
)
from dacore.errors import SpecError, quoted, suggest

Roles = dict[str, int]  # the columns of a value, its std or variance, its truth, and so on


def _refuse(table: Table, problem: str) -> NoReturn:
    raise Unsettled(f"line {table.header_line}: {problem}")


def _optional(table: Table, column: int | None) -> Numbers:
    return np.full(len(table.lines), np.nan) if column is None else table.numbers(column)


def _deviations(table: Table, roles: Roles) -> Numbers:
    if "variance" not in roles:
        return _optional(table, roles.get("std"))
    if "std" in roles:
        _refuse(table, "both a std and a variance are given; keep one")
    squares = table.numbers(roles["variance"])
    return np.asarray(np.copysign(np.sqrt(np.abs(squares)), squares))  # keeps a bad sign


def _values(table: Table, roles: Roles) -> tuple[Numbers, Numbers]:
    """With the sign of each that is a limit."""
    if "value" not in roles:
        return _optional(table, None), np.zeros(len(table.lines), np.int8)
    values, sides = table.with_limits(roles["value"], roles.get("censored"))
    return values, np.where(np.isnan(values), 0, sides).astype(np.int8)


def _refuse_unused_signs(table: Table, used: set[int], keys: str) -> None:
    """Or the limits beside them would pass for measurements."""
    for column in range(len(table.columns)):
        if column not in used and table.holds_signs(column):
            title = table.header[column][:40] if table.header else column
            problem = f"{as_column(table.title(column))} holds signs of limits, such as <"
            remedy = f"say what they belong to, as in `columns: {{{keys}: {title}}}`"
            _refuse(
                table,
                f"{problem}; {remedy}. If their values are left out, list the signs in `missing`",
            )


def _facts(table: Table, clock: FoundClock, used: set[int]) -> dict[str, Any]:
    """What a Dataset says of any table."""
    unused = (i for i in range(len(table.columns)) if i not in used and i not in clock.columns)
    notes = ["there is no time column, so each row is one cycle"] * (not clock.columns)
    notes += ["columns count from 0"] * bool(not table.header and table.reader.reading.columns)
    return {
        "clock": clock.name,
        "notes": table.notes + notes + table.reader.notes,
        "clock_columns": [table.title(column) for column in clock.columns],
        "counts_from_zero": clock.counts_from_zero,
        "calendar": clock.calendar,
        "utc_offset": clock.utc_offset,
        "left_out": [table.title(column) for column in unused if not table.is_empty(column)],
    }


def _coordinates(table: Table, reading: Reading, roles: Roles | None = None) -> list[int]:
    """A table that gives indices needs none."""
    if roles and "index" in roles and not reading.coordinates:
        return []
    return [
        table.find(one, "coordinates") for one in coordinate_titles(table.header or [], reading)
    ]


def _places(table: Table, axes: list[int]) -> Numbers:
    return np.column_stack([np.zeros((len(table.lines), 0)), *map(table.numbers, axes)])


def _check_groups(
    table: Table, clock: FoundClock, used: set[int], axes: list[int], *labels: Any
) -> bool:
    """Whether times still repeat. `labels` say what each row observes, and the `axes` where."""
    if not clock.columns:
        return False
    settled, reading = settled_columns(table), table.reader.reading
    slots = codes(clock.when, *labels, *map(table.texts, settled), *_places(table, axes).T)
    known = {*used, *settled, *clock.columns}
    others = [
        column
        for column, title in enumerate(table.header or [""] * len(table.columns))
        if column not in known
        and (table.header or reading.columns)
        and role_and_name(title)[0] == "value"
        and (reading.columns or not reading.is_name(without_unit(title)))
        and not (axes and names_groups(table.words[column]))  # stations lie in one field
    ]
    refuse_groups(table, clock.when, slots, clock.columns, others)
    return bool(slots.max() + 1 < len(slots))


def _tidy_roles(table: Table, reading: Reading) -> Roles:
    """Empty for a wide table. `columns` may say which column has which role."""
    given = {key: column for key, column in reading.columns if key in ROLES}
    roles = {k: table.find(c, f"columns.{k}") for k, c in given.items() if k not in reading.names}
    words, repeated = [keyword(cell) for cell in table.header or []], []
    for column, role in enumerate(map(ROLE_OF.get, words)):
        if role and role not in given and column not in roles.values():
            repeated += [words[column]] * (roles.setdefault(role, column) != column)
    if not ("value" in roles and roles.keys() & {"variable", "index"}):
        return {}
    if repeated:
        _refuse(table, f"{quoted(repeated[0])} repeats an earlier column; say which in `columns`")
    return roles


def _labels(table: Table, roles: Roles) -> list[str]:
    if "variable" not in roles:
        return [""] * len(table.lines)
    cells = table.texts(roles["variable"])
    return ["" if cell.casefold() in MISSING else cell[:80] for cell in cells]


def _renaming(table: Table, roles: Roles, reading: Reading, labels: list[str]) -> dict[str, str]:
    """The name for each label that `columns` keeps."""
    names = {}
    for name, label in reading.columns:
        if name in ROLES and name not in reading.names:
            continue
        found = [one for one in labels if one == str(label)]
        found = found or [one for one in labels if keyword(one) == keyword(str(label))]
        if (
            not found
            and len(labels) == 1
            and table.find(label, f"columns.{name}") == roles["value"]
        ):
            found = labels
        if len(found) != 1 or found[0] in names:
            advice = "use it once" if found else suggest(label, labels[:50])
            raise SpecError("", f"`columns.{name}`: no rows are left for {quoted(label)}; {advice}")
        names[found[0]] = name
    return names


def _own_rows(series: Series, is_read: Numbers, table: Table, roles: Roles) -> Series:
    """An input beside the values. Other subjects' rows do not feed it, but other variables' may:
    doses often stand in rows of their own."""
    own = Series(*(array[is_read] for array in series))
    word = table.words[roles["variable"]] if "variable" in roles else ""
    known = ~np.isnan(series.value)
    when, value = series.when[known], series.value[known]
    differs = known.any() and codes(when, value).max() > codes(when).max()
    has_own = np.nan_to_num(own.value).any() and (differs or word != "variable")
    return own if names_groups(word) or has_own else series


def _tidy(table: Table, roles: Roles, reading: Reading, source: str) -> Dataset:
    header, texts = table.header or [], np.array(_labels(table, roles))
    labels = list(dict.fromkeys(texts.tolist()))
    beside = {key: table.find(key, "inputs") for key in reading.inputs if key not in labels}
    axes = _coordinates(table, reading, roles)
    used = {*roles.values(), *beside.values(), *axes}
    clock = find_clock(table, reading, used)
    if not clock.columns:
        _refuse(table, "a table with a value column needs a clock; name one as `clock.column`")
    names = _renaming(table, roles, reading, labels)
    is_read = np.isin(texts, [*(names or labels), *map(str, reading.inputs)])
    cells = table.texts(roles["index"]) if "index" in roles else texts
    own_clock = clock._replace(when=clock.when[is_read])
    _check_groups(
        table.only(is_read), own_clock, used, axes, texts[is_read], np.array(cells)[is_read]
    )
    used |= settled_columns(table)
    for column, word in enumerate(map(keyword, header) if not reading.columns else ()):
        is_doubtful = re.search("err|unc|var|std", word) or difflib.get_close_matches(
            word, ROLE_OF, 1, 0.75
        )
        if is_doubtful and column not in used and column not in clock.columns:
            remedy = f"say what it is, as in `columns: {{std: {word[:40]}}}`, or remove it"
            _refuse(table, f"the column {quoted(word)} is ambiguous; {remedy}")
    if "censored" not in roles:
        _refuse_unused_signs(table, used, "censored")
    (value, sides), when, lines = _values(table, roles), clock.when, table.lines
    inputs = {
        key: _own_rows(Series(lines, when, table.numbers(column)), is_read, table, roles)
        for key, column in beside.items()
    }
    for key in (key for key in reading.inputs if key not in beside):
        for line in lines[(texts == key) & (sides != 0)][:1]:
            raise SpecError("", f"line {line}: an input cannot be a limit; give its value")
        inputs[key] = Series(*(array[texts == key] for array in (lines, when, value)))
    names = names or {label: label for label in labels if label not in inputs}
    numbers = {label: k for k, label in enumerate(label for label in names if names[label])}
    kept = np.isin(texts, list(names))
    name = np.array([numbers.get(label, NO_NAME) for label in texts[kept].tolist()], np.int64)
    position = table.as_written(roles["index"]) if "index" in roles else _optional(table, None)
    std, truth = _deviations(table, roles), _optional(table, roles.get("truth"))
    facts = _facts(table, clock, used)
    facts["left_out"] += [
        f"the rows of {quoted(x)}" for x in labels if x not in names and x not in inputs
    ]
    return Dataset(
        f"tidy table, {source}", names=[names[label] for label in numbers], line=lines[kept],
        when=when[kept], name=name, place=np.full(len(name), INDEX), position=position[kept],
        value=value[kept], std=std[kept], truth=truth[kept], censored=sides[kept],
        missing=int(np.isnan(value[kept]).sum()), inputs=inputs,
        coordinates=_places(table, axes)[kept], axes=[*map(table.title, axes)],
        titles={name: quoted(label) for label, name in names.items() if label}, **facts,
    )  # fmt: skip


def _role_and_name(title: str, reading: Reading) -> tuple[str, str]:
    """A variable may itself be called x_se, or sigma."""
    bare = without_unit(title)
    return ("value", bare) if reading.is_name(bare) else role_and_name(title)


def _by_cells(table: Table, reading: Reading) -> Iterator[tuple[str, Column]]:
    """`columns`, in which `x: u` on a grid stands for x[0]: u[0], x[1]: u[1] and so on."""
    titles, words = [(one, *role_and_name(one)) for one in table.header or []], {*table.words}
    for key, column in reading.columns:
        is_field = reading.gridded and reading.is_name(key) and keyword(str(column)) not in words
        pattern = re.compile(rf"{re.escape(str(column))}(?:_([0-9.]+)|\[([0-9,]+)\])")
        cells = [
            (f"{'' if role == 'value' else f'{role}_'}{key}[{found[1] or found[2]}]", title)
            for title, role, name in (titles if is_field else ())
            if (found := pattern.fullmatch(name))
        ]
        yield from cells
        if not cells:
            yield key, column


def _as_mapped(table: Table, reading: Reading) -> dict[str, Roles]:
    """By `columns`. A column's errors and truth follow it."""
    found, names = dict[str, Roles](), dict[str, str]()
    for key, column in _by_cells(table, reading):
        (role, name), number = _role_and_name(key, reading), table.find(column, f"columns.{key}")
        name = reading.only_name or name if key == "value" else name
        found.setdefault(name, {})[role] = number
        if role == "value" and table.header:
            names[keyword(table.header[number])] = name
    for name, roles in found.items():
        if name and roles.keys() == {"censored"}:  # the values are under their own name
            roles["value"] = table.find(name, f"columns.{name}")
    taken = {column for roles in found.values() for column in roles.values()}
    for column, (role, stem) in enumerate(map(role_and_name, table.header or [])):
        name = names.get(keyword(stem)) if stem else ""  # type: ignore[assignment]
        if role != "value" and name is not None and column not in taken:
            roles = found.setdefault(name, {})
            if role in ("truth", "censored") or not roles.keys() & {"std", "variance"}:
                roles.setdefault(role, column)
    return found


def _as_titled(table: Table, reading: Reading, used: set[int], is_timed: bool) -> dict[str, Roles]:
    header, found, spelling = table.header or [], dict[str, Roles](), dict[str, str]()
    is_download = any(cell.casefold().startswith("observations_") for cell in header)
    for column, cell in enumerate(header):
        (role, name), word = _role_and_name(cell, reading), keyword(cell)
        is_known = reading.is_name(name) or role != "value"
        is_another_clock = is_timed and word in CLOCKS and word != "t" and not is_known
        is_blank = is_nameless(word) and (column == 0 or table.is_empty(column))
        is_blank |= bool(reading.where) and table.is_empty(column) and not is_known
        is_text = table.holds_dates(column) or (table.holds_only_words(column) and not is_known)
        is_text = is_text or (role == "value" and table.holds_signs(column))
        is_ours = re.match("(?i)(observations|observation_std|truth)_", cell)
        if (
            column in used
            or is_another_clock
            or is_blank
            or is_text
            or (is_download and not is_ours)
        ):
            continue
        if not cell:
            _refuse(table, f"column {column + 1} has no name; name it, or choose with `columns`")
        if ROLE_OF.get(word) == "value" and reading.names and not is_known:
            example = f"`columns: {{{reading.names[0]}: {cell[:40]}}}`"
            name = reading.only_name or _refuse(
                table, f"say what {quoted(cell)} feeds; write {example}"
            )
            spelling[word] = name
        name = name if role == "value" else spelling.get(name.casefold(), name)
        spelling.setdefault(name.casefold(), name)
        if found.setdefault(name, {}).setdefault(role, column) != column:
            _refuse(table, f"there are two columns {quoted(cell)}; choose with `columns`")
    return found


def _check_signs_of_wide(table: Table, found: dict[str, Roles]) -> None:
    """Once each variable has its own, any others belong to columns that are left out."""
    claimed = {column for roles in found.values() for column in roles.values()}
    bare = [name for name, roles in found.items() if "value" in roles and "censored" not in roles]
    for first in bare[:1]:
        reading = table.reader.reading
        name = first if reading.is_name(first) else reading.only_name or "x"
        keys = f"{name}: {table.header[found[first]['value']][:40]}, " if table.header else ""
        _refuse_unused_signs(table, claimed, f"{keys}{name}_censored")


def _wide(table: Table, reading: Reading, source: str) -> Dataset:
    beside = {key: table.find(key, "inputs") for key in reading.inputs}
    found = _as_mapped(table, reading) if reading.columns else {}
    taken = {*beside.values(), *(column for roles in found.values() for column in roles.values())}
    taken |= {*(axes := _coordinates(table, reading))}
    clock = find_clock(table, reading, taken)
    repeats = _check_groups(table, clock, taken, axes)
    if axes and not clock.columns:
        _refuse(
            table,
            "a table with coordinates needs a clock; add `time`, or name `clock.column`",
        )
    if repeats and not reading.clock and len(clock.columns) == 1:
        (first,) = clock.columns
        if table.words[first] not in CLOCKS and not table.holds_dates(first):
            problem = f"{as_column(table.title(first))} repeats, and so may be a part of the clock"
            raise Unsettled(f"{problem}; name all its parts, or just this, as `clock.column`")
    used, named = {*taken, *clock.columns, *settled_columns(table)}, bool(table.header or found)
    if not named:
        others = (
            i for i in range(len(table.columns)) if i not in used and not table.holds_dates(i)
        )
        found = {str(column): {"value": column} for column in others}
    stations = {
        k
        for k, word in enumerate(table.words)
        if axes and names_groups(word) and not reading.is_name(word)
    }
    found = found or _as_titled(table, reading, used | stations, bool(clock.columns))
    shared = found.pop("", {})
    if not found:
        _refuse(table, "there is no column of values; add one for each variable")
    for role in shared.keys() & {"truth", "censored"} if len(found) == 1 else ():
        next(iter(found.values())).setdefault(role, shared[role])
    _check_signs_of_wide(table, found)
    value, sides, std, truth = [], [], [], []
    for name, roles in found.items():
        if not roles.keys() & {"value", "truth"}:
            _refuse(table, f"there is an error for {quoted(name)} but no value; check its spelling")
        if not roles.keys() & {"std", "variance"}:
            roles |= {role: shared[role] for role in shared.keys() & {"std", "variance"}}
        numbers, signs = _values(table, roles)
        value.append(numbers)
        sides.append(signs)
        std.append(_deviations(table, roles))
        truth.append(_optional(table, roles.get("truth")))
        used |= {*roles.values()}
    given = [one for one, roles in zip(value, found.values(), strict=True) if "value" in roles]
    column = np.repeat(np.arange(len(found)), len(table.lines))
    inputs = {key: Series(table.lines, clock.when, table.numbers(i)) for key, i in beside.items()}
    return Dataset(
        f"{'wide table' if table.header else 'table without a header'}, {source}",
        names=list(found) if named else [],
        line=np.tile(table.lines, len(found)),
        when=np.tile(clock.when, len(found)),
        name=column if named else np.full(len(column), NO_NAME),
        place=np.full(len(column), INDEX if named else COLUMN),
        position=np.full(len(column), np.nan) if named else column.astype(np.float64),
        value=np.concatenate(value),
        std=np.concatenate(std),
        truth=np.concatenate(truth),
        censored=np.concatenate(sides),
        missing=int(np.isnan(given).sum()),
        titles={name: table.title(r["value"]) for name, r in found.items() if "value" in r},
        inputs=inputs,
        coordinates=np.tile(_places(table, axes), (len(found), 1)),
        axes=[*map(table.title, axes)],
        **_facts(table, clock, used),
    )


def dataset_of(table: Table, source: str) -> Dataset:
    table, reading = chosen_rows(table), table.reader.reading
    roles = _tidy_roles(table, reading)
    if not roles and len(reading.names) == 1 and _coordinates(table, reading):
        reading = reading._replace(only_name=reading.names[0])
    return _tidy(table, roles, reading, source) if roles else _wide(table, reading, source)
