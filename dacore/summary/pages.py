"""A part of a large summary: some of its rows, in some order, with some of their columns."""

import json
from collections.abc import Sequence
from typing import Any

from dacore.errors import SpecError, quoted, suggest
from dacore.summary.ranking import Row, score_in
from dacore.summary.tables import SCORES

_ALWAYS = "label", "parameters", "point"
# A study may lack these, or not have them yet.
_OPTIONAL = {
    *(name + end for name in SCORES for end in ("", "_ci", "_se", "_median", "_undiverged")),
    *("group", "problem", "settings", "chosen_by", "tuned", "tuning", "estimates", "start"),
    *("innovation", "effective_size", "outliers", "outside_domain", "unconverged_share"),
    *("observation_impact.estimated", "denial", "dfs", "lyapunov.dimension"),
}


def _at(row: Row, path: str) -> Any:
    """A swept value, a column, or a part of a column such as estimates.k.mean."""
    if path in row["parameters"]:
        return row["parameters"][path]
    return score_in(row, path) if path in SCORES else _inside(row, path)


def _inside(section: Any, path: str) -> Any:
    """Keys may hold dots themselves."""
    if not isinstance(section, dict) or path in section:
        return section.get(path) if isinstance(section, dict) else None
    key = next((key for key in section if path.startswith(f"{key}.")), None)
    return None if key is None else _inside(section[key], path[len(key) + 1 :])


def _require(rows: Sequence[Row], path: str, field: str) -> None:
    if path in _OPTIONAL or any(path in row or _at(row, path) is not None for row in rows):
        return
    if any(row["succeeded"] for row in rows):
        known = dict.fromkeys(key for row in rows for key in (*row["parameters"], *row))
        raise SpecError(field, f"no row has {quoted(path)}; {suggest(path, known)}")


def _comparable(value: Any) -> tuple[bool, Any]:
    is_text = not isinstance(value, int | float)
    return is_text, json.dumps(value) if isinstance(value, list | dict) else value


def in_order(rows: Sequence[Row], sort: str | None) -> Sequence[Row]:
    """By that column, or falling if it begins with a minus. Rows without a value come last."""
    if not sort:
        return rows
    _require(rows, path := sort.removeprefix("-"), "sort")
    pairs = [(_at(row, path), row) for row in rows]
    known = [pair for pair in pairs if pair[0] is not None]
    known.sort(key=lambda pair: _comparable(pair[0]), reverse=sort != path)
    return [row for _, row in known] + [row for value, row in pairs if value is None]


def with_columns(rows: Sequence[Row], columns: Sequence[str], whole: Sequence[Row]) -> list[Row]:
    """Of the `whole` summary. Each row also keeps what tells it from the others."""
    for path in columns:
        _require(whole, path, "column")

    def chosen(row: Row) -> Row:
        found = ((path, _at(row, path)) for path in columns if path not in row["parameters"])
        kept = {path: value for path, value in found if value is not None or path in row}
        return {key: row[key] for key in _ALWAYS} | kept

    return list(map(chosen, rows))
