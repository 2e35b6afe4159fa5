"""Sends a preset's requests to the app, as its admin where they need that, and few at a time."""

import secrets
import ssl
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from sparekey.core import web
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.times import MINUTE
from sparekey.settings import Settings
from sparekey.stores.api.address import address_of
from sparekey.stores.api.answers import Answer
from sparekey.stores.api.messages import Names, Unsendable, fill
from sparekey.stores.presets.api_model import Meaning, Message, Request
from sparekey.stores.presets.expressions import holds
from sparekey.stores.presets.model import Preset

CALL_SECONDS = 8  # A person is waiting, and an app that hashes a password needs well under this.
MAX_ANSWER_BYTES = 32 * 2**20  # Room for some 30,000 accounts in one list.
MAX_AT_ONCE = 6  # From one process.
FAN_OUT = 4  # One task takes no more of them, so that a long list holds up no reset.
# After the admin's password is turned down, waits double between these, since apps lock out guessers.
LOGIN_WAIT_SECONDS = (5, 15 * MINUTE)

T = TypeVar("T")
R = TypeVar("R")


class BadAnswer(Unavailable):
    """The app has answered, but not as was expected."""

    def __init__(self, message: str, answer: Answer) -> None:
        super().__init__(message)
        self.answer = answer


class CannotSend(Unavailable):
    """A request needs a value that is missing, or that cannot stand in its place."""


class ApiClient:
    """The app that a preset describes, at one URL. Any number of threads may use it."""

    def __init__(self, url: str, preset: Preset, settings: Settings) -> None:
        assert preset.api
        self.api, self.title, self.admin = preset.api, preset.title or "The app", settings.accounts_user
        self.address = address_of(url, preset.api)
        self.who = f"{self.title} at {self.address.url}"  # As messages name the app.
        self._credentials: Message | None = self.api.user if self.admin else self.api.token
        self._secrets = (
            {"admin": self.admin, "admin_password": settings.accounts_password}
            if self.admin
            else {"token": (settings.accounts_token or "").strip()}
        )
        self._http = web.Client(self.address.url, _trust(settings))
        self._slots, self._login_turn = threading.BoundedSemaphore(MAX_AT_ONCE), threading.Lock()
        self._session: dict[str, Any] | None = None
        self._login_wait, self._login_fault = 0.0, (0.0, "")  # The fault holds until the time beside it.
        self._recognition: dict[str, Any] | None = None

    def require_credentials(self) -> None:
        """Raises Problem unless the settings give the admin's credentials in a way that the app takes."""
        token, user = self.api.token, self.api.user
        if not (token or user) or (self._credentials and all(self._secrets.values())):
            return
        ways = []
        if token:
            ways.append("an admin's token in SPAREKEY_ACCOUNTS_TOKEN" + " and no user" * bool(self.admin))
        if user:
            ways.append("an admin's name (--user, or ACCOUNTS_USER) and SPAREKEY_ACCOUNTS_PASSWORD")
        raise Problem(f"{self.title} needs {', or '.join(ways)}. {token.hint if token else ''}".strip())

    def recognise(self) -> dict[str, Any]:
        """Returns what the app answers in public, to no secret. Raises Unavailable if it is not this app."""
        answers, faults = {}, []
        for request in self.api.recognised_by:
            try:
                answer = self._send(request.model_copy(update={"html": True}), self.address.values, None)
                answers[request.name or ""] = self._expected(request, answer, ()).data
            except BadAnswer as fault:
                faults.append(fault)
        if faults and not answers:
            raise faults[0]
        self._recognition = answers
        return answers

    def call(self, request: Request, names: Names, *expected: Meaning, as_admin: bool = True) -> Answer:
        """Sends the request, and returns an answer that is `ok` or has one of the expected meanings.

        It raises Unavailable for any other. A session that has expired is opened again, once.
        """
        if not (as_admin if request.as_admin is None else request.as_admin):
            return self._expected(request, self._send(request, self._with_public(names), None), expected)
        session = self._open_session()
        answer = self._send_as_admin(request, names, session)
        if answer.meaning is Meaning.EXPIRED and session:
            answer = self._send_as_admin(request, names, self._open_session(expired=session))
            if answer.meaning is Meaning.EXPIRED:  # More sessions would do no better.
                with self._login_turn:
                    self._sign_out()
                    self._hold_logins(self._described(request, answer))
        elif answer.meaning is Meaning.OK:
            self._login_wait = 0
        elif answer.meaning not in expected:
            self._recognition = None  # The app may have been upgraded to a version that wants other requests.
        return self._expected(request, answer, expected)

    def applies(self, request: Request, names: Names) -> bool:
        """Returns whether the request's `when` holds, if it has one."""
        return not request.when or holds(request.when, self._with_public(names))

    def close(self) -> None:
        self._sign_out()
        self._http.close()

    def _with_public(self, names: Names) -> Names:
        answers = self._recognition
        if answers is None and any(request.name for request in self.api.recognised_by):
            answers = self.recognise()
        return {**self.address.values, **(answers or {}), **names}

    def _send_as_admin(self, request: Request, names: Names, session: dict[str, Any] | None) -> Answer:
        names = self._with_public({**self._secrets, "session": session, **names})
        return self._send(request, names, self._credentials or Message())

    def _send(self, request: Request, names: Names, credentials: Message | None) -> Answer:
        names = {"nonce": secrets.token_hex(16), **names}
        try:
            filled = fill(self.address.url, request, credentials, names)
            with self._slot():
                response = self._http.request(timeout=CALL_SECONDS, max_bytes=MAX_ANSWER_BYTES, **filled)
        except Unsendable as why:
            raise CannotSend(f"Cannot send `{request.label}` to {self.address.url}: {why}.") from None
        except web.HttpFailure as failure:
            raise Unavailable(f"{self.who} gave no answer to `{request.label}`: {_named(failure)}") from None
        if len(response.body) >= MAX_ANSWER_BYTES:
            raise Unavailable(f"{self.who} answered `{request.label}` with over {MAX_ANSWER_BYTES >> 20} MB.")
        return Answer(response, request, self.api, names, as_admin=credentials is not None)

    @contextmanager
    def _slot(self) -> Iterator[None]:
        if not self._slots.acquire(timeout=CALL_SECONDS):
            raise Unavailable(f"{self.who} has yet to answer {MAX_AT_ONCE} earlier requests.")
        try:
            yield
        finally:
            self._slots.release()

    def _expected(self, request: Request, answer: Answer, expected: Collection[Meaning]) -> Answer:
        if answer.meaning not in (Meaning.OK, *expected):
            raise BadAnswer(self._described(request, answer), answer)
        return answer

    def _described(self, request: Request, answer: Answer) -> str:
        secret = "ACCOUNTS_USER and ACCOUNTS_PASSWORD" if self.admin else "ACCOUNTS_TOKEN"
        advice = ""
        if answer.meaning is Meaning.EXPIRED:
            advice = f" It does not take {secret}: wrong, expired, or not an admin's."
        elif answer.status == 403 and answer.is_rejection and request not in self.api.recognised_by:
            advice = f" Check that the account of {secret} may do that."
        return f"{self.who} answered `{request.label}` with {answer.fault}{advice}"

    def _open_session(self, expired: dict[str, Any] | None = None) -> dict[str, Any] | None:
        """Returns the answer to the admin's login, if the app needs one. All threads share it."""
        if not (self.admin and self.api.user and (login := self.api.user.login)):
            return None
        arrived = time.monotonic()
        with self._login_turn:
            if self._session and self._session is not expired:
                return self._session
            self._session = None
            if arrived < self._login_fault[0]:
                raise Unavailable(self._login_fault[1])
            try:
                answer = self._send(login, self._with_public(self._secrets), None)
            except Unavailable as outage:
                self._login_fault = time.monotonic(), str(outage)  # Those who queued need not try too.
                raise
            if answer.meaning is Meaning.OK:
                self._session = answer.data
                return self._session
            fault = f"{self.who} answered the sign-in of {self.admin!r} with {answer.fault}"
            if answer.is_rejection:
                self._hold_logins(fault := f"{fault} Check ACCOUNTS_USER and ACCOUNTS_PASSWORD.")
            raise Unavailable(fault)

    def _hold_logins(self, fault: str) -> None:
        shortest, longest = LOGIN_WAIT_SECONDS
        self._login_wait = min(longest, max(shortest, 2 * self._login_wait))
        self._login_fault = time.monotonic() + self._login_wait, fault

    def _sign_out(self) -> None:
        session, self._session = self._session, None
        if session and self.api.user and (logout := self.api.user.logout):
            with suppress(Unavailable):
                self._send_as_admin(logout, {}, session)


def for_each(work: Callable[[T], R], items: Collection[T]) -> list[R]:
    """Does the work on each item, a few at a time. The first failure cancels the rest."""
    if len(items) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(FAN_OUT) as pool:
        return list(pool.map(work, items))


def _named(failure: web.HttpFailure) -> str:
    if "timed out" in (text := str(failure)):
        return f"it timed out after {CALL_SECONDS} s."
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return (
            f"its certificate is not trusted ({text}). For a CA of your own, set SPAREKEY_ACCOUNTS_CA_FILE."
        )
    return f"{text.rstrip('.')}."


def _trust(settings: Settings) -> ssl.SSLContext | None:
    if not settings.accounts_ca_file:
        return None
    context = ssl.create_default_context()
    try:
        context.load_verify_locations(settings.accounts_ca_file)
    except OSError as error:
        raise Problem(f"The CA file {settings.accounts_ca_file} cannot be read as PEM: {error}") from None
    return context
