"""Time zones, as a suffix of a date or in a column of their own."""

import re
from typing import NamedTuple

import numpy as np

from dacore.datasets.dataset import Numbers
from dacore.datasets.options import Unsettled
from dacore.errors import quoted

# Hours ahead of UTC. CST is North America's; names such as IST have no usual meaning.
_HOURS = {
    "UTC": 0, "UT": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2,
    "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AWST": 8,
    "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "NST": -3.5, "NDT": -2.5, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5,
    "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "HDT": -9,
}  # fmt: skip
_OFFSET = re.compile(r"(?i)(?:UTC?|GMT)?\s?([-+\u2212]?)([0-9]{1,2})(?::?([0-9]{2})|(\.[0-9]+))?")
_REGION = r"[A-Z][a-z]+(?:/[A-Za-z_-]+){1,2}|US/[A-Za-z]+"
_SUFFIX = re.compile(
    r"(.*[0-9]:[0-9.:]+(?: ?[AaPp][Mm])?) ?\(?"
    rf"((?i:UTC?|GMT) ?[-+\u2212][0-9:.]+|(?![AP]M\b)[A-Z]{{2,5}}|{_REGION})\)?"
)
_TITLE = re.compile(r"tz(_cd|_name|_offset)?|time_?zone(_.*)?|(utc|gmt)_?offset")


class Zoned(NamedTuple):
    seconds: Numbers  # on the first row's wall clock
    utc_offset: float


def is_zone_column(word: str, cells: set[str]) -> bool:
    is_known = all(cell in _HOURS or re.match("(UTC|GMT)[-+]", cell) for cell in cells)
    return bool(_TITLE.fullmatch(word) or (is_known and any(len(cell) > 2 for cell in cells)))


def split_zones(texts: list[str]) -> tuple[list[str], list[str] | None]:
    """Without the zones that pandas would drop, or give the wrong sign."""
    if not re.search("[A-Za-z]{2}", "\n".join(texts)):
        return texts, None
    found = [_SUFFIX.fullmatch(text) for text in texts]
    if not any(found):
        return texts, None
    bare = [one[1] if one else text for one, text in zip(found, texts, strict=True)]
    return bare, [one[2] if one else "" for one in found]


def _fixed(zone: str) -> float | None:
    if zone.upper() in _HOURS:
        return 3600.0 * _HOURS[zone.upper()]
    if not (found := _OFFSET.fullmatch(zone)) or int(found[2]) > 14:
        return None
    hours = int(found[2]) + int(found[3] or 0) / 60 + float(found[4] or 0)
    return 3600 * (hours if found[1] in ("", "+") else -hours)


def _in_region(seconds: Numbers, zone: str) -> Numbers | None:
    """The hour that comes twice in autumn is told by the order of the rows."""
    import pandas as pd

    local = pd.to_datetime(seconds, unit="s")
    try:
        universal = local.tz_localize(zone, ambiguous="infer").tz_convert(None)
    except Exception:  # each version of pandas has its own for an unknown zone or time
        return None
    return np.asarray((local - universal).total_seconds())


def with_zones(seconds: Numbers, zones: list[str], lines: Numbers) -> Zoned:
    offsets, names = np.zeros(len(seconds)), np.array(zones)
    for zone in dict.fromkeys(zones):
        rows, is_region = names == zone, re.fullmatch(_REGION, zone)
        found = _in_region(seconds[rows], zone) if is_region else _fixed(zone)
        if found is None and (is_region or not rows.all()):
            problem = f"line {lines[rows][0]}: the zone {quoted(zone)} does not settle the time"
            raise Unsettled(f"{problem}; write each row's offset from UTC in its place, as +02:00")
        offsets[rows] = 0.0 if found is None else found
    return Zoned(seconds - offsets + offsets[0], float(offsets[0]))
