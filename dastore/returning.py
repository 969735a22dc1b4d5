"""UPDATE ... RETURNING, which SQLite has only from version 3.35.

There a SELECT stands in for it. No other writer can come between the two, as a transaction holds
the whole database.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from dastore.database import AnyRow


def _selecting(update: sa.Update, columns: Sequence[Any]) -> sa.Select[Any]:
    assert update.whereclause is not None
    return sa.select(*columns).where(update.whereclause)


def rows_met(connection: sa.Connection, update: sa.Update, *columns: Any) -> Sequence[AnyRow]:
    """Run it, and return these columns of the rows that it met. It must not change them, and
    its condition must not read the clock."""
    if connection.dialect.name != "sqlite":
        return connection.execute(update.returning(*columns)).all()
    if rows := connection.execute(_selecting(update, columns)).all():
        connection.execute(update)
    return rows


def updated_row(connection: sa.Connection, update: sa.Update, *columns: Any) -> AnyRow:
    """Run it on the one row that it names by its key, and return these columns as they now are."""
    if connection.dialect.name != "sqlite":
        return connection.execute(update.returning(*columns)).one()
    connection.execute(update)
    return connection.execute(_selecting(update, columns)).one()
