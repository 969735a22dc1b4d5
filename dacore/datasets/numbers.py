"""From cells to numbers: missing values, the decimal mark, and separators of thousands."""

import contextlib
import functools
import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from dacore.datasets.dataset import Numbers
from dacore.datasets.options import Reading, Unsettled
from dacore.errors import SpecError, quoted

MISSING = {"", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none"}
UNCALCULATED = "=?"  # in place of a workbook's formula that has no value
# These often stand for a missing value, but may also mean "none found".
_USUAL_MARKS = re.compile(
    r"(?i)[-.*\u2013\u2014]+|n\.?[dam]\.?|miss(ing)?|no ?data|[mx]|bdl|lod|<.*"
)
_NUMBER = re.compile(
    r"[-+\u2212]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?|[0-9]*\.[0-9]+[-+][0-9]{3})"
)
_NEGATIVE = re.compile(
    r"\(\s?([0-9.,][0-9., ']*)\)|([0-9.,][0-9., ']*)-"
)  # as accountants write it
_BARE_EXPONENT = re.compile(r"(?<=[0-9.])(?=[-+][0-9]{3}$)")  # Fortran's 1.5-100
_TO_PYTHON = str.maketrans(",dD\u2212", ".ee-")
_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_SPACES = " '\u2019\u00a0\u202f"
_LEAD = r"[-+\u2212]?[1-9][0-9]{0,2}"
_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(
        rf"{_LEAD}(?P<by>[{other}{_SPACES}])[0-9]{{3}}((?P=by)[0-9]{{3}})*([{mark}][0-9]*)?"
    )
    for mark, other in _OTHER.items()
}


def _lines_like(pattern: str) -> dict[str, re.Pattern[str]]:
    """For each decimal mark M, whose other is O."""
    return {
        mark: re.compile(pattern.replace("M", f"[{mark}]").replace("O", f"[{other}]"), re.MULTILINE)
        for mark, other in _OTHER.items()
    }


_AMBIGUOUS = _lines_like(rf"^{_LEAD}M[0-9]{{3}}$")  # 1,250
_DECIMAL = _lines_like(
    rf"^(?!{_LEAD}M[0-9]{{3}}$)[-+\u2212]?[0-9{_SPACES}]*M[0-9]+([eEdD].?[0-9]+)?$"
)
_WITH_GROUPS = _lines_like(rf"^{_LEAD}(O[0-9]{{3}})+(M[0-9]+|O[0-9]{{3}})$")  # 1,250.5
_HUNDREDS = re.compile(r"^[-+\u2212]?[1-9][0-9]{2}$", re.MULTILINE)


def is_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


def is_grouped(cell: str) -> bool:
    """A number with separators of thousands."""
    return len(cell) < 400 and any(pattern.fullmatch(cell) for pattern in _GROUPED.values())


def with_minus(cell: str) -> str:
    """(1.1) and 1.1- are -1.1."""
    found = _NEGATIVE.fullmatch(cell) if cell[-1:] in (")", "-") and len(cell) < 400 else None
    return f"-{(found[1] or found[2]).strip()}" if found else cell


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def to_float(cell: str) -> float:
    return float(_BARE_EXPONENT.sub("e", cell.translate(_TO_PYTHON)))


class NumberReader:
    """Reads the columns of one file, which must agree on the decimal mark."""

    def __init__(
        self, reading: Reading | None = None, separator: str = "", columns: Sequence[list[str]] = ()
    ) -> None:
        self.reading, self.separator, self.columns = reading or Reading(), separator, columns
        declared = self.reading.missing or ()
        words = [mark.strip() for mark in declared if isinstance(mark, str)]
        self.words = MISSING | {word.casefold() for word in words if not is_number(word)}
        self.sentinels = [mark for mark in declared if not isinstance(mark, str)]
        self.sentinels += [to_float(word) for word in words if is_number(word)]
        self.marks: dict[str, tuple[int, str]] = {}  # where each decimal mark was first met
        self.notes: list[str] = []

    def _note(self, note: str) -> None:
        self.notes += [note] * (note not in self.notes)

    def without_sentinels(self, numbers: Numbers) -> Numbers:
        """To single precision, in which a file may hold them."""
        for sentinel in self.sentinels:
            numbers = np.where(np.abs(numbers - sentinel) <= 6e-8 * abs(sentinel), np.nan, numbers)
        return numbers

    def read(self, cells: list[str], lines: Numbers, column: str) -> Numbers:
        rows = np.flatnonzero([cell.casefold() not in self.words for cell in cells])
        present = cells if len(rows) == len(cells) else [cells[row] for row in rows]
        text, numbers = "\n".join(present), np.full(len(cells), np.nan)
        if ")" in text or "-\n" in text or text.endswith("-"):
            present = self._with_minus(present, lines[rows], column)
            text = "\n".join(present)
        mark = self.reading.decimal or self._decimal_mark(text, present, lines[rows], column)
        if _PLAIN.fullmatch(text.replace(mark, ".")) and _OTHER[mark] not in text:
            with contextlib.suppress(ValueError):
                plain = present if mark == "." else [cell.replace(",", ".") for cell in present]
                numbers[rows] = np.array(plain, np.float64)
                return numbers
        for row, cell in zip(rows, present, strict=True):
            bare = cell
            if grouped := len(cell) < 400 and _GROUPED[mark].fullmatch(cell):
                bare = cell.replace(grouped["by"], "")
            if not is_number(bare) or _OTHER[mark] in bare:
                self._refuse(cell, f"line {lines[row]}, {column}", present)
            numbers[row] = to_float(bare)
        return numbers

    def _with_minus(self, cells: list[str], lines: Numbers, column: str) -> list[str]:
        """Beside a plain minus, brackets must mean something else, such as an estimate."""
        signed = list(map(with_minus, cells))
        for row in (row for row, cell in enumerate(cells) if cell != signed[row]):
            if any(cell[0] in "-\u2212" and is_number(cell) for cell in cells):
                problem = f"{quoted(cells[row])} may not be negative, as other cells have a minus"
                raise SpecError("", f"line {lines[row]}, {column}: {problem}; write them all alike")
            self._note(f"in {column}, numbers such as {quoted(cells[row])} are negative")
            break
        return signed

    def _refuse(self, cell: str, place: str, others: list[str]) -> NoReturn:
        if cell == UNCALCULATED:
            remedy = "open the workbook in a spreadsheet program, recalculate it, and save it"
            raise SpecError("", f"{place}: the formula has no value yet; {remedy}")
        if is_number(cell) or is_grouped(cell):
            raise SpecError("", f"{place}: {quoted(cell)} has another decimal mark; use only one")
        problem = f"{place}: {quoted(cell)} is not a number"
        message = f"{problem}; correct it, or list it in `missing` if it means that there is none"
        is_mark = _USUAL_MARKS.fullmatch(cell) or others.count(cell) > 1
        raise Unsettled(message) if is_mark else SpecError("", message)

    @functools.cached_property
    def _text(self) -> str:
        return "\n".join("\n".join(column) for column in self.columns)

    @functools.cached_property
    def _mark_beside_groups(self) -> str | None:
        """The decimal mark of a number such as 1,250.5, if any column has one."""
        marks = (mark for mark in ".," if _OTHER[mark] in self._text)
        return next((mark for mark in marks if _WITH_GROUPS[mark].search(self._text)), None)

    def _decimal_mark(self, text: str, cells: list[str], lines: Numbers, column: str) -> str:
        """1,250 and 1.250 can each be read in two ways. Other cells usually tell which."""

        def where(found: re.Match[str]) -> tuple[int, str]:
            return lines[min(text.count("\n", 0, found.start()), len(lines) - 1)], found[0]

        for mark in ".,":
            if mark in text and (found := _DECIMAL[mark].search(text)):
                self.marks.setdefault(mark, where(found))
        doubts = {m: found for m in ",." if m in text and (found := _AMBIGUOUS[m].search(text))}
        may_have_groups = doubts or "," in text or re.search(r"\.[0-9]{3}\.", text)
        if may_have_groups and (known := self._mark_beside_groups):
            self._note(f"{quoted(_OTHER[known])} separates thousands")
            return known
        for mark, found in doubts.items():
            if _DECIMAL[mark].search(self._text):
                self.marks.setdefault(mark, where(found))
            elif self.separator == mark == "," and _DECIMAL["."].search(self._text):
                self._note("',' separates thousands")
            elif self._is_doubtful(mark, text) and _OTHER[mark] not in self.marks:
                line, cell = where(found)
                problem = f"in {quoted(cell)} the {quoted(mark)} may be a thousands separator"
                remedy = f'set `decimal: "{_OTHER[mark]}"` if it is, and else `decimal: "{mark}"`'
                raise Unsettled(f"line {line}, {column}: {problem}; {remedy}")
            else:
                self.marks.setdefault(mark, where(found))
        if len(self.marks) == 2:
            (early, one), (late, other) = sorted(self.marks.values())
            problem = f"line {late} has {quoted(other)} but line {early} has {quoted(one)}"
            remedy = (
                "use one decimal mark, or name it in `decimal` if the other separates thousands"
            )
            raise Unsettled(f"{problem}; {remedy}")
        return next(iter(self.marks), ".")

    def _is_doubtful(self, mark: str, text: str) -> bool:
        """The mark that goes with the separator is trusted, except beside a number like 980."""
        if mark == "," and self.separator != ";":
            return True
        if mark == "." and self.separator == ";" and not self.reading.is_stored:
            return True
        keeps_zeros = re.search(r"[.,][0-9]{2}0$", text, re.MULTILINE)
        return bool(_HUNDREDS.search(text) and (keeps_zeros or self.separator not in ("", ",")))
