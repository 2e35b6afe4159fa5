"""The connections to a directory's servers: kept open, opened again after a restart, and failed over."""

import re
import ssl
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable
from sparekey.stores.ldap.client import Code, Connection, Result, ServerFailed
from sparekey.stores.ldap.url import Server

KEEP_SECONDS = 60  # Firewalls forget a quiet connection in silence, and an earlier server may be back.
REST_SECONDS = 30  # A server that has failed is tried last for this long.
REFUSED_SECONDS = 10  # How long we send a refused password no more, since each try counts against us.

T = TypeVar("T")


class Servers:
    """Runs requests on the first server that answers, for any number of threads."""

    def __init__(self, servers: Iterable[Server], user: str, password: str, ca_file: Path | None) -> None:
        self.all, self.user, self._password, self._trust = tuple(servers), user, password, _trust(ca_file)
        self._lock = threading.Lock()
        self._idle: dict[Server, list[Connection]] = {server: [] for server in self.all}
        self._rests_until: dict[Server, float] = {}
        self._refused: dict[Server, tuple[float, str]] = {}

    def run(self, action: Callable[[Connection], T], only: Server | None = None) -> T:
        """Calls the action with a connection of the service account, and again elsewhere if that fails."""
        return self._on_any(lambda server: self._as_service(server, action), only)

    def run_apart(self, action: Callable[[Connection], T]) -> T:
        """Calls the action with a new connection that has not signed in, and then closes it."""

        def attempt(server: Server) -> T:
            with closing(self.connect(server)) as connection:
                return action(connection)

        return self._on_any(attempt, None)

    def connect(self, server: Server) -> Connection:
        return Connection(server, self._trust)

    def close(self) -> None:
        for server in self.all:
            self._drop_idle(server)

    def _on_any(self, attempt: Callable[[Server], T], only: Server | None) -> T:
        failures, now = [], time.monotonic()
        in_turn = sorted(self.all, key=lambda server: self._rests_until.get(server, 0) > now)
        for server in [only] if only else in_turn:
            try:
                outcome = attempt(server)
            except ServerFailed as failure:
                failures.append(f"{server} {failure}.")
                if len(self.all) > 1 and server not in self._rests_until:
                    logs.warning("a directory server failed", reason=failures[-1])
                self._rests_until[server] = time.monotonic() + REST_SECONDS
                self._drop_idle(server)
            else:
                self._rests_until.pop(server, None)
                return outcome
        raise Unavailable(f"The directory at {' '.join(failures)}")

    def _as_service(self, server: Server, action: Callable[[Connection], T]) -> T:
        connection = next(self._reusable(server), None) or self._signed_in(server)
        try:
            outcome = action(connection)
        except BaseException:
            connection.close()
            raise
        with self._lock:
            self._idle[server].append(connection)
        return outcome

    def _reusable(self, server: Server) -> Iterator[Connection]:
        while True:
            with self._lock:
                if not self._idle[server]:
                    return
                connection = self._idle[server].pop()
            if connection.is_open and time.monotonic() < connection.opened_at + KEEP_SECONDS:
                yield connection
            else:
                connection.close()

    def _signed_in(self, server: Server) -> Connection:
        until, refusal = self._refused.get(server, (0, ""))
        if time.monotonic() < until:
            raise ServerFailed(refusal)
        connection = self.connect(server)
        if not (result := connection.bind(self.user, self._password)).code:
            return connection
        connection.close()
        refusal = f"does not let {self.user} sign in ({result}). {_advice(result)}"
        self._refused[server] = time.monotonic() + REFUSED_SECONDS, refusal
        raise ServerFailed(refusal)

    def _drop_idle(self, server: Server) -> None:
        with self._lock:
            idle, self._idle[server] = self._idle[server], []
        for connection in idle:
            connection.close()


def _advice(result: Result) -> str:
    if result.code in (Code.STRONGER_AUTH_REQUIRED, Code.CONFIDENTIALITY_REQUIRED):
        return "It demands TLS: use ldaps://, or ldap:// without ?tls=off"
    return "Check its DN and ACCOUNTS_PASSWORD, and that it is neither locked nor expired"


def _trust(ca_file: Path | None) -> ssl.SSLContext:
    """Returns a context that checks certificates and host names, against the CA file or else the system's.

    The file may be PEM in any encoding, or DER as Windows exports it.
    """
    try:
        raw = ca_file.read_bytes() if ca_file else b""
        text = raw.replace(b"\0", b"").decode("ascii", "ignore")
        blocks = re.findall(r"-----BEGIN CERTIFICATE-----([^-]+)-----END", text)
        pems = (f"{ssl.PEM_HEADER}\n{''.join(each.split())}\n{ssl.PEM_FOOTER}" for each in blocks)
        der = b"".join(map(ssl.PEM_cert_to_DER_cert, pems)) or raw
        if ca_file and not der:
            raise ValueError
        context = ssl.create_default_context(cadata=der or None)
    except (ssl.SSLError, ValueError):
        raise Problem(f"ACCOUNTS_CA_FILE must hold certificates as PEM or DER; {ca_file} does not.") from None
    except OSError as error:
        raise Problem(f"Cannot read ACCOUNTS_CA_FILE {ca_file}: {error.strerror}.") from None
    # From Python 3.13 this would refuse the CAs that Samba and Windows make.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
