"""States for replays, and the mark of an experiment that has rows to be removed."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    mark: sa.Column[bool] = sa.Column(
        "has_leftovers", sa.Boolean(), nullable=False, server_default=sa.false()
    )
    op.add_column("experiments", mark)
    op.create_index("ix_experiments_has_leftovers", "experiments", ["has_leftovers"])
    parent = sa.ForeignKey("experiments.serial", ondelete="CASCADE")
    op.create_table(
        "waypoints",
        sa.Column("experiment", sa.Integer(), parent, primary_key=True),
        sa.Column("run", sa.Integer(), primary_key=True),
        sa.Column("cycle", sa.BigInteger(), primary_key=True),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
