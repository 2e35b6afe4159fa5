"""Opening, recognising and ending sessions."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.account import Account, contacts_of
from sparekey.core.links import Purpose, life_of
from sparekey.core.times import HOUR
from sparekey.core.values import Origin, Value
from sparekey.flows import old_passwords
from sparekey.flows.guesses import check_password
from sparekey.flows.outcomes import BadLink, Done, SignedIn, Throttled, WrongPassword
from sparekey.flows.passwords import db_lock_if_unchanged
from sparekey.services import Services, ShimServices
from sparekey.storage.sessions import NOBODY, key_of
from sparekey.stores.abilities import HasAppSessions


class Caller(Value, frozen=True, tag="Caller"):
    """Someone who is signed in."""

    account_id: str
    username: str
    email: str | None
    admin: bool
    has_password: bool
    stamp: str
    session_key: str
    signed_in_at: float
    sso: bool
    bearer: bool = False
    in_app: bool = False  # the session is in the app's own table


def recognise(services: ShimServices, purpose: Purpose, token: str) -> Caller | None:
    """Returns who is signed in with this token, by a session of ours or of the app's, or else None."""
    ours = services.sessions.find_session(purpose, token, services.accounts.by_id_for_session)
    app = services.accounts.ability(HasAppSessions) if purpose is Purpose.LOGIN else None
    session = ours or (app.app_session(token) if app else None)
    if session is None or not session.account.active:
        return None
    a = session.account
    facts = (
        a.id,
        a.username,
        a.email,
        a.admin,
        a.has_password,
        a.stamp,
        session.key,
        session.created_at,
        session.sso,
    )
    return Caller(*facts, bearer=purpose is Purpose.BEARER, in_app=ours is None)


@task("sign_in", Queue.HASH)
def sign_in(
    services: Services, origin: Origin, name: str, password: str, bearer: bool = False
) -> SignedIn | WrongPassword | Throttled:
    """Checks a username or an address with its password, under the throttle, and opens a session."""
    account = _named(services, name)
    check = _begin_check(services, account) if services.accounts.is_remote else None
    if (refusal := check_password(services, origin, name, account, password)) or account is None:
        services.sessions.drop([check] if check else [])
        return refusal or WrongPassword()
    with services.db.write():
        if not db_lock_if_unchanged(services, account) or (check and not services.sessions.spend(check)):
            return WrongPassword()  # it was changed while we checked it
        services.throttle.forget([account])
        if check:
            old_passwords.note_signed_in(services, account)
        return open_session(services, origin.acting_as(account.username), account, bearer=bearer)


def _begin_check(services: Services, account: Account | None) -> str:
    """Stores a token that a new password ends, and returns its key. An unknown name gets one too.

    By it a sign-in sees that a reset has overtaken it, which a remote store's stamp may not show.
    """
    return key_of(
        Purpose.CHECK, services.sessions.open(Purpose.CHECK, account or NOBODY, life_of(Purpose.CHECK))
    )


def open_session(
    services: Services, origin: Origin, account: Account, *, bearer: bool = False, sso: bool = False
) -> SignedIn:
    purpose = Purpose.BEARER if bearer else Purpose.LOGIN
    with services.db.write():
        token = services.sessions.open(purpose, account, services.settings.session_hours * HOUR, sso=sso)
        services.audit.record("signed_in", origin, account, by="sso" if sso else "password")
    return SignedIn(token, account.id, account.username)


@task("sign_in_by_link", Queue.INTERACTIVE)
def sign_in_by_link(services: Services, origin: Origin, token: str) -> SignedIn | BadLink:
    """Spends a hand-off link, and opens a session for its account."""
    link = services.sessions.find_link(Purpose.HANDOFF, token)
    with services.db.write():
        if not (
            link
            and link.account.active
            and db_lock_if_unchanged(services, link.account)
            and services.sessions.spend(link.key)
        ):
            return BadLink()
        return open_session(services, origin.acting_as(link.account.username), link.account, sso=True)


@task("note_key_sign_in", Queue.INTERACTIVE)
def note_key_sign_in(services: Services, origin: Origin, succeeded: bool, key: str = "api key") -> Done:
    """Records in the audit trail that someone gave the panel an API key, right or wrong."""
    services.audit.record("signed_in" if succeeded else "sign_in_failed", origin, by=key)
    return Done()


@task("sign_out", Queue.INTERACTIVE)
def sign_out(services: Services, origin: Origin, caller: Caller) -> Done:
    account = Account(caller.account_id, caller.username, contacts_of(caller.email), "", caller.stamp)
    with services.db.write():
        if caller.in_app:
            services.accounts.require(HasAppSessions).end_app_session(caller.session_key)
        services.sessions.drop([caller.session_key])
        services.audit.record("signed_out", origin, account)
    return Done()


def _named(services: Services, name: str) -> Account | None:
    """Finds the account by username, or else by address.

    A shared address means its oldest active account, so that a sign-in costs one hash.
    """
    name = name.strip()
    with services.accounts.as_asked(
        [name]
    ):  # Both are asked whatever the first finds, or the time would show.
        named = services.accounts.by_name(name)
        owners = [each for each in services.accounts.by_address(name) if each.active] if "@" in name else []
    if named and named.active:
        return named
    return min(
        owners, key=lambda account: int(account.id) if services.accounts.numeric_ids else 0, default=named
    )
