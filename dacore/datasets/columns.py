"""What the columns of a table mean: wide, tidy, or without a header."""

import difflib
import re
from typing import NoReturn

import numpy as np

from dacore.datasets.cells import is_missing
from dacore.datasets.dataset import COLUMN, INDEX, NO_NAME, ClockName, Dataset, Numbers
from dacore.datasets.table import CLOCKS, Table, keyword, without_unit
from dacore.errors import SpecError, quoted

_ROLES = {
    "value": ("value", "values", "observation", "obs"),
    "name": ("variable", "name"),
    "position": ("index", "position", "cell"),
    "std": ("std", "error_std", "std_error", "sigma", "stdev", "std_dev", "sd"),
    "variance": ("variance", "error_variance", "error_var"),
    "truth": ("truth",),
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words}
_PREFIXED = re.compile(r"(truth|std|variance|observations|observation_std)[_ ](.+)", re.IGNORECASE)
_SUFFIXED = re.compile(r"(.+)[_ ](truth|std|variance)", re.IGNORECASE)
_OWN_PREFIXES = {"observations": "value", "observation_std": "std"}


def _refuse(table: Table, problem: str) -> NoReturn:
    raise SpecError("", f"line {table.header_line}: {problem}")


def _deviations(table: Table, std: int | None, variance: int | None) -> Numbers:
    if std is not None and variance is not None:
        _refuse(table, "both a std and a variance are given; keep one")
    if variance is not None:
        squares = table.numbers(variance)
        return np.asarray(np.copysign(np.sqrt(np.abs(squares)), squares))  # keeps a bad sign
    return _optional(table, std)


def _optional(table: Table, column: int | None) -> Numbers:
    return np.full(len(table.lines), np.nan) if column is None else table.numbers(column)


def _clock(table: Table, words: list[str]) -> tuple[ClockName, Numbers, set[int]]:
    """The clock, each row's time by it, and the columns that this accounts for."""
    present = [word for word in CLOCKS if word in words]
    if not present:
        table.notes.append("there is no time column, so each row is one cycle")
        return "cycle", np.arange(1.0, len(table.lines) + 1), set()
    if words.count(present[0]) > 1:
        _refuse(table, f"there are two {present[0]} columns; keep one")
    used = {words.index(word) for word in present if word != "t" or len(present) == 1}
    if words[0] == "":
        used.add(0)  # the row numbers that pandas and R write
        table.notes.append("the first column has no name, and was left out")
    return CLOCKS[present[0]], table.numbers(words.index(present[0])), used


def _tidy(table: Table, words: list[str], source: str) -> Dataset:
    clock, when, used = _clock(table, words)
    if not used:
        _refuse(table, "a table with a value column needs a time, step or cycle column; add one")
    roles: dict[str, int] = {}
    for column, word in enumerate(words):
        if column in used:
            continue
        if word in _ROLE_OF:
            if roles.setdefault(_ROLE_OF[word], column) != column:
                _refuse(table, f"{quoted(word)} repeats an earlier column; keep one")
        elif re.search("err|unc|var|std", word) or difflib.get_close_matches(
            word, _ROLE_OF, 1, 0.75
        ):
            known = "variable, index, value, std, variance or truth"
            _refuse(table, f"the column {quoted(word)} is ambiguous; name it {known}, or remove it")
        else:
            table.notes.append(f"the column {quoted(word)} was left out")
    names: dict[str, int] = {}
    name = np.full(len(when), NO_NAME)
    for i, cell in enumerate(table.columns[roles["name"]] if "name" in roles else []):
        name[i] = NO_NAME if is_missing(str(cell)) else names.setdefault(str(cell)[:80], len(names))
    value = table.numbers(roles["value"])
    return Dataset(
        f"tidy table, {source}", clock, list(names), table.lines, when, name,
        np.full(len(when), INDEX), _optional(table, roles.get("position")), value,
        _deviations(table, roles.get("std"), roles.get("variance")),
        _optional(table, roles.get("truth")), int(np.isnan(value).sum()), table.notes,
    )  # fmt: skip


def _wide_roles(table: Table, used: set[int]) -> dict[str, dict[str, int]]:
    """For each name, the columns of its value, error and truth. The empty name is every one's."""
    header, found = table.header or [], dict[str, dict[str, int]]()
    is_download = any(cell.casefold().startswith("observations_") for cell in header)
    spelling: dict[str, str] = {}
    for column, cell in enumerate(cell[:80] for cell in header):
        if match := _PREFIXED.fullmatch(cell):
            role, name = _OWN_PREFIXES.get(match[1].casefold(), match[1].casefold()), match[2]
        elif match := _SUFFIXED.fullmatch(cell):
            role, name = match[2].casefold(), match[1]
        elif keyword(cell) in ("std", "variance", "error_std", "error_variance"):
            role, name = _ROLE_OF[keyword(cell)], ""
        elif is_download or column in used:
            continue
        elif used and table.holds_only_words(column):
            table.notes.append(f"the column {quoted(cell)} holds no numbers, and was left out")
            continue
        elif cell:
            role, name = "value", without_unit(cell)
        else:
            _refuse(table, f"column {column + 1} has no name; name it or remove it")
        name = name if role == "value" else spelling.get(name.casefold(), name)
        spelling.setdefault(name.casefold(), name)
        if found.setdefault(name, {}).setdefault(role, column) != column:
            _refuse(table, f"there are two columns {quoted(cell)}; keep one, or use a tidy table")
    return found


def _wide(table: Table, words: list[str], source: str) -> Dataset:
    clock, when, used = _clock(table, words)
    if table.header:
        found = _wide_roles(table, used)
        shared = found.pop("", {})
    else:
        found, shared = {str(i): {"value": i} for i in range(len(table.columns))}, {}
    if not found:
        _refuse(table, "there is no column of values; add one for each variable")
    value, std, truth = [], [], []
    for name, roles in found.items():
        if not roles.keys() & {"value", "truth"}:
            _refuse(table, f"there is an error for {quoted(name)} but no value; check its spelling")
        errors = roles if roles.keys() & {"std", "variance"} else shared
        value.append(_optional(table, roles.get("value")))
        std.append(_deviations(table, errors.get("std"), errors.get("variance")))
        truth.append(_optional(table, roles.get("truth")))
    given = [
        values for values, roles in zip(value, found.values(), strict=True) if "value" in roles
    ]
    column, named = np.repeat(np.arange(len(found)), len(when)), table.header is not None
    return Dataset(
        f"{'wide table' if named else 'table without a header'}, {source}", clock,
        list(found) if named else [], np.tile(table.lines, len(found)), np.tile(when, len(found)),
        column if named else np.full(len(column), NO_NAME),
        np.full(len(column), INDEX if named else COLUMN),
        np.full(len(column), np.nan) if named else column.astype(np.float64),
        np.concatenate(value), np.concatenate(std), np.concatenate(truth),
        int(np.isnan(given).sum()), table.notes,
    )  # fmt: skip


def dataset_of(table: Table, source: str) -> Dataset:
    words = [keyword(cell) for cell in table.header or []]
    roles = {_ROLE_OF.get(word) for word in words}
    if "value" in roles and not roles & {"name", "position"}:
        _refuse(table, "a table with a value column needs a variable or index column; add one")
    return (_tidy if "value" in roles else _wide)(table, words, source)
