"""From delimited text or a workbook to rows of cells, and from cells to numbers."""

import csv
import io
import re
import zipfile
from typing import NamedTuple

import numpy as np

from dacore.datasets.dataset import Numbers, check_size
from dacore.errors import SpecError, quoted

MISSING = {"", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none"}
_NUMBER = re.compile(r"[-+\u2212]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+|[-+][0-9]{3})?")
_BARE_EXPONENT = re.compile(r"(?<=[0-9.])(?=[-+][0-9]{3}$)")  # Fortran's 1.5-100
_TO_PYTHON = str.maketrans(",dD\u2212", ".ee-")
_MAX_UNPACKED = 200 * 2**20
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def to_float(cell: str) -> float:
    return float(_BARE_EXPONENT.sub("e", cell.translate(_TO_PYTHON)))


class NumberReader:
    """Reads the columns of one file, which must agree on the decimal mark."""

    def __init__(self) -> None:
        self.marks: dict[str, tuple[int, str]] = {}

    def read(self, cells: list[str], lines: Numbers, column: str) -> Numbers:
        numbers = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            if is_number(cell):
                numbers[i] = to_float(cell)
                self.marks.setdefault("," if "," in cell else "." * ("." in cell), (lines[i], cell))
            elif not is_missing(cell):
                problem = f"line {lines[i]}, {column}: {quoted(cell)} is not a number"
                raise SpecError("", f"{problem}; write a plain number, or NA if it is missing")
        if "," in self.marks and "." in self.marks:
            (early, one), (late, other) = sorted([self.marks[","], self.marks["."]])
            problem = f"line {late} has {quoted(other)} but line {early} has {quoted(one)}"
            raise SpecError("", f"{problem}; use one decimal mark, and no thousands separator")
        return numbers


def _separator(lines: list[str]) -> str:
    sample = [line for line in lines if line.strip() and line.lstrip()[0] != "#"][-200:]
    sample = [re.sub(r'"[^"]*"', "0", line) for line in sample if re.search("[0-9]", line)]
    for separator in "\t;|,":
        holding = [line for line in sample if separator in line]
        if 2 * len(holding) > len(sample) or (holding and separator in sample[-1]):
            spaced = all(re.search(r"[0-9],[0-9]\S*\s+[-+0-9]", line) for line in holding)
            return " " if separator == "," and spaced else separator
    return " "


def text_rows(text: str) -> tuple[list[Row], str]:
    """The rows, and a name for what separates their cells."""
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0], re.IGNORECASE)
    separator = declared[1] if declared else _separator(lines)
    check_size(len(lines) + (0 if separator == " " else text.count(separator)))
    if declared:
        lines[0] = ""
    if separator == " ":
        rows = [Row(n, [c.strip('"') for c in line.split()]) for n, line in enumerate(lines, 1)]
        check_size(sum(len(row.cells) for row in rows))
        return rows, "spaces"
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise SpecError("", f"line {reader.line_num}: {error}; check the quotes") from None
    return rows, _SEPARATOR_NAMES[separator]


def workbook_rows(content: bytes) -> list[Row]:
    import openpyxl

    if (
        sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
        > _MAX_UNPACKED
    ):
        raise SpecError(
            "", f"the workbook unpacks to over {_MAX_UNPACKED >> 20} MB; save it as CSV"
        )
    sheets: dict[str, list[Row]] = {}
    cells = 0
    for sheet in openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True
    ).worksheets:
        sheet.reset_dimensions()  # other programs write them wrongly
        rows = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += len(values) + 1
            check_size(cells)
            rows.append(
                Row(line, ["" if value is None else str(value).strip() for value in values])
            )
        if any(is_number(cell) for row in rows for cell in row.cells):
            sheets[sheet.title] = rows
    if len(sheets) != 1:
        found = f"{len(sheets)} sheets with numbers" + "".join(
            f", {quoted(name)}" for name in sheets
        )
        raise SpecError("", f"the workbook has {found}; it must have exactly one")
    (rows,) = sheets.values()
    width = max(len(row.cells) for row in rows)
    check_size(width * len(rows))
    return [
        Row(line, cells + [""] * (width - len(cells)) if any(cells) else []) for line, cells in rows
    ]
