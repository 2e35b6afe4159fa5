"""Runs a preset's requests that check a password, set one, and sign an account out."""

import secrets
from collections.abc import Iterable, Iterator
from typing import Any

from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.errors import Unavailable, WriteFailed
from sparekey.core.values import Refused
from sparekey.stores.api.client import ApiClient, BadAnswer, CannotSend
from sparekey.stores.api.pages import Record
from sparekey.stores.presets.api_model import Meaning, Request

IS_RIGHT = (Meaning.OK, Meaning.SECOND_FACTOR)


def names_for(account: Account, record: Record, password: str, *, sign_out: bool = True) -> dict[str, Any]:
    """Returns what the requests about one account may read."""
    return {
        "id": account.id,
        "username": account.username,
        "account": record,
        "password": password,
        "sign_out": sign_out,
        "nonce": secrets.token_hex(16),
    }


def reads_record(requests: Iterable[Request]) -> bool:
    return any("account" in request.reads for request in requests)


def sign_in(client: ApiClient, names: dict[str, Any]) -> Meaning:
    """Signs in at the app, and out again. `BLOCKED` means that it cannot tell if the password is right."""
    verdict, names = Meaning.BLOCKED, dict(names)
    for request in _applying(client, client.api.check, names):
        is_sign_in = "password" in request.sends
        expected = (Meaning.SECOND_FACTOR, Meaning.BLOCKED, Meaning.WRONG) if is_sign_in else ()
        try:
            answer = client.call(request, names, *expected, as_admin=False)
        except CannotSend:
            # A sign-out has nothing to send if a second factor has left no session to end.
            verdict = Meaning.BLOCKED if is_sign_in else verdict
            continue
        except Unavailable as outage:
            if is_sign_in or verdict not in IS_RIGHT:
                raise
            logs.warning("cannot end the session of a check", reason=str(outage))
            continue
        names[request.name or ""] = answer.data
        if is_sign_in and (verdict := answer.meaning or verdict) not in IS_RIGHT:
            break
    return verdict


def require_sign_in(client: ApiClient, names: dict[str, Any]) -> None:
    """Raises WriteFailed if the app turns down the password that has just been set."""
    try:
        if sign_in(client, names) is not Meaning.WRONG:
            return
        why = "Its own sign-in says that the password is wrong."
    except BadAnswer as bad:
        if bad.answer.status == 429 and client.api.limits_sign_ins:
            logs.warning("the app's limit on sign-ins kept a new password from being checked")
            return
        if not bad.answer.is_rejection:
            raise
        why = str(bad)
    raise WriteFailed(f"{client.title} does not let {names['username']!r} in with the new password. {why}")


def write(client: ApiClient, requests: Iterable[Request], names: dict[str, Any]) -> Refused | None:
    """Sends requests that change an account, in order, and adds their answers to `names`.

    It returns the app's refusal of the password, if any, and raises WriteFailed for any other rejection.
    """
    for request in _applying(client, requests, names):
        try:
            answer = client.call(request, names, Meaning.REFUSED)
        except CannotSend as fault:
            raise WriteFailed(str(fault)) from None
        except BadAnswer as bad:
            if bad.answer.is_rejection and bad.answer.meaning is not Meaning.EXPIRED:
                raise WriteFailed(str(bad)) from None
            raise
        if answer.meaning is Meaning.REFUSED:
            return Refused.in_words_of_the_app(answer.words)
        names[request.name or ""] = answer.data
    return None


def _applying(client: ApiClient, requests: Iterable[Request], names: dict[str, Any]) -> Iterator[Request]:
    return (request for request in requests if client.applies(request, names))
