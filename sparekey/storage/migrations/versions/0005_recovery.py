"""Recovery addresses, saved recovery codes, and what a forced job distrusts."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "recovery_addresses",
        sa.Column("account_id", sa.Text(), primary_key=True),
        sa.Column("by_admin", sa.Boolean(), primary_key=True),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("address_key", sa.Text(), nullable=False, index=True),
        sa.Column("added_at", sa.Double(), nullable=False),
        sa.Column("removed_at", sa.Double()),
    )
    op.create_table(
        "recovery_codes",
        sa.Column("account_id", sa.Text(), primary_key=True),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
    )
    op.add_column("bulk_jobs", sa.Column("distrust_since", sa.Double()))
    op.add_column("bulk_jobs", sa.Column("distrusted", sa.JSON(none_as_null=True)))
