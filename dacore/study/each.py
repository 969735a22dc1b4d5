"""A sweep over every group of a file, as in `sweep: {observations.where.region: each}`."""

from typing import Any

from dacore.datasets.groups import EACH
from dacore.errors import SpecError, within
from dacore.experiment.context import Context
from dacore.experiment.data import ReadingKeys
from dacore.experiment.observations import ObservationSpec
from dacore.spec.base import validate
from dacore.spec.layout import Layout
from dacore.spec.merging import Document, merge

_PREFIX = "observations.where."


def _as_written(value: str) -> str | int:
    return (
        int(value) if value.isdecimal() and len(value) < 15 and str(int(value)) == value else value
    )


def _groups(document: Document, columns: list[str], context: Context) -> list[list[str]]:
    """The combinations of their values that the file has."""
    given = document.get("observations")
    keys = {*ReadingKeys.model_fields, "clock", "table"}
    with within("observations"):
        own = {k: v for k, v in given.items() if k in keys} if isinstance(given, dict) else {}
        section = validate(ObservationSpec, own)
        if not (source := section.opened(context.open_data)):
            raise SpecError("file", f"is required for a sweep over `{EACH}` group")
        reading, found = section.reading(Layout(("x",), 1))._replace(names=()), [list[str]()]
        fixed = tuple(one for one in reading.where if one[0] not in columns)
        for column in columns:
            with within(section.source or ""):
                found = [
                    [*earlier, value]
                    for earlier in found
                    for where in [(*fixed, *zip(columns, zip(earlier), strict=False))]
                    for value in source.groups(column, reading._replace(where=where))
                ]
    return found


def _with_groups(part: Any, document: Document, context: Context) -> Any:
    sweep = part.get("sweep") if isinstance(part, dict) else None
    if not isinstance(sweep, dict):
        return part
    paths = [k for k, v in sweep.items() if str(k).startswith(_PREFIX) and v in (EACH, [EACH])]
    if not paths:
        return part
    columns = [path.removeprefix(_PREFIX) for path in paths]
    rows = [list(map(_as_written, row)) for row in _groups(document, columns, context)]
    if any(mark in column for column in columns for mark in ".,"):  # which a path cannot hold
        fixed = document["observations"].get("where") or {}
        axis: Document = {
            _PREFIX[:-1]: [fixed | dict(zip(columns, row, strict=True)) for row in rows]
        }
    else:
        axis = {", ".join(paths): rows if len(paths) > 1 else [value for (value,) in rows]}
    return part | {"sweep": axis | {key: one for key, one in sweep.items() if key not in paths}}


def with_each_group(document: Document, context: Context) -> Document:
    """With the values in place of `each`, so that a stored study keeps its meaning."""
    document = dict(_with_groups(document, document, context))
    if not isinstance(cases := document.get("cases"), list):
        return document
    own = (
        {"observations": case.get("observations", {})} if isinstance(case, dict) else {}
        for case in cases
    )
    base = {"observations": document.get("observations", {})}
    return document | {
        "cases": [
            _with_groups(case, merge(base, keys), context)
            for case, keys in zip(cases, own, strict=True)
        ]
    }
