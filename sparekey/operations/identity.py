"""An installation's identity, which keeps a part with another database away from its broker."""

import secrets
from contextlib import closing, suppress
from typing import Any, ClassVar

import msgspec
import redis

from sparekey.broker import parts, waiting_requests
from sparekey.broker.address import Broker
from sparekey.core.errors import Problem, Unavailable
from sparekey.settings import Settings
from sparekey.storage import migrate
from sparekey.storage.shared_state import SharedState

_REPLACED_KEY = "sparekey:replaced"


class Identity(msgspec.Struct):
    """The random id of our database. A broker records it, and serves no other database."""

    stored_as: ClassVar[str] = "Identity"

    id: str = ""
    salt: str = ""  # It never enters the broker, so the digests of settings there cannot be guessed.
    replaces: list[str] = []  # The databases that this one was moved from.


def new(*replaces: str) -> Identity:
    """Returns a new identity that takes over from those with these ids."""
    return Identity(secrets.token_hex(16), secrets.token_hex(16), [each for each in replaces if each])


def of(shared: SharedState) -> Identity:
    """Returns the database's identity, and makes one if it has none yet."""
    if not (identity := shared.get(Identity)).id:
        with shared.changing(Identity) as identity:
            if not identity.id:
                identity.id, identity.salt = (made := new()).id, made.salt
    return identity


def join(client: redis.Redis, settings: Settings, identity: Identity) -> None:
    """Claims the broker for this identity, or raises Problem if it serves another database."""
    if not parts.claim(client, identity.id, identity.replaces):
        raise wrong_database(settings)


def wrong_database(settings: Settings) -> Problem:
    """Returns the error for a broker that serves another database, with what to check."""
    cause = "Check DATABASE_URL" if settings.database_url else "DATABASE_URL is not set. Check that, DATA_DIR"
    with closing(migrate.connect(settings)) as db:
        return Problem(
            f"The broker {Broker(settings)} serves another database than {db}. {cause} and BROKER_URL. "
            "If the change is meant, stop every part and run `sparekey claim-broker`."
        )


def check(settings: Settings, *, owns_broker: bool = False) -> None:
    """Raises Problem, before a part starts, if the broker serves another database.

    If the broker is down, the part's first heartbeat checks this instead.

    The broker of `sparekey up` has no other users, so it follows a new database, unless requests
    wait in it or that database is the leftover of a move.
    """
    with closing(migrate.connect(settings)) as db:
        identity = of(SharedState(db))
    with suppress(redis.RedisError), closing(Broker(settings).connect()) as client:
        is_other = owns_broker and not parts.claim(client, identity.id, identity.replaces)
        if is_other and not (client.sismember(_REPLACED_KEY, identity.id) or waiting_requests.read(client)):
            client.delete(parts.IDENTITY_KEY)
        join(client, settings, identity)
        if owns_broker and identity.replaces:
            client.sadd(_REPLACED_KEY, *identity.replaces)


def claim_broker(settings: Settings) -> None:
    """Gives the broker, with the requests that wait in it, to the database of these settings."""
    with closing(migrate.connect(settings, make_folder=True)) as db:
        migrate.migrate(db)
        identity = of(SharedState(db))
    refuse_while_running(broker := Broker(settings))
    with closing(broker.connect()) as client:
        client.set(parts.IDENTITY_KEY, identity.id)
        client.delete(_REPLACED_KEY)


def refuse_while_running(broker: Broker) -> None:
    """Raises Problem if any shim or worker is connected to the broker."""
    try:
        with closing(broker.connect()) as client:
            channels: Any = client.pubsub_channels(broker.channel("*:*"))
    except redis.RedisError as error:
        raise Unavailable(f"Cannot ask the broker {broker} whether Sparekey is running: {error}") from None
    if channels:
        raise Problem(f"Sparekey is running on the broker {broker}. Stop every shim and worker first.")
