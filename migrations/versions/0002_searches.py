"""Searches, with the runs that serve them; and the first figures of long runs."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for name in ("total", "trial_runs", "trial_runs_ended"):
        op.add_column(
            "experiments", sa.Column(name, sa.Integer(), server_default="0", nullable=False)
        )
    op.execute("UPDATE experiments SET total = queued + running + succeeded + failed + cancelled")
    op.add_column("runs", sa.Column("role", sa.Text(), nullable=True))
    op.add_column("runs", sa.Column("trial", sa.Integer(), nullable=True))
    op.create_table(
        "searches",
        sa.Column("experiment", sa.Integer(), nullable=False),
        sa.Column("point", sa.Integer(), nullable=False),
        sa.Column("search", sa.Text(), nullable=False),
        sa.Column("trials", sa.Text(), nullable=False),
        sa.Column("asked", sa.Text(), nullable=False),
        sa.Column("first_run", sa.Integer(), nullable=False),
        sa.Column("last_run", sa.Integer(), nullable=False),
        sa.Column("tuned", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["experiment"], ["experiments.serial"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("experiment", "point"),
    )
    op.create_table(
        "overviews",
        sa.Column("experiment", sa.Integer(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("figures", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["experiment"], ["experiments.serial"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("experiment", "run"),
    )
