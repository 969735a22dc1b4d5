"""DART's ASCII obs_seq files, for one-dimensional models. One without copies is a network."""

import re
from typing import NoReturn

import numpy as np

from dacore.datasets.dataset import CIRCLE, INDEX, NO_NAME, Dataset, check_size
from dacore.datasets.numbers import is_number, to_float
from dacore.errors import SpecError, quoted

_MISSING = -888888.0
_FIRST_REJECTED_QC = 4  # DART's own default is to assimilate an incoming QC of up to 3


def is_obs_sequence(text: str) -> bool:
    return text[:1000].lstrip().casefold().startswith("obs_sequence")


class _Lines:
    def __init__(self, text: str) -> None:
        numbered = ((n, line.strip()) for n, line in enumerate(text.split("\n"), 1))
        self.rest = iter([(n, line) for n, line in numbered if line])
        self.line = 0

    def fail(self, problem: str) -> NoReturn:
        raise SpecError("", f"line {self.line}: {problem}")

    def text(self) -> str:
        self.line, text = next(self.rest, (self.line, ""))
        return text or self.fail("the file ends early; copy it again, whole")

    def match(self, pattern: str, expected: str) -> tuple[str, ...]:
        text = self.text()
        if match := re.fullmatch(pattern, text[:500], re.IGNORECASE):
            return match.groups()
        self.fail(f"expected {expected}, not {quoted(text)}")

    def number(self, expected: str) -> float:
        text = self.text()
        if not is_number(text) and text.casefold() != "nan":
            self.fail(f"expected {expected}, not {quoted(text)}")
        return np.nan if to_float(text) == _MISSING else to_float(text)


def _copy(lines: _Lines, names: list[str], word: str) -> int | None:
    found = [i for i, name in enumerate(names) if word in name.casefold()]
    if len(found) > 1:
        lines.fail(f"{len(found)} copies are named '{word}'; keep one")
    return found[0] if found else None


def read_obs_sequence(text: str) -> Dataset:
    lines, count = _Lines(text), "([0-9]{1,9})"
    lines.text()
    lines.match("obs_(kind|type)_definitions", "obs_type_definitions")
    defined = range(int(lines.match(count, "the number of kinds")[0]))
    pairs = [lines.match(rf"{count}\s+(\S+)", "a kind's number and name") for _ in defined]
    kinds = {pair[0]: pair[1] for pair in pairs}
    copies, qcs = map(int, lines.match(rf"num_copies:\s*{count}\s+num_qc:\s*{count}", "num_copies"))
    total = int(lines.match(rf"num_obs:\s*{count}\s.*", "num_obs")[0])
    check_size(total)
    names = [lines.text() for _ in range(copies + qcs)]
    value, truth = (
        _copy(lines, names[:copies], "observation"),
        _copy(lines, names[:copies], "truth"),
    )
    if value is None and copies:
        lines.fail("no copy holds observations; use the obs_seq.out that perfect_model_obs writes")
    incoming = [i for i in range(copies, len(names)) if "dart" not in names[i].casefold()]
    lines.match("first:.*", "first: and last:")
    records, rejected = [], 0
    for _ in range(total):
        lines.match(r"OBS\s*[0-9]+", "OBS and its number")
        line, numbers = lines.line, [lines.number(f"a value of {quoted(name)}") for name in names]
        lines.text()
        lines.match("obdef", "obdef")
        lines.match("loc1d", "loc1d, as only one-dimensional locations are read")
        position, place = lines.number("a location"), CIRCLE
        lines.match("kind", "kind")
        kind = lines.match("(-?[0-9]{1,9})", "a kind")[0]
        if int(kind) < 0:
            position, place = -int(kind) - 1, INDEX
        elif kinds.get(kind, "").upper() != "RAW_STATE_VARIABLE":
            problem = f"observations of kind {quoted(kinds.get(kind, kind))} are not supported"
            lines.fail(f"{problem}; keep identity and RAW_STATE_VARIABLE observations")
        seconds, days = map(int, lines.match(rf"{count}\s+{count}", "seconds and days"))
        variance = lines.number("an error variance")
        seen = np.nan if value is None else numbers[value]
        if value is not None and incoming and numbers[incoming[0]] >= _FIRST_REJECTED_QC:
            seen, rejected = np.nan, rejected + 1
        true = np.nan if truth is None else numbers[truth]
        records.append((line, seconds + 86400 * days, place, position, seen, variance, true))
    if more := next(lines.rest, None):
        lines.line = more[0]
        lines.fail(f"more follows the {total} observations that num_obs announces; correct it")
    line_of, when, places, positions, values, variances, truths = np.reshape(records, (-1, 7)).T
    return Dataset(
        "DART obs_seq", "seconds", [], line_of.astype(np.int64), when, np.full(total, NO_NAME),
        places.astype(np.int64), positions, values,
        np.copysign(np.sqrt(np.abs(variances)), variances), truths,
        int(np.isnan(values).sum()) if copies else 0,
        [f"{rejected} observation(s) with a QC above 3 count as missing"] if rejected else [],
        is_network=not copies,
    )  # fmt: skip
