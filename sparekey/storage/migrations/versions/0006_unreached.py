"""The list of those who are locked out and unreached, and how a job's list was read.

A worker fills the list, since that takes the accounts' store.
"""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "unreached",
        sa.Column("account_id", sa.Text(), primary_key=True),
        sa.Column("job_id", sa.Text(), primary_key=True),
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("address", sa.Text()),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("reply", sa.Text()),
    )
    op.create_index("ix_unreached_job", "unreached", ["job_id", "reason", "username"])
    op.create_table(
        "unreached_counts",
        sa.Column("job_id", sa.Text(), primary_key=True),
        sa.Column("reason", sa.Text(), primary_key=True),
        sa.Column("people", sa.Integer(), nullable=False),
    )
    op.add_column("bulk_jobs", sa.Column("reading", sa.JSON(none_as_null=True)))
