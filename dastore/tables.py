"""The schema. Times are seconds since 1970 on the database's clock, which all machines share.

Documents are JSON in text columns, because the order of their keys has meaning.
"""

from typing import Any, Literal, get_args

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
STATUSES: tuple[Status, ...] = get_args(Status)
ACTIVE = "queued", "running"
DELETED = "deleted"  # the status of an experiment that nobody sees, while its rows are removed
# A run that waits for a search cannot be claimed yet. Users see it as queued.
RunStatus = Status | Literal["waiting"]
# A run with a role serves a search: as a trial on one truth, or by choosing the next trials.
TRIAL, CHOICE = "trial", "choice"
LaunchStatus = Literal["waiting", "running", "done", "failed"]
UNFINISHED = "waiting", "running"


class now(FunctionElement[float]):
    type = sa.Double()
    inherit_cache = True


@compiles(now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS double precision)"


def has_passed(connection: sa.Connection, time: sa.Column[float]) -> sa.ColumnElement[bool]:
    """Read the clock once, so that all the statements with this condition meet the same rows."""
    return time < connection.execute(sa.select(now())).scalar_one()


def _required(name: str, kind: Any, *more: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, *more, nullable=False, **options)


def _of_experiment() -> sa.Column[Any]:
    parent = sa.ForeignKey("experiments.serial", ondelete="CASCADE")
    return _required("experiment", sa.Integer, parent, primary_key=True)


metadata = sa.MetaData()

experiments = sa.Table(
    "experiments",
    metadata,
    sa.Column("serial", sa.Integer, primary_key=True),
    _required("id", sa.Text, unique=True),
    _required("owner", sa.Text),
    _required("name", sa.Text),
    _required("models", sa.Text),  # names between spaces
    _required("methods", sa.Text),
    _required("search_text", sa.Text),
    sa.Column("preset", sa.Text),
    sa.Column("idempotency_key", sa.Text),
    _required("request_hash", sa.Text),
    _required("status", sa.Text, index=True),
    # Counts of runs. Those with a role count only while they are queued or running.
    *(_required(status, sa.Integer, default=0) for status in STATUSES),
    _required("revision", sa.Integer, default=0),  # rises whenever the summary may change
    sa.Column("seconds_per_run", sa.Double),
    _required("served_at", sa.Double),
    _required("created_at", sa.Double),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double),
    _required("total", sa.Integer, server_default="0"),  # of the runs that are scored
    _required("trial_runs", sa.Integer, server_default="0"),
    _required("trial_runs_ended", sa.Integer, server_default="0"),
    sa.Column("continues", sa.Text, index=True),  # the id of the run that it goes on from
    _required("has_launches", sa.Boolean, server_default=sa.false()),
    _required("has_leftovers", sa.Boolean, server_default=sa.false(), index=True),  # see `removal`
    sa.UniqueConstraint("owner", "idempotency_key"),
    sqlite_autoincrement=True,  # a worker's late write must never meet a reused serial
)

specs = sa.Table(
    "specs",
    metadata,
    _of_experiment(),
    _required("submitted", sa.Text),
    _required("spec", sa.Text),
    _required("shared", sa.Text),
)

points = sa.Table(
    "points",
    metadata,
    _of_experiment(),
    _required("number", sa.Integer, primary_key=True),
    _required("case_number", sa.Integer),
    _required("label", sa.Text),
    _required("parameters", sa.Text),
    _required("own", sa.Text),  # what its specification adds to specs.shared
)

runs = sa.Table(
    "runs",
    metadata,
    _of_experiment(),
    _required("number", sa.Integer, primary_key=True),
    _required("point", sa.Integer),
    _required("repeat", sa.Integer),
    _required("status", sa.Text),
    _required("attempt", sa.Integer, server_default="0"),  # fences every write by a worker
    _required("crashes", sa.Integer, server_default="0"),
    _required("progress", sa.Double, server_default="0"),
    _required("chunks", sa.Integer, server_default="0"),
    sa.Column("worker", sa.Text),
    sa.Column("lease_until", sa.Double),
    sa.Column("finished_at", sa.Double),
    sa.Column("error", sa.Text),
    sa.Column("summary", sa.Text),
    sa.Column("role", sa.Text),
    sa.Column("trial", sa.Integer),  # its place in the batch
    sa.Column("activity", sa.Text),  # while it runs, what keeps it from its cycles
    _required("has_state", sa.Boolean, server_default=sa.false()),
    # Of a run with programs
    sa.Column("awaits", sa.Text),  # its latest request
    _required("waits", sa.BigInteger, server_default="0"),  # each ends an attempt
    _required("launches_done", sa.BigInteger, server_default="0"),  # before that request
    _required("launches_total", sa.BigInteger, server_default="0"),
    _required("launches_untimed", sa.BigInteger, server_default="0"),  # done before `launched_at`
    sa.Column("launched_at", sa.Double),  # its first launch, or the first after a retry
    sa.Column("due_at", sa.Double),
    sa.Index("ix_runs_status", "status", "experiment", "number"),
)

searches = sa.Table(
    "searches",
    metadata,
    _of_experiment(),
    _required("point", sa.Integer, primary_key=True),
    _required("search", sa.Text),
    _required("trials", sa.Text),  # of the batches that have ended
    _required("asked", sa.Text),  # the values of the batch under way
    _required("first_run", sa.Integer),  # that batch's runs, and then its choice, have the
    _required("last_run", sa.Integer),  # numbers from the one to the other
    sa.Column("tuned", sa.Text),
)

chunks = sa.Table(
    "chunks",
    metadata,
    _of_experiment(),
    _required("run", sa.Integer, primary_key=True),
    _required("number", sa.Integer, primary_key=True),
    _required("data", sa.LargeBinary),
)

checkpoints = sa.Table(
    "checkpoints",
    metadata,
    _of_experiment(),
    _required("run", sa.Integer, primary_key=True),
    _required("code", sa.Text),  # only the same code may resume from it
    _required("data", sa.LargeBinary),
)

# States along a long run, from which a replay starts
waypoints = sa.Table(
    "waypoints",
    metadata,
    _of_experiment(),
    _required("run", sa.Integer, primary_key=True),
    _required("cycle", sa.BigInteger, primary_key=True),  # of the run's own
    _required("format", sa.Integer),  # as of a saved state
    _required("data", sa.LargeBinary),
)

# What `resume` goes on from. A state stays for as long as any experiment uses it: the one that
# left it, or one that continues it, and so needs it for a retry or a replay.
states = sa.Table(
    "states",
    metadata,
    sa.Column("run", sa.Text, primary_key=True),  # its id
    _required("data", sa.LargeBinary),
)

state_uses = sa.Table(
    "state_uses",
    metadata,
    _of_experiment(),
    _required("run", sa.Text, sa.ForeignKey("states.run"), primary_key=True, index=True),
)

launches = sa.Table(
    "launches",
    metadata,
    _of_experiment(),
    _required("request", sa.Text, primary_key=True),
    _required("member", sa.Integer, primary_key=True),
    _required("run", sa.Integer),  # the first that asked for it
    _required("is_shared", sa.Boolean),
    _required("program", sa.Text),
    _required("cycle", sa.BigInteger),
    _required("task", sa.Text),
    _required("status", sa.Text),
    _required("crashes", sa.Integer, server_default="0"),
    sa.Column("holder", sa.Text),
    sa.Column("worker", sa.Text),
    sa.Column("lease_until", sa.Double),
    sa.Column("started_at", sa.Double),
    sa.Column("outcome", sa.Text),
    sa.Column("state", sa.LargeBinary),  # at its start, and once it is done at its end
    sa.Index("ix_launches_status", "status", "experiment", "run", "member"),
    sa.Index("ix_launches_run", "experiment", "run", "cycle"),
)

# A file stays while its run needs it, and for as long as any saved state has it.
restart_files = sa.Table(
    "restart_files",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("experiment", sa.Integer, sa.ForeignKey("experiments.serial", ondelete="SET NULL")),
    sa.Column("run", sa.Integer),  # null if the runs of a study share it
    _required("request", sa.Text),
    _required("data", sa.LargeBinary),
    sa.Index("ix_restart_files_run", "experiment", "run"),
)

state_files = sa.Table(
    "state_files",
    metadata,
    _required("run", sa.Text, sa.ForeignKey("states.run", ondelete="CASCADE"), primary_key=True),
    _required("name", sa.Text, sa.ForeignKey("restart_files.name"), primary_key=True, index=True),
)

overviews = sa.Table(
    "overviews",
    metadata,
    _of_experiment(),
    _required("run", sa.Integer, primary_key=True),
    _required("code", sa.Text),  # that drew it
    _required("figures", sa.Text),
)

datasets = sa.Table(
    "datasets",
    metadata,
    sa.Column("serial", sa.Integer, primary_key=True),
    _required("id", sa.Text, unique=True),
    _required("owner", sa.Text),
    _required("name", sa.Text),
    _required("digest", sa.Text, index=True),
    _required("created_at", sa.Double),
    sa.Column("deleted_at", sa.Double),
    _required("understood", sa.Text),
    _required("data", sa.LargeBinary),
)

dataset_uses = sa.Table(
    "dataset_uses",
    metadata,
    _of_experiment(),
    _required("dataset", sa.Text, sa.ForeignKey("datasets.id"), primary_key=True),
)

estimates = sa.Table(
    "estimates",
    metadata,
    sa.Column("key", sa.Text, primary_key=True),
    _required("created_at", sa.Double),
    _required("data", sa.LargeBinary),
)

owners = sa.Table(
    "owners",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    _required("served_at", sa.Double),
)

tokens = sa.Table(
    "tokens",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _required("owner", sa.Text),
    _required("digest", sa.Text, unique=True),
    _required("admin", sa.Boolean),
    _required("created_at", sa.Double),
    sa.Column("revoked_at", sa.Double),
)

workers = sa.Table(
    "workers",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    _required("seen_at", sa.Double),
    _required("programs", sa.Text, server_default=""),  # names between spaces
)
