"""Our tables as they are today. A change here needs a new file in migrations/versions.

Times are seconds since the epoch. `account_id` is text and has no foreign key, since the
account may live in an app's own store.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    text,
    types,
)


class _WithoutNul(types.TypeDecorator[str]):
    """A text type that replaces NUL, which PostgreSQL refuses and a caller or a relay may send."""

    impl = types.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: object) -> str | None:
        return value and value.replace("\0", "\N{REPLACEMENT CHARACTER}")


metadata = MetaData()
Text = types.Text().with_variant(_WithoutNul(), "postgresql")
_Id = BigInteger().with_variant(Integer, "sqlite")
_Json = JSON(none_as_null=True)
_ADMIN = text("admin IS NOT NULL")
_OPEN = text("due_at IS NOT NULL")
_CHOSEN = text("chosen_at IS NOT NULL")
# SQLite uses a partial index only for a query that repeats its condition.
OF_A_JOB = text("item_id IS NOT NULL")  # Not by job_id, or every query about a job would take this index.
UNSENT = text("state NOT IN ('queued', 'sent')")
FOR_A_HOOK = text("kind IN ('hook', 'webhook')")

accounts = Table(
    "accounts",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("username", Text, nullable=False, unique=True),
    Column("username_key", Text, nullable=False, index=True),
    Column("email", Text),
    Column("email_key", Text, index=True),
    Column("password_hash", Text, nullable=False),  # empty: none yet; "!": signs in through SSO
    Column("hash_kind", Text, nullable=False, index=True),
    Column("active", Boolean, nullable=False),
    Column("admin", Boolean, nullable=False, index=True),
    Column("verified", Boolean, nullable=False),
    Column("token_version", Integer, nullable=False),
    Column("language", Text),
    Index("ix_accounts_search", "username", "username_key", "email_key"),  # A search reads only this.
    sqlite_autoincrement=True,  # an id is never given out twice
)

sessions = Table(
    "sessions",
    metadata,
    Column("key", Text, primary_key=True),  # <purpose>-<SHA-256 of the token>
    Column("purpose", Text, nullable=False),
    Column("account_id", Text, nullable=False, index=True),
    Column("stamp", Text, nullable=False),
    Column("redirect_to", Text),
    Column("sso", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("expires_at", Double, nullable=False, index=True),
    Column("details", JSON(none_as_null=True)),
)

# Accounts that registered themselves, and whose address has not yet answered a mail.
unproven = Table("unproven", metadata, Column("account_id", Text, primary_key=True))

outbox = Table(
    "outbox",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("lane", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("account_id", Text, nullable=False),
    Column("username", Text, nullable=False),
    Column("address", Text),
    Column("language", Text),
    Column("details", _Json),
    Column("message_id", Text, nullable=False),
    Column("request_id", Text, nullable=False),
    Column("job_id", Text),
    Column("item_id", BigInteger),
    Column("nonce", Text),  # erased when the delivery ends
    Column("link_key", Text),
    Column("state", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("reply", Text),
    Column("history", _Json),  # [time, reply] of the attempts that were retried
    Column("lease", Text),
    Column("created_at", Double, nullable=False),
    Column("due_at", Double),  # the next attempt, or the end of the lease; null once it has ended
    Column("expires_at", Double),
    Column("ended_at", Double),
    Column("refusal", Text),  # The fingerprint of a 5xx that may be about our account, until ruled out.
    Column("refusals", Integer),  # How often it met such a 5xx. They use no attempt.
    Index("ix_outbox_message_id", "message_id"),
    Index("ix_outbox_due", "lane", "due_at", sqlite_where=_OPEN, postgresql_where=_OPEN),
    Index("ix_outbox_account", "account_id", "created_at"),
    Index("ix_outbox_state", "state", "ended_at"),
    # For admins' filters. Each grows at its end, which costs a mail far less than an index by name.
    Index("ix_outbox_search", "id", "username", "address"),
    Index("ix_outbox_kind", "kind", "id"),
    Index("ix_outbox_job", "job_id", "id", sqlite_where=OF_A_JOB, postgresql_where=OF_A_JOB),
    Index("ix_outbox_unsent", "state", "id", sqlite_where=UNSENT, postgresql_where=UNSENT),
    Index("ix_outbox_hooks", "state", "ended_at", sqlite_where=FOR_A_HOOK, postgresql_where=FOR_A_HOOK),
    sqlite_autoincrement=True,
)

audit_events = Table(
    "audit_events",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("time", Double, nullable=False, index=True),
    Column("type", Text, nullable=False),
    Column("account_id", Text),
    Column("username", Text, index=True),
    Column("actor", Text, nullable=False),
    Column("ip", Text),
    Column("request_id", Text, nullable=False),
    Column("details", _Json),
    Index("ix_audit_events_type", "type", "id"),
    Index("ix_audit_events_actor", "actor", "id"),
    sqlite_autoincrement=True,
)

registrations = Table(
    "registrations",
    metadata,
    Column("username_key", Text, primary_key=True),
    Column("account_id", Text, index=True),  # Null for a name that is held without an account.
    Column("invited", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
)

help_requests = Table(
    "help_requests",
    metadata,
    Column("account_id", Text, primary_key=True),
    Column("username", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("created_at", Double, nullable=False),
)

guesses = Table(
    "guesses",
    metadata,
    Column("key", Text, primary_key=True),
    Column("failures", Integer, nullable=False),
    Column("last_at", Double, nullable=False, index=True),
)

bulk_jobs = Table(
    "bulk_jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("force", Boolean, nullable=False),
    Column("rate_per_minute", Double),
    Column("message", Text),
    Column("source", Text, nullable=False),
    Column("notes", _Json),
    Column("fingerprint", Text),
    Column("idempotency_key", Text, unique=True),
    Column("actor", Text, nullable=False),
    Column("ip", Text),
    Column("request_id", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("paced_until", Double),  # the rate allows the next mail from this time on
    Column("ended_at", Double),
    Column("link_hours", Double),
    Column("started_at", Double),  # Null for a job of version 0.1, which kept no old hashes.
    Column("undone_by", _Json),  # The actor, IP address and request id.
    Column("undo_cursor", BigInteger),  # The id of the last item that was undone.
    Column("problem", Text),
    Column("headers", _Json),
    Column("size", Integer),  # Its items. Null until the draft is complete, and for a job of version 0.1.
    Column("distrust_since", Double),  # Null unless the admin gave one.
    Column("distrusted", _Json),  # What its preview counted.
    Column("reading", _Json),  # The match, domain and encoding that the admin chose for its list.
)

bulk_items = Table(
    "bulk_items",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("job_id", Text, nullable=False),
    Column("entry", Text, nullable=False),
    Column("account_id", Text),
    Column("username", Text),
    Column("address", Text),
    Column("state", Text, nullable=False),
    Column("lock", Text),
    Column("reply", Text),
    Column("reminder", Boolean, nullable=False),
    Column("chosen_at", Double),
    Column("admin", Boolean),
    Column("due_at", Double),  # When a waiting item is mailed after all.
    Column("locked_at", Double),
    Column("sent_at", Double),
    Index("ix_bulk_items_admin", "job_id", "state", "id", sqlite_where=_ADMIN, postgresql_where=_ADMIN),
    Index("ix_bulk_items_job", "job_id", "id"),
    Index("ix_bulk_items_state", "job_id", "state", "id"),
    Index("ix_bulk_items_lock", "job_id", "lock", "id"),
    Index("ix_bulk_items_account", "account_id"),
    Index("ix_bulk_items_chosen", "job_id", "chosen_at", sqlite_where=_CHOSEN, postgresql_where=_CHOSEN),
)

locks = Table(
    "locks",
    metadata,
    Column("account_id", Text, primary_key=True),
    Column("username", Text, nullable=False, index=True),
    Column("holders", Integer, nullable=False),
    Column("lock_hash", Text),
    Column("stamp", Text),
    Column("key_id", Text),
    Column("sealed", LargeBinary),
)

# Those who are locked out and have neither a live link nor mail on its way. See `unreached.py`.
unreached = Table(
    "unreached",
    metadata,
    Column("account_id", Text, primary_key=True),
    Column("job_id", Text, primary_key=True),
    Column("username", Text, nullable=False),
    Column("address", Text),
    Column("reason", Text, nullable=False),
    Column("reply", Text),
    Index("ix_unreached_job", "job_id", "reason", "username"),
)

# How many rows `unreached` has, since a metric cannot count a million at each scrape.
unreached_counts = Table(
    "unreached_counts",
    metadata,
    Column("job_id", Text, primary_key=True),
    Column("reason", Text, primary_key=True),
    Column("people", Integer, nullable=False),
)

old_passwords = Table(
    "old_passwords",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("account_id", Text, nullable=False, index=True),
    Column("forced", Boolean, nullable=False),
    Column("key_id", Text, nullable=False),
    Column("sealed", LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)

# An account has at most one row that is not removed. Only an admin's is kept once it is removed.
recovery_addresses = Table(
    "recovery_addresses",
    metadata,
    Column("account_id", Text, primary_key=True),
    Column("by_admin", Boolean, primary_key=True),
    Column("fingerprint", Text, nullable=False),  # The account's, since an app may give its id out again.
    Column("address", Text, nullable=False),
    Column("address_key", Text, nullable=False, index=True),
    Column("added_at", Double, nullable=False),
    Column("removed_at", Double),
)

recovery_codes = Table(
    "recovery_codes",
    metadata,
    Column("account_id", Text, primary_key=True),
    Column("fingerprint", Text, nullable=False),
    Column("digest", Text, nullable=False),
    Column("created_at", Double, nullable=False),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("name", Text, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("scope", Text, nullable=False),
    Column("created_at", Double, nullable=False),
)

shared_state = Table(
    "shared_state",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),  # JSON
)
