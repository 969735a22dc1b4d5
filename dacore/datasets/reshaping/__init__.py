"""Steps that bring rows of cells into the shape of a plain table: a header, then a row per time.

A step returns None if the rows are not of its kind.
"""

from dacore.datasets.cells import Row
from dacore.datasets.options import Reading
from dacore.datasets.reshaping.across import times_across_header
from dacore.datasets.reshaping.along import times_along_row
from dacore.datasets.reshaping.heads import numbers_above_header, units_in_comment
from dacore.datasets.reshaping.months import months_across_header

_STEPS = (
    units_in_comment,
    numbers_above_header,
    months_across_header,
    times_along_row,
    times_across_header,
)


def reshaped(rows: list[Row], reading: Reading) -> tuple[list[Row], Reading, list[str]]:
    """With the reading that fits the new shape, and a note on each step that was taken."""
    notes = []
    for step in _STEPS:
        if found := step(rows, reading):
            rows, reading, note = found
            notes.append(note)
    return rows, reading, notes
