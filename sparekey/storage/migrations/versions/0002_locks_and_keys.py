"""Locks that can be undone, old passwords, and keys with a scope."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("bulk_jobs", sa.Column("link_hours", sa.Double()))
    op.add_column("bulk_jobs", sa.Column("started_at", sa.Double()))
    op.add_column("bulk_jobs", sa.Column("undone_by", sa.JSON(none_as_null=True)))
    op.add_column("bulk_jobs", sa.Column("undo_cursor", sa.BigInteger()))
    op.add_column("bulk_items", sa.Column("admin", sa.Boolean()))
    for name in ("due_at", "locked_at", "sent_at"):
        op.add_column("bulk_items", sa.Column(name, sa.Double()))
    admin = sa.text("admin IS NOT NULL")
    op.create_index(
        "ix_bulk_items_admin",
        "bulk_items",
        ["job_id", "state", "id"],
        sqlite_where=admin,
        postgresql_where=admin,
    )

    op.create_table(
        "locks",
        sa.Column("account_id", sa.Text(), primary_key=True),
        sa.Column("username", sa.Text(), nullable=False, index=True),
        sa.Column("holders", sa.Integer(), nullable=False),
        sa.Column("lock_hash", sa.Text()),
        sa.Column("stamp", sa.Text()),
        sa.Column("key_id", sa.Text()),
        sa.Column("sealed", sa.LargeBinary()),
    )
    op.execute(
        "INSERT INTO locks (account_id, username, holders) SELECT account_id, max(username), count(*) "
        "FROM bulk_items WHERE \"lock\" = 'done' AND chosen_at IS NULL GROUP BY account_id"
    )
    op.create_table(
        "old_passwords",
        sa.Column("id", ID, primary_key=True),
        sa.Column("account_id", sa.Text(), nullable=False, index=True),
        sa.Column("forced", sa.Boolean(), nullable=False),
        sa.Column("key_id", sa.Text(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "api_keys",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("digest", sa.Text(), nullable=False, unique=True),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
    )
