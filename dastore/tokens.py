"""Who is asking. Tokens are long and random, so a plain hash is enough to store them by."""

import hashlib
import re
import secrets
from typing import Any, NamedTuple

import sqlalchemy as sa

from dastore.database import Database
from dastore.errors import Forbidden, NotFound, SetupError
from dastore.tables import now, tokens


class User(NamedTuple):
    name: str
    admin: bool

    def require_owner(self, owner: str) -> None:
        if not self.admin and owner != self.name:
            raise Forbidden(f"this belongs to {owner}; only they or an admin can change it")


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def create(database: Database, owner: str, admin: bool = False) -> str:
    if not re.fullmatch(r"\w[\w.@ -]{0,63}", owner):
        raise SetupError("a user's name is up to 64 letters, digits, spaces or any of . @ _ -")
    public = secrets.token_hex(4)
    token = f"dalab_{public}_{secrets.token_urlsafe(32)}"
    row = {"id": public, "owner": owner, "digest": _digest(token), "admin": admin}
    with database.write() as connection:
        connection.execute(tokens.insert().values(created_at=now(), **row))
    return token


def listing(database: Database) -> list[dict[str, Any]]:
    shown = [column for column in tokens.c if column.name != "digest"]
    with database.read() as connection:
        rows = connection.execute(sa.select(*shown).order_by(tokens.c.created_at))
        return [row._asdict() for row in rows]


def revoke(database: Database, id_or_owner: str) -> int:
    named = (tokens.c.id == id_or_owner) | (tokens.c.owner == id_or_owner)
    with database.write() as connection:
        update = tokens.update().where(named, tokens.c.revoked_at.is_(None))
        count = connection.execute(update.values(revoked_at=now())).rowcount
    if not count:
        raise NotFound(f"no live token has the id or user {id_or_owner!r}; see `dalab token list`")
    return count


_LIVE = sa.select(tokens.c.owner, tokens.c.admin).where(
    tokens.c.digest == sa.bindparam("digest"), tokens.c.revoked_at.is_(None)
)
_ANY = sa.select(tokens.c.id).limit(1)


def identify(database: Database, token: str) -> User | None:
    with database.read() as connection:
        row = connection.execute(_LIVE, {"digest": _digest(token)}).first()
    return User(*row) if row else None


def were_ever_issued(database: Database) -> bool:
    with database.read() as connection:
        return connection.execute(_ANY).first() is not None
