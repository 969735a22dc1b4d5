"""From delimited text or a workbook to rows of cells."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from dacore.datasets.dataset import check_size
from dacore.datasets.numbers import UNCALCULATED, is_number
from dacore.datasets.options import Column, Unsettled
from dacore.errors import SpecError, quoted, suggest
from dacore.text import without_fence

SEPARATORS = {"tabs": "\t", "semicolons": ";", "bars": "|", "commas": ",", "spaces": " "}
MAX_UNPACKED = 200 * 2**20
_LAST_ROW = 2**20  # of any spreadsheet
_SAMPLED = 2000  # characters of a line, for finding the separator
_FROM_FULL_WIDTH = {ord(sign) + 0xFEE0: sign for sign in "+-.0123456789"}
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]


def _separator(lines: list[str]) -> str:
    sample = [line[:_SAMPLED] for line in lines if line.strip() and line.lstrip()[0] != "#"][-200:]
    sample = [re.sub(r'"[^"]*"', "0", line) for line in sample if re.search("[0-9]", line)]
    for separator in "\t;|,":
        holding = [line for line in sample if separator in line]
        is_last = holding and separator in sample[-1] and (len(sample) < 3 or len(holding) > 1)
        if 2 * len(holding) > len(sample) or is_last:
            if separator == "\t" and _mixes_tabs_and_spaces(lines, holding[-1]):
                return " "
            return " " if separator == "," and all(map(_has_spaced_numbers, holding)) else separator
    return " "


def _mixes_tabs_and_spaces(lines: list[str], last: str) -> bool:
    """Then a header has as many words as that row has numbers, and fewer tabs."""
    words = last.split()
    if len(words) <= len(last.split("\t")) or not all(map(is_number, words)):
        return False
    headers = (line[:_SAMPLED].split() for line in lines[:200] if re.search("[A-Za-z]{2}", line))
    return any(len(header) == len(words) for header in headers) and not any(
        re.search("[A-Za-z]{2}", line) and line.count("\t") == last.count("\t")
        for line in lines[:200]
    )


def _has_spaced_numbers(line: str) -> bool:
    """As in `0,08 1,5`, where commas are decimal marks."""
    words = line.split()
    is_whole = (word.count(",") <= 1 or re.search(r",[0-9]{3},[0-9]{3}", word) for word in words)
    is_plain = (not re.search(r",\D|,$|^,|[:/].*,|[0-9]-.*,|[A-Za-z].*,", word) for word in words)
    return len(words) > 1 and all(is_whole) and all(is_plain)


def _words(line: str) -> list[str]:
    return [a or b.strip('"') for a, b in _WORD.findall(line)] if '"' in line else line.split()


def text_rows(text: str, skipped: int = 0) -> tuple[list[Row], str]:
    """The rows, and a name for what separates their cells."""
    text = text if text.isascii() else text.translate(_FROM_FULL_WIDTH)
    lines = without_fence(text).split("\n")
    lines[:skipped] = [""] * min(skipped, len(lines))
    declared = re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0], re.IGNORECASE)
    separator = declared[1] if declared else _separator(lines)
    check_size(len(lines) + (0 if separator == " " else text.count(separator)))
    if declared:
        lines[0] = ""
    if separator == " ":
        rows = [Row(number, _words(line)) for number, line in enumerate(lines, 1)]
        check_size(sum(len(row.cells) for row in rows))
        return rows, "spaces"
    # A quote in a comment must not swallow the lines that follow.
    ended = (line.replace('"', "") + "\n" if line[:1] == "#" else line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise SpecError("", f"line {reader.line_num}: {error}; check the quotes") from None
    return rows, next(name for name, mark in SEPARATORS.items() if mark == separator)


def archived_names(content: bytes) -> list[str]:
    entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
    if sum(entry.file_size for entry in entries) > MAX_UNPACKED:
        raise SpecError(
            "", f"the file unpacks to over {MAX_UNPACKED >> 20} MB; split it, or save it as CSV"
        )
    return [entry.filename for entry in entries]


def _chosen(titles: list[str], sheet: Column) -> list[str]:
    if isinstance(sheet, int):
        chosen = [str(sheet)] if str(sheet) in titles else titles[sheet : sheet + 1]
    else:
        chosen = [title for title in titles if title.strip().casefold() == sheet.strip().casefold()]
    if not chosen:
        raise SpecError(
            "", f"the workbook has no `sheet` {quoted(sheet)}; {suggest(sheet, titles)}"
        )
    return chosen


def _workbook(content: bytes, *, as_formulas: bool = False) -> Any:
    import openpyxl

    archived_names(content)
    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not as_formulas)


def sheet_titles(content: bytes) -> list[str]:
    return [one.title for one in _workbook(content).worksheets]


def _has_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in sheets)


def _values(sheet: Any, formulas: Any) -> Iterator[Sequence[Any]]:
    """A program that writes a formula without computing it leaves no value there."""
    sheet.reset_dimensions()  # other programs write them wrongly
    if formulas is None:
        yield from sheet.iter_rows(values_only=True)
        return
    formulas.reset_dimensions()
    for cached, written in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            UNCALCULATED
            if (own.data_type, one.data_type, one.value) == ("f", "n", None)
            else one.value
            for one, own in zip(cached, written, strict=True)
        ]


def workbook_rows(content: bytes, sheet: Column | None = None) -> list[Row]:
    book = _workbook(content)
    titles = [one.title for one in book.worksheets]
    formulas = _workbook(content, as_formulas=True) if _has_formulas(content) else None
    sheets: dict[str, list[Row]] = {}
    cells = 0
    for title in titles if sheet is None else _chosen(titles, sheet):
        rows = []
        for line, values in enumerate(_values(book[title], formulas and formulas[title]), 1):
            cells += len(values)
            check_size(cells)
            if line > _LAST_ROW:
                raise SpecError("", f"the workbook has a row past {_LAST_ROW:,}; save it again")
            if any(one is not None for one in values):
                rows.append(Row(line, ["" if one is None else str(one).strip() for one in values]))
        if any(is_number(cell) or cell == UNCALCULATED for row in rows for cell in row.cells):
            sheets[title] = rows
    if not sheets:
        raise SpecError(
            "", "the workbook has no sheet with numbers; check that it is the right one"
        )
    if len(sheets) > 1:
        found = ", ".join(map(quoted, list(sheets)[:20]))
        raise Unsettled(f"the workbook has numbers in the sheets {found}; name one as `sheet`")
    (rows,) = sheets.values()
    width = max(len(row.cells) for row in rows)
    if width * len(rows) > max(20 * cells, 100_000):
        line = next(row.line for row in rows if len(row.cells) == width)
        raise SpecError("", f"line {line} has a cell far off, in column {width}; clear it")
    check_size(width * len(rows))
    return [
        Row(line, cells + [""] * (width - len(cells)) if any(cells) else []) for line, cells in rows
    ]
