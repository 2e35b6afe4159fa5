"""One connection to one LDAP server. No other module knows the client library, ldap3.

ldap3 installs without a compiler, but has had no release since 2021. So it only encodes and decodes:
Python's own `ssl` checks certificates, and its referrals, escaping and password preparation are all off.
"""

import re
import select
import socket
import ssl
import time
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any, Literal, NamedTuple

from sparekey.core.errors import Problem
from sparekey.stores.ldap.url import Server, Tls

try:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        import ldap3
        from ldap3.core.exceptions import LDAPException
        from ldap3.operation.search import parse_filter
        from ldap3.protocol.rfc3062 import PasswdModifyRequestValue
except ImportError:
    raise Problem("A directory needs ldap3. Install Sparekey with its `ldap` extra.") from None

CONNECT_SECONDS = 3  # Short, since the next server waits for its turn.
ANSWER_SECONDS = 8

PASSWORD_MODIFY = "1.3.6.1.4.1.4203.1.11.1"
PASSWORD_POLICY = "1.3.6.1.4.1.42.2.27.8.5.1"
_START_TLS = "1.3.6.1.4.1.1466.20037"
_PAGED_RESULTS = "1.2.840.113556.1.4.319"

Control = tuple[str, bool, bytes | None]  # Its OID, whether it is critical, and its value.
Change = tuple[Literal["add", "delete", "replace"], Sequence[bytes]]
_ACTIONS = {"add": ldap3.MODIFY_ADD, "delete": ldap3.MODIFY_DELETE, "replace": ldap3.MODIFY_REPLACE}
_ASK_WHY: Control = (PASSWORD_POLICY, False, None)


class Code(IntEnum):
    """The result codes of RFC 4511 that we tell apart."""

    SUCCESS = 0
    TIME_LIMIT = 3
    SIZE_LIMIT = 4
    COMPARE_TRUE = 6
    STRONGER_AUTH_REQUIRED = 8
    REFERRAL = 10
    ADMIN_LIMIT = 11
    CONFIDENTIALITY_REQUIRED = 13
    NO_SUCH_ATTRIBUTE = 16
    UNDEFINED_ATTRIBUTE = 17
    CONSTRAINT_VIOLATION = 19
    INVALID_SYNTAX = 21
    NO_SUCH_OBJECT = 32
    INVALID_CREDENTIALS = 49
    INSUFFICIENT_ACCESS = 50
    BUSY = 51
    UNAVAILABLE = 52


class ServerFailed(Exception):
    """A server gave no answer, or said that it is not the one to ask. The text completes its URL."""


class Result(NamedTuple):
    """A server's answer."""

    code: int
    name: str
    message: str
    policy_error: int | None  # From the password policy control.

    def __str__(self) -> str:
        return ": ".join(filter(None, [self.name, self.message]))


class Entry(NamedTuple):
    dn: str
    attributes: Mapping[str, list[bytes]]  # By their names in lower case.

    def values(self, name: str) -> list[bytes]:
        return self.attributes.get(name.lower(), [])

    def texts(self, name: str) -> list[str]:
        return [each.decode(errors="replace") for each in self.values(name)]

    def text(self, name: str) -> str:
        return next(iter(self.texts(name)), "")

    def number(self, name: str) -> int:
        """Returns the attribute's value, or 0 if it has none that is a number."""
        return int(text) if re.fullmatch(r"-?[0-9]{1,20}", text := self.text(name)) else 0


class Page(NamedTuple):
    entries: list[Entry]
    result: Result
    cookie: bytes  # It asks for the next page, and is empty after the last.


def is_filter(text: str) -> bool:
    try:
        parse_filter(text, None, False, True, None, False)
    except (LDAPException, AttributeError):
        return False
    return True


class Connection:
    """A connection that is encrypted as its server's URL demands. Any method may raise ServerFailed."""

    def __init__(self, server: Server, trust: ssl.SSLContext) -> None:
        self.server, self.opened_at, self.is_encrypted = server, time.monotonic(), False
        self._link: Any = ldap3.Connection(
            ldap3.Server(server.host, server.port, get_info=ldap3.NONE, connect_timeout=CONNECT_SECONDS),
            auto_referrals=False,  # Following one would send our password to whatever host it names.
            auto_escape=False,
            check_names=False,
            return_empty_attributes=False,
        )
        with self._guarded():
            self._link.open(read_server_info=False)
            self._link.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            if server.tls is Tls.IMPLICIT or (server.tls is not Tls.OFF and self._agrees_to_tls()):
                self._link.socket = trust.wrap_socket(self._link.socket, server_hostname=server.host)
                self.is_encrypted = True
            self._link.socket.settimeout(ANSWER_SECONDS)

    @property
    def is_open(self) -> bool:
        """Whether it can be used again. Between requests, a server says nothing but goodbye."""
        if self._link.closed or self._link.socket.fileno() < 0:
            return False
        (watch := select.poll()).register(self._link.socket, select.POLLIN)
        return not watch.poll(0)

    def bind(self, name: str, password: str) -> Result:
        """Signs in. An empty name or password never does, although a server would call it anonymous."""
        if not (name and password):
            return Result(Code.INVALID_CREDENTIALS, "invalidCredentials", "", None)
        link = self._link
        link.authentication, link.user, link.password = ldap3.SIMPLE, name, password.encode(errors="replace")
        with self._guarded():
            link.bind(read_server_info=False, controls=[_ASK_WHY])
            return self._result()

    def read(self, dn: str, attributes: Collection[str]) -> Entry | None:
        """Returns one entry, or None if it is not there, or not ours to see."""
        with self._guarded():
            self._link.search(dn, "(objectClass=*)", ldap3.BASE, ldap3.DEREF_NEVER, list(attributes))
            self._result(may_refer=True)
            return next(iter(self._entries()), None)

    def search(
        self,
        base: str,
        query: str,
        attributes: Collection[str],
        *,
        most: int = 0,
        page_size: int | None = None,
        cookie: bytes = b"",
    ) -> Page:
        """Returns the entries under `base` that match: up to `most` of them, or else one page."""
        paging = {"paged_size": page_size, "paged_cookie": cookie}
        with self._guarded():
            self._link.search(base, query, ldap3.SUBTREE, ldap3.DEREF_NEVER, list(attributes), most, **paging)
            return Page(
                self._entries(), self._result(), (self._control(_PAGED_RESULTS) or {}).get("cookie", b"")
            )

    def compare(self, dn: str, attribute: str, value: str) -> Result:
        with self._guarded():
            self._link.compare(dn, attribute, value)
            return self._result()

    def modify(self, dn: str, changes: Mapping[str, Sequence[Change]], *controls: Control) -> Result:
        """Makes all of the changes to an entry, or none."""
        made = {name: [(_ACTIONS[how], list(raw)) for how, raw in each] for name, each in changes.items()}
        with self._guarded():
            self._link.modify(dn, made, [_ASK_WHY, *controls])
            return self._result()

    def modify_password(self, dn: str, new: str, old: str | None = None) -> Result:
        """Has the server set a password, by the Password Modify operation of RFC 3062."""
        assert new, "Given no password, the server would make one up."
        request = PasswdModifyRequestValue()
        for name, text in (("userIdentity", dn), ("oldPasswd", old), ("newPasswd", new)):
            if text:
                request[name] = text.encode()
        with self._guarded():
            self._link.fast_decoder = False  # It fails on a referral in this answer.
            self._link.extended(PASSWORD_MODIFY, request, [_ASK_WHY])
            self._link.fast_decoder = True
            return self._result()

    def close(self) -> None:
        with suppress(LDAPException, OSError):
            self._link.unbind()
        if self._link.socket:
            self._link.socket.close()

    def _agrees_to_tls(self) -> bool:
        self._link.extended(_START_TLS)
        if (code := self._link.result["result"]) and self.server.tls is Tls.STARTTLS:
            raise ServerFailed("refuses StartTLS. Give it a certificate: only loopback may go without TLS")
        return not code

    def _entries(self) -> list[Entry]:
        return [
            Entry(each["dn"], {name.lower(): raw for name, raw in each["raw_attributes"].items() if raw})
            for each in self._link.response or ()
            if each["type"] == "searchResEntry"
        ]

    def _control(self, oid: str) -> Any:
        return (self._link.result.get("controls") or {}).get(oid, {}).get("value")

    def _result(self, *, may_refer: bool = False) -> Result:
        said = self._link.result
        # The control's error is its last field, with the tag 0x81 and one byte.
        why = re.fullmatch(rb"\x30.(?:\xa0.+)?\x81\x01(.)", self._control(PASSWORD_POLICY) or b"", re.DOTALL)
        message = " ".join("".join(c if c.isprintable() else " " for c in said["message"] or "").split())
        result = Result(said["result"], said["description"], message, why[1][0] if why else None)
        if result.code in (Code.BUSY, Code.UNAVAILABLE):
            raise Declined(f"answers {result}")
        if result.code == Code.REFERRAL and not may_refer:
            raise Declined("refers to another server, which Sparekey never follows. Name that one in the URL")
        return result

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # ldap3 raises errors of any class for an answer that is not LDAP.
            self.close()
            raise error if isinstance(error, ServerFailed) else ServerFailed(_cause(error)) from None


class Declined(ServerFailed):
    """The server has answered that it did nothing, so even a write may go to the next one."""


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        is_misnamed = "mismatch" in error.verify_message
        advice = "Use a name that it holds" if is_misnamed else "For a private CA, set ACCOUNTS_CA_FILE"
        return f"has a certificate that is not trusted: {error.verify_message.rstrip('.')}. {advice}"
    if isinstance(error, TimeoutError) or "timed out" in str(error):
        return "does not answer in time"
    if "invalid server address" in str(error):
        return "has a name that cannot be resolved"
    if said := re.search(r"while opening: \[Errno \d+\] ([\w ]+)", str(error)):
        return f"does not answer ({said[1]})"
    return "broke off the connection. If it runs, check whether its port is for ldaps:// or ldap://"
