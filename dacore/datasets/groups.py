"""Rows of several regions, subjects or stations: choosing among them, and never pooling them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from dacore.datasets.dataset import Numbers
from dacore.datasets.dates import is_time_of_day
from dacore.datasets.numbers import is_missing, is_number, to_float
from dacore.datasets.options import Unsettled, Where, as_yaml
from dacore.datasets.table import Table
from dacore.datasets.titles import PART_OF, as_column, keyword, names_groups
from dacore.errors import SpecError, quoted, suggest

EACH = "each"  # in a sweep over a column of `where`
_MOST_NAMED = 8
_REPLICATE = re.compile(r"(tech(nical)?_)?rep(licate|eat|etition)?(_?(id|no|nr|number))?\.?")


class Pooled(Unsettled):
    """The file holds several groups."""

    def __init__(
        self, problem: str, column: str, values: list[str], *, may_pool: bool = True
    ) -> None:
        shown = ", ".join(map(quoted, values[:_MOST_NAMED]))
        more = f" and {len(values) - _MOST_NAMED:,} more" * (len(values) > _MOST_NAMED)
        key, example = as_yaml(column), as_yaml(next(filter(None, values), ""))
        every = f"sweep: {{{as_yaml(f'observations.where.{column}')}: {EACH}}}"
        remedy = f"keep one with `where: {{{key}: {example}}}`, or fit each with `{every}`"
        pooled = f". If they are repeated measurements of one thing, set `replicates: {key}`"
        super().__init__(f"{problem}: {shown}{more}; {remedy}{pooled * may_pool}")
        self.column, self.values = column, values


def distinct(cells: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(cells))


def _loosely(value: str) -> str:
    return unicodedata.normalize("NFKC", value).casefold().rstrip(".")


def matching(cells: Sequence[str], wanted: Iterable[str | float], column: str) -> Numbers:
    """By their very text, or else without case, or as numbers: 000123 is 123."""
    values, found = distinct(cells), list[str]()
    for one in wanted:
        text = one if isinstance(one, str) else f"{one:.15g}"
        same = [value for value in values if value == text]
        same = same or [value for value in values if value.casefold() == text.strip().casefold()]
        if not same and is_number(text):
            same = [v for v in values if is_number(v) and to_float(v) == to_float(text)]
        if not same:
            problem = f"no row has {quoted(text)} in {quoted(column)}"
            raise SpecError("", f"`where`: {problem}; {suggest(text, values[:1000])}")
        found += same
    counts = Counter(cells)
    spellings = {_loosely(one): one for one in found}
    for other in (one for one in values if one not in found and _loosely(one) in spellings):
        if 2 * counts[other] < counts[usual := spellings[_loosely(other)]]:  # or it is a group
            problem = f"a few rows have {quoted(other)} in {quoted(column)}, beside {quoted(usual)}"
            raise Unsettled(f"`where`: {problem}; list both, or give them clearly different names")
    return np.isin(cells, found)


def applicable(table: Table) -> Where:
    """Its own `where`, and as much of the observations' as it has columns for."""
    reading = table.reader.reading
    others = {*table.words} - {keyword(column) for column, _ in reading.where} - {""}
    return (*reading.where, *(one for one in reading.shared_where if keyword(one[0]) in others))


def chosen_rows(table: Table) -> Table:
    count, conditions = len(table.lines), applicable(table)
    for column, wanted in conditions:
        table = table.only(matching(table.texts(table.find(column, "where")), wanted, column))
    if not conditions:
        return table
    return table._replace(
        notes=[*table.notes, f"`where` keeps {len(table.lines):,} of {count:,} rows"]
    )


def settled_columns(table: Table) -> set[int]:
    """Those that label the rows, and of which the specification has said what to do."""
    reading = table.reader.reading
    found = {table.find(column, "where") for column, _ in applicable(table)}
    found |= {table.find(column, "replicates") for column in reading.replicates}
    words = enumerate(table.words)
    return found | {
        k for k, word in words if _REPLICATE.fullmatch(word) and not reading.is_name(word)
    }


def codes(*columns: Sequence[str] | Numbers) -> Numbers:
    """A number from 0 for each row, the same where all these columns are."""
    joined = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own = np.unique(column, return_inverse=True)[1]
        joined = np.unique(joined * (own.max() + 1) + own, return_inverse=True)[1]
    return joined


def _share_parted(slots: Numbers, groups: Numbers) -> float:
    """Of the slots that have several rows, those in which the groups differ."""
    kinds = np.bincount(np.unique(slots * (groups.max() + 1) + groups) // (groups.max() + 1))
    return float((kinds > 1).sum() / max((np.bincount(slots) > 1).sum(), 1))


def _is_laid_out(slots: Numbers, groups: Numbers) -> bool:
    """Labels come in blocks, or all at every time. Measurements do neither."""
    count = groups.max() + 1
    is_in_blocks = np.count_nonzero(np.diff(groups)) == count - 1
    return bool(is_in_blocks or codes(slots, groups).max() + 1 >= 0.9 * count * (slots.max() + 1))


def _overlap(when: Numbers, groups: Numbers) -> bool:
    """Whether two groups have rows in the same period."""
    first, last = np.full(groups.max() + 1, np.inf), np.full(groups.max() + 1, -np.inf)
    np.minimum.at(first, groups, when)
    np.maximum.at(last, groups, when)
    order = np.argsort(first)
    return bool((first[order][1:] < np.maximum.accumulate(last[order])[:-1]).any())


def _could_be_of_clock(table: Table, words: list[str], column: int, clock: list[int]) -> bool:
    word, first = words[column], table.texts(column)[0]
    if word == "min":  # as often a minimum
        return any(PART_OF.get(words[k]) == "hour" for k in clock)
    if table.holds_dates(column):
        has_day = any(table.holds_dates(k) and not is_time_of_day(table.texts(k)[0]) for k in clock)
        return is_time_of_day(first) or not has_day
    return word in PART_OF or word == "time"


def _refuse_part_of_clock(table: Table, column: int, clock: list[int]) -> None:
    parts = sorted([*clock, column], key=lambda k: (not table.holds_dates(k), k))
    listed = ", ".join(as_yaml(table.key(k)) for k in parts)
    problem = f"times repeat, and {as_column(table.title(column))} tells them apart"
    remedy = (
        f"if it is a part of the clock, set `clock.column: [{listed}]`; else choose with `where`"
    )
    raise Unsettled(f"{problem}; {remedy}")


def refuse_groups(
    table: Table, when: Numbers, slots: Numbers, clock: list[int], others: list[int]
) -> None:
    """Rows of one slot observe the same thing at the same time. `others` might tell them apart."""
    if table.reader.reading.is_stored or not len(slots):
        return
    repeats, words, ranked = slots.max() + 1 < len(slots), table.words, []
    for column in others:
        is_named = names_groups(words[column]) or column in table.groups
        if not (repeats or is_named):
            continue
        groups = codes(cells := table.texts(column))
        count, parted = groups.max() + 1, _share_parted(slots, groups)
        if parted and _could_be_of_clock(table, words, column, clock):
            ranked.append(((True, True, parted, count), column))
        elif count > 1 and (2 * count <= len(slots) or column in table.groups):
            is_text = any(not is_number(cell) and not is_missing(cell) for cell in distinct(cells))
            is_text = is_text and not any(map(is_number, distinct(cells)))
            if (is_named and (parted or column in table.groups or _overlap(when, groups))) or (
                parted >= 0.5 and (is_text or _is_laid_out(slots, groups))
            ):
                ranked.append(((False, is_named, is_text, count), column))
    if not ranked:
        return
    rank, column = max(ranked, key=lambda pair: (pair[0], -pair[1]))
    if rank[0]:
        _refuse_part_of_clock(table, column, clock)
    problem = f"{as_column(table.title(column))} tells several series apart"
    raise Pooled(
        "times repeat, and " * bool(repeats) + problem,
        table.key(column),
        distinct(table.texts(column)),
    )
