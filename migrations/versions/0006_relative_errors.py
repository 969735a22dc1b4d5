"""Stored relative errors say that they multiply the observed value, as they did when they ran."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

# Each table's key, and its columns that hold a specification, or a part of one
_DOCUMENTS = {
    "specs": (["experiment"], ["spec", "shared"]),
    "points": (["experiment", "number"], ["own"]),
    "searches": (["experiment", "point"], ["search"]),
}


def _mark(part: Any) -> None:
    if isinstance(part, list):
        for item in part:
            _mark(item)
    elif isinstance(part, dict):
        observations = part.get("observations")
        errors = [observations.get("error")] if isinstance(observations, dict) else []
        swept = part.get("observations.error")
        for error in errors + (swept if isinstance(swept, list) else []):
            if isinstance(error, dict) and error.get("relative") is not None:
                error.setdefault("relative_to", "observed")
        for key in ("cases", "sweep", "document"):
            _mark(part.get(key))


def _is_only_varied(search: dict[str, Any]) -> bool:
    return any(path.startswith("observations.error.relative") for path, *_ in search["dimensions"])


def _migrated(text: str, is_search: bool) -> str:
    document = json.loads(text)
    _mark(document)
    if is_search and _is_only_varied(document):
        observations = document["document"].setdefault("observations", {})
        observations["error"] = (observations.get("error") or {}) | {"relative_to": "observed"}
    return json.dumps(document, separators=(",", ":"))


def upgrade() -> None:
    connection = op.get_bind()
    for name, (keys, columns) in _DOCUMENTS.items():
        table = sa.table(name, *map(sa.column, keys), *(sa.column(one, sa.Text) for one in columns))
        for column in columns:
            places = sa.select(*(table.c[key] for key in keys))
            for place in connection.execute(
                places.where(table.c[column].contains("relative"))
            ).all():
                is_row = sa.and_(
                    *(table.c[key] == one for key, one in zip(keys, place, strict=True))
                )
                text = connection.execute(sa.select(table.c[column]).where(is_row)).scalar_one()
                new = _migrated(text, is_search=name == "searches")
                connection.execute(table.update().where(is_row).values({column: new}))
