"""Checks each part, and says how to mend it."""

import asyncio
from collections.abc import Iterator
from contextlib import closing, suppress

import sqlalchemy as sa

from sparekey.broker.address import Broker
from sparekey.core import web
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.findings import Finding
from sparekey.core.hosts import is_loopback
from sparekey.core.times import MINUTE
from sparekey.delivery.bounces import Imap
from sparekey.delivery.hooks import load_hooks
from sparekey.flows import relay_rate
from sparekey.mail.connector import Connector, RelayDown
from sparekey.mail.dkim import MIN_RSA_BITS
from sparekey.mail.renderer import Renderer
from sparekey.operations.fleet import examine_fleet
from sparekey.operations.outages import full_disk
from sparekey.operations.startup import diagnose_store
from sparekey.passwords import breaches
from sparekey.services import ShimServices, build_services
from sparekey.settings import Settings
from sparekey.storage import migrate
from sparekey.storage.deliveries import Lane
from sparekey.storage.history import has_mail
from sparekey.storage.schema import shared_state
from sparekey.stores.protocol import Depth, StoreOptions
from sparekey.stores.registry import open_store

LATE_SECONDS = 5 * MINUTE


def examine(settings: Settings, config_warning: str | None = None) -> Iterator[Finding]:
    """Runs every check of `sparekey doctor`, and yields the findings."""
    yield _settings(settings, config_warning)
    yield from _the_app(settings)
    yield from (Finding(part, "failed", text) for part, text in full_disk(settings).items())
    yield (database := _database(settings))
    yield from _contents(settings, database_is_ready=database.status == "ok")
    yield _hooks(settings)
    yield from examine_fleet(settings)
    yield _relay(settings)
    yield from _dkim(settings)
    yield from _bounces(settings)
    yield from _breaches(settings)


def _settings(settings: Settings, config_warning: str | None) -> Finding:
    try:
        Renderer(settings).check()
    except Problem as problem:
        return Finding("settings", "failed", str(problem))
    if config_warning:
        return Finding("settings", "warning", config_warning)
    if settings.base_url.startswith("http://") and not is_loopback(settings.domain):
        return Finding(
            "settings",
            "warning",
            "BASE_URL is not https, so links and passwords cross the network in the clear.",
        )
    if settings.prefix and not settings.cookie_prefix:
        advice = "Set COOKIE_PREFIX=sparekey_, unless the app's frontend reads our cookies."
        return Finding(
            "settings", "warning", f"Our cookies may overwrite those of the app on this host. {advice}"
        )
    return Finding("settings", "ok", "Valid, and every mail renders.")


def _the_app(settings: Settings) -> Iterator[Finding]:
    """Warns while pages and mails cannot name the attached app, or lead back to it."""
    if settings.accounts_url and "site_name" not in settings.model_fields_set:
        yield Finding(
            "app", "warning", 'Mail speaks of "your Sparekey account". Set SITE_NAME to the app\'s name.'
        )
    if not settings.has_sign_in:
        yield Finding(
            "app", "warning", "Pages cannot lead back to the app. Set SIGN_IN_URL to its sign-in page."
        )


def _database(settings: Settings) -> Finding:
    folder = DataDir(settings.data_dir).path
    if not settings.database_url and not (folder / migrate.EMBEDDED_FILE).exists():
        advice = "`sparekey up` makes one. If it has run, check DATA_DIR."
        return Finding("database", "warning", f"There is none in {folder} yet. {advice}")
    try:
        with closing(migrate.connect(settings)) as db:
            if migrate.is_current(db):
                try:
                    db.run(sa.delete(shared_state).where(sa.false()))
                except Unavailable as outage:
                    return Finding("database", "failed", f"{outage} It can be read, but not written.")
                return Finding("database", "ok", f"{db} is up to date.")
            return Finding("database", "warning", f"{db} is not up to date. Run `sparekey migrate`.")
    except Problem as problem:
        return Finding("database", "failed", str(problem))
    except Unavailable as outage:
        advice = (
            "Check DATABASE_URL, and that the server runs."
            if settings.database_url
            else "Check the disk, or restore a backup."
        )
        return Finding("database", "failed", f"{outage} {advice}")


def _contents(settings: Settings, *, database_is_ready: bool) -> Iterator[Finding]:
    if not (database_is_ready or settings.accounts_url):
        return
    try:
        with (
            closing(migrate.connect(settings)) as db,
            closing(open_store(StoreOptions(settings, db=db, may_hash=False, create=True))) as store,
        ):
            yield Finding("accounts", "ok", f"{store.count():,} in the {store.name} store.")
            yield from diagnose_store(settings, store, Depth.EVERY_ACCOUNT)
        if database_is_ready:
            keyless = settings.model_copy(update={"secret_key": "unused"})  # Looking needs no key.
            with closing(build_services(keyless, may_hash=False)) as services:
                yield from _outbox(services)
    except Problem as problem:
        yield Finding("accounts", "failed", str(problem))
    except Unavailable as outage:
        yield Finding("accounts", "failed", f"{outage} Check ACCOUNTS_URL, and that the server runs.")


def _outbox(services: ShimServices) -> Iterator[Finding]:
    backlog = services.history.backlog()
    reason = relay_rate.why_mail_waits(services) if has_mail(backlog) else None
    if reason or backlog[Lane.PEOPLE].oldest_seconds > LATE_SECONDS:
        mail = backlog[Lane.PEOPLE], backlog[Lane.BULK]
        count, minutes = sum(lane.depth for lane in mail), max(lane.oldest_seconds for lane in mail) / MINUTE
        reason = reason or "No worker with SMTP_URL has tried them."
        yield Finding(
            "outbox", "warning", f"{count:,} waiting, the oldest for {minutes:.0f} minutes. {reason}"
        )


def _dkim(settings: Settings) -> Iterator[Finding]:
    with suppress(Problem):  # The check of the settings has told of it.
        if (signer := Renderer(settings).signer) is None:
            return
        advice = "Make a key with `openssl genrsa 2048`."
        if signer.rsa_bits is None:
            yield Finding("dkim", "warning", f"Large providers verify only RSA, and not Ed25519. {advice}")
        elif signer.rsa_bits < MIN_RSA_BITS:
            yield Finding(
                "dkim", "failed", f"Nobody accepts a key of {signer.rsa_bits} bits (RFC 8301). {advice}"
            )
        else:
            yield Finding("dkim", "ok", f"Signing for {settings.sender_domain} with {signer.rsa_bits} bits.")


def _bounces(settings: Settings) -> Iterator[Finding]:
    if settings.bounce_mailbox:
        try:
            with closing(Imap(settings)) as imap:
                imap.examine()
            yield Finding("bounces", "ok", f"{settings.bounce_mailbox.host} lets us read the mailbox.")
        except Unavailable as error:
            yield Finding("bounces", "failed", f"{str(error).rstrip('.')}. Check BOUNCE_IMAP_URL.")


def _breaches(settings: Settings) -> Iterator[Finding]:
    if url := settings.breach_check_url:
        advice = "Pwned Passwords is at https://api.pwnedpasswords.com/range."
        try:
            if breaches.is_breached(url, breaches.WELL_KNOWN):
                yield Finding("breaches", "ok", "The server knows a breached password.")
            else:
                yield Finding(
                    "breaches", "warning", f"The server does not know {breaches.WELL_KNOWN!r}. {advice}"
                )
        except web.HttpFailure as error:
            yield Finding("breaches", "failed", f"BREACH_CHECK_URL: {str(error).rstrip('.')}. {advice}")


def _hooks(settings: Settings) -> Finding:
    try:
        return Finding(
            "hooks",
            "ok",
            "Ready." if load_hooks(settings) or settings.webhook_url else "None are in these settings.",
        )
    except Problem as problem:
        return Finding("hooks", "failed", str(problem))


def _relay(settings: Settings) -> Finding:
    if settings.relay is None:
        broker = Broker(settings)
        if broker.listeners(broker.senders):
            return Finding("smtp", "warning", "A worker has a relay. Set SMTP_URL here too, to check it.")
        return Finding(
            "smtp",
            "warning",
            "SMTP_URL is not set, so reset requests wait for an admin. Set it to mail them.",
        )
    try:
        asyncio.run(Connector(settings.relay).check())
    except RelayDown as down:
        return Finding("smtp", "failed", f"{str(down).rstrip('.')}. Check SMTP_URL; mail waits meanwhile.")
    return Finding("smtp", "ok", f"{settings.relay} accepts us. Try `sparekey mail test ADDRESS`.")
