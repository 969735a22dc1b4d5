"""The states from which runs are continued."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("experiments", sa.Column("continues", sa.Text(), nullable=True))
    op.create_index("ix_experiments_continues", "experiments", ["continues"])
    op.add_column(
        "runs", sa.Column("has_state", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.create_table(
        "states",
        sa.Column("run", sa.Text(), primary_key=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "state_uses",
        sa.Column(
            "experiment",
            sa.Integer(),
            sa.ForeignKey("experiments.serial", ondelete="CASCADE"),
            primary_key=True,
        ),
        sa.Column("run", sa.Text(), sa.ForeignKey("states.run"), primary_key=True),
    )
    op.create_index("ix_state_uses_run", "state_uses", ["run"])
