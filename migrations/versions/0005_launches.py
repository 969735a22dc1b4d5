"""The launches of programs, and their restart files."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def _required(name: str, kind: Any, *more: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, *more, nullable=False, **options)


def _add_columns() -> None:
    has_launches = _required("has_launches", sa.Boolean(), server_default=sa.false())
    op.add_column("experiments", has_launches)
    op.add_column("workers", _required("programs", sa.Text(), server_default=""))
    op.add_column("runs", sa.Column("awaits", sa.Text()))
    for name in ("waits", "launches_done", "launches_total", "launches_untimed"):
        op.add_column("runs", _required(name, sa.BigInteger(), server_default="0"))
    for name in ("launched_at", "due_at"):
        op.add_column("runs", sa.Column(name, sa.Double()))


def upgrade() -> None:
    _add_columns()
    op.create_table(
        "launches",
        _required(
            "experiment",
            sa.Integer(),
            sa.ForeignKey("experiments.serial", ondelete="CASCADE"),
            primary_key=True,
        ),
        _required("request", sa.Text(), primary_key=True),
        _required("member", sa.Integer(), primary_key=True),
        _required("run", sa.Integer()),
        _required("is_shared", sa.Boolean()),
        _required("program", sa.Text()),
        _required("cycle", sa.BigInteger()),
        _required("task", sa.Text()),
        _required("status", sa.Text()),
        _required("crashes", sa.Integer(), server_default="0"),
        sa.Column("holder", sa.Text()),
        sa.Column("worker", sa.Text()),
        sa.Column("lease_until", sa.Double()),
        sa.Column("started_at", sa.Double()),
        sa.Column("outcome", sa.Text()),
        sa.Column("state", sa.LargeBinary()),
    )
    op.create_index("ix_launches_status", "launches", ["status", "experiment", "run", "member"])
    op.create_index("ix_launches_run", "launches", ["experiment", "run", "cycle"])
    op.create_table(
        "restart_files",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column(
            "experiment", sa.Integer(), sa.ForeignKey("experiments.serial", ondelete="SET NULL")
        ),
        sa.Column("run", sa.Integer()),
        _required("request", sa.Text()),
        _required("data", sa.LargeBinary()),
    )
    op.create_index("ix_restart_files_run", "restart_files", ["experiment", "run"])
    op.create_table(
        "state_files",
        _required(
            "run", sa.Text(), sa.ForeignKey("states.run", ondelete="CASCADE"), primary_key=True
        ),
        _required("name", sa.Text(), sa.ForeignKey("restart_files.name"), primary_key=True),
    )
    op.create_index("ix_state_files_name", "state_files", ["name"])
    if op.get_bind().dialect.name == "postgresql":  # they are compressed already
        op.execute("ALTER TABLE restart_files ALTER COLUMN data SET STORAGE EXTERNAL")
