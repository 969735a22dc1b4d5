"""Lines at the top that would pass for the header, or for data."""

from collections import Counter

from dacore.datasets.cells import Row
from dacore.datasets.headers import count_data, is_comment, looks_like_units, uncommented, width_of
from dacore.datasets.options import Reading
from dacore.datasets.reshaping.base import Reshaped, leading
from dacore.datasets.titles import CLOCKS, is_timelike, keyword

_MOST_ABOVE = 20


def units_in_comment(rows: list[Row], reading: Reading) -> Reshaped | None:
    """Two comments just above the data, as wide as those: the names, and then their units."""
    at, body = next(leading(rows), (0, rows[0]))
    if at < 2 or not count_data(body):
        return None
    names, units = map(uncommented, rows[at - 2 : at])
    if not width_of(names) == width_of(units) == len(body.cells) > 1 or count_data(names):
        return None
    if looks_like_units(names) and len({*names.cells}) < len(names.cells):
        return None
    if not looks_like_units(units) or {*reading.titles} & ({*units.cells} - {*names.cells}):
        return None
    note = f"line {units.line} was taken as a row of units, and left out"
    return Reshaped([names, *rows[at:]], reading, note)


def numbers_above_header(rows: list[Row], reading: Reading) -> Reshaped | None:
    """Such as a station's latitude and height. The header must name a clock."""
    plain = [row for _, row in leading(rows)]
    width = Counter(map(width_of, plain[::-1])).most_common(1)[0][0] if plain else 0
    for count, row in enumerate(plain[:_MOST_ABOVE]):
        if width_of(row) == width > 1 and not count_data(row):
            words, above = list(map(keyword, row.cells)), plain[:count]
            has_clock = any(word in CLOCKS or is_timelike(word) for word in words)
            is_short = count <= 1 or all(width_of(one) < width for one in above)
            if not (
                has_clock and is_short and any(count_data(one) == width_of(one) for one in above)
            ):
                return None
            kept = [one for one in rows if one.line >= row.line or is_comment(one)]
            return Reshaped(kept, reading, f"{count} line(s) above the header were left out")
    return None
