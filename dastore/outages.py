"""Telling an outage of the database, which passes, from a faulty statement, which does not."""

import errno
import sqlite3

import sqlalchemy as sa

from dastore.errors import DiskFull

# The database is out of reach, busy or full: worth trying again.
UNAVAILABLE = (
    sa.exc.OperationalError,
    sa.exc.InterfaceError,
    sa.exc.InternalError,
    sa.exc.TimeoutError,
    DiskFull,
)
FULL = "the server's disk is full; delete experiments, or ask its admin to run `dalab prune`"
_SQLITE_BUSY = {sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL}
_SQLITE_OUTAGES = _SQLITE_BUSY | {
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_PERM,
}
# Of the connection, conflicts, resources, an operator, the system, a timeout, a standby, a lock
_POSTGRESQL_OUTAGES = "08", "40", "53", "57", "58", "25P03", "25006", "55P03"
_NO_CONNECTIONS = "too many clients", "too many connections", "slots are reserved", "no more conn"


def _cause(error: BaseException) -> BaseException:
    return getattr(error, "orig", None) or error


def _sqlite_code(error: BaseException) -> int | None:
    code: int | None = getattr(_cause(error), "sqlite_errorcode", None)
    return code and code & 0xFF


def as_fault(error: BaseException | None) -> Exception | None:
    """The drivers give some faulty statements the class of an outage. This is another for those."""
    if not isinstance(error, sa.exc.OperationalError | sa.exc.InternalError):
        return None
    code, state = _sqlite_code(error), getattr(error.orig, "sqlstate", None)
    if (code and code not in _SQLITE_OUTAGES) or (
        state and not state.startswith(_POSTGRESQL_OUTAGES)
    ):
        return sa.exc.ProgrammingError(error.statement, None, _cause(error))
    return None


def is_full(error: BaseException) -> bool:
    cause = _cause(error)
    return (
        isinstance(cause, DiskFull)
        or getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        or getattr(cause, "sqlstate", None) == "53100"
        or _sqlite_code(cause) == sqlite3.SQLITE_FULL
    )


def may_be_full(error: BaseException) -> bool:
    """SQLite reports a quota as any other error of the disk."""
    return is_full(error) or _sqlite_code(error) == sqlite3.SQLITE_IOERR


def explained(error: BaseException) -> str:
    """For a user, who cannot see the log."""
    if is_full(error):
        return FULL
    if any(words in str(_cause(error)) for words in _NO_CONNECTIONS):
        remedy = "its admin must start fewer workers, or put pgbouncer before it"
        return f"the server's database has no connection to spare; {remedy}"
    if isinstance(error, sa.exc.TimeoutError) or _sqlite_code(error) in _SQLITE_BUSY:
        return "the server's database is busy; try again later"
    if _sqlite_code(error):
        return "the server cannot use its database's file; its admin must check the disk and quota"
    return "the server's database is unreachable; try again later"
