"""What a running run is held up by, such as the compiler."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("runs", sa.Column("activity", sa.Text(), nullable=True))
