"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "accounts",
        sa.Column("id", ID, nullable=False),
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("username_key", sa.Text(), nullable=False),
        sa.Column("email", sa.Text()),
        sa.Column("email_key", sa.Text()),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.Column("hash_kind", sa.Text(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("admin", sa.Boolean(), nullable=False),
        sa.Column("verified", sa.Boolean(), nullable=False),
        sa.Column("token_version", sa.Integer(), nullable=False),
        sa.Column("language", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("username"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_accounts_admin", "accounts", ["admin"])
    op.create_index("ix_accounts_email_key", "accounts", ["email_key"])
    op.create_index("ix_accounts_hash_kind", "accounts", ["hash_kind"])
    op.create_index("ix_accounts_username_key", "accounts", ["username_key"])
    op.create_table(
        "audit_events",
        sa.Column("id", ID, nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("account_id", sa.Text()),
        sa.Column("username", sa.Text()),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("ip", sa.Text()),
        sa.Column("request_id", sa.Text(), nullable=False),
        sa.Column("details", sa.JSON(none_as_null=True)),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_audit_events_time", "audit_events", ["time"])
    op.create_index("ix_audit_events_username", "audit_events", ["username"])
    op.create_table(
        "bulk_items",
        sa.Column("id", ID, nullable=False),
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("entry", sa.Text(), nullable=False),
        sa.Column("account_id", sa.Text()),
        sa.Column("username", sa.Text()),
        sa.Column("address", sa.Text()),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("lock", sa.Text()),
        sa.Column("reply", sa.Text()),
        sa.Column("reminder", sa.Boolean(), nullable=False),
        sa.Column("chosen_at", sa.Double()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_bulk_items_account", "bulk_items", ["account_id"])
    op.create_index("ix_bulk_items_job", "bulk_items", ["job_id", "id"])
    op.create_index("ix_bulk_items_lock", "bulk_items", ["job_id", "lock", "id"])
    op.create_index("ix_bulk_items_state", "bulk_items", ["job_id", "state", "id"])
    op.create_table(
        "bulk_jobs",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("force", sa.Boolean(), nullable=False),
        sa.Column("rate_per_minute", sa.Double()),
        sa.Column("message", sa.Text()),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("notes", sa.JSON(none_as_null=True)),
        sa.Column("fingerprint", sa.Text()),
        sa.Column("idempotency_key", sa.Text()),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("ip", sa.Text()),
        sa.Column("request_id", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("paced_until", sa.Double()),
        sa.Column("ended_at", sa.Double()),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("idempotency_key"),
    )
    op.create_table(
        "guesses",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("last_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_index("ix_guesses_last_at", "guesses", ["last_at"])
    op.create_table(
        "help_requests",
        sa.Column("account_id", sa.Text(), nullable=False),
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("account_id"),
    )
    op.create_table(
        "outbox",
        sa.Column("id", ID, nullable=False),
        sa.Column("lane", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("account_id", sa.Text(), nullable=False),
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("address", sa.Text()),
        sa.Column("language", sa.Text()),
        sa.Column("details", sa.JSON(none_as_null=True)),
        sa.Column("message_id", sa.Text(), nullable=False),
        sa.Column("request_id", sa.Text(), nullable=False),
        sa.Column("job_id", sa.Text()),
        sa.Column("item_id", sa.BigInteger()),
        sa.Column("nonce", sa.Text()),
        sa.Column("link_key", sa.Text()),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("reply", sa.Text()),
        sa.Column("history", sa.JSON(none_as_null=True)),
        sa.Column("lease", sa.Text()),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double()),
        sa.Column("expires_at", sa.Double()),
        sa.Column("ended_at", sa.Double()),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_outbox_account", "outbox", ["account_id", "created_at"])
    op.create_index(
        "ix_outbox_due",
        "outbox",
        ["lane", "due_at"],
        sqlite_where=sa.text("due_at IS NOT NULL"),
        postgresql_where=sa.text("due_at IS NOT NULL"),
    )
    op.create_index("ix_outbox_state", "outbox", ["state", "ended_at"])
    op.create_table(
        "registrations",
        sa.Column("username_key", sa.Text(), nullable=False),
        sa.Column("account_id", sa.Text()),
        sa.Column("invited", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("username_key"),
    )
    op.create_index("ix_registrations_account_id", "registrations", ["account_id"])
    op.create_table(
        "sessions",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("purpose", sa.Text(), nullable=False),
        sa.Column("account_id", sa.Text(), nullable=False),
        sa.Column("stamp", sa.Text(), nullable=False),
        sa.Column("redirect_to", sa.Text()),
        sa.Column("sso", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_index("ix_sessions_account_id", "sessions", ["account_id"])
    op.create_index("ix_sessions_expires_at", "sessions", ["expires_at"])
