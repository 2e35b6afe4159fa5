"""What keeps admins' lists and counts quick on a large database."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_INDEXES = (
    ("accounts", "search", ["username", "username_key", "email_key"], None),
    ("outbox", "search", ["id", "username", "address"], None),
    ("outbox", "kind", ["kind", "id"], None),
    ("outbox", "job", ["job_id", "id"], "item_id IS NOT NULL"),
    ("outbox", "unsent", ["state", "id"], "state NOT IN ('queued', 'sent')"),
    ("outbox", "hooks", ["state", "ended_at"], "kind IN ('hook', 'webhook')"),
    ("audit_events", "type", ["type", "id"], None),
    ("audit_events", "actor", ["actor", "id"], None),
    ("bulk_items", "chosen", ["job_id", "chosen_at"], "chosen_at IS NOT NULL"),
)


def upgrade() -> None:
    op.add_column("bulk_jobs", sa.Column("size", sa.Integer()))
    for table, name, columns, condition in _INDEXES:
        where = sa.text(condition) if condition else None
        op.create_index(f"ix_{table}_{name}", table, columns, sqlite_where=where, postgresql_where=where)
