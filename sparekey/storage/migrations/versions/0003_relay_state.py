"""Refusals and bounces, more of jobs and links, unproven addresses, and the state that workers share."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("outbox", sa.Column("refusal", sa.Text()))
    op.add_column("outbox", sa.Column("refusals", sa.Integer()))
    op.add_column("bulk_jobs", sa.Column("problem", sa.Text()))
    op.add_column("bulk_jobs", sa.Column("headers", sa.JSON(none_as_null=True)))
    op.add_column("sessions", sa.Column("details", sa.JSON(none_as_null=True)))
    op.create_table("unproven", sa.Column("account_id", sa.Text(), primary_key=True))
    op.execute(
        "INSERT INTO unproven SELECT DISTINCT account_id FROM registrations "
        "WHERE account_id IS NOT NULL AND NOT invited"
    )
    op.create_index("ix_outbox_message_id", "outbox", ["message_id"])
    op.create_table(
        "shared_state",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("value", sa.Text(), nullable=False),
    )
