"""Imitates the SMTP traffic of a mail for a decoy, so that the load does not show which accounts exist."""

import asyncio
import socket
import time
from contextlib import suppress

from sparekey.core.times import Clock
from sparekey.mail.connector import Connector, RelayDown
from sparekey.mail.smtp import Connection

ROUND_TRIPS = 2  # A mail takes one for its envelope, and one for its content.
MAX_NOOPS = 6  # On one connection. Exim drops it after ten non-mail commands.
CONNECT_SECONDS = 60  # Between two connections that decoys open, since providers limit sign-ins.
MAX_PAUSE_SECONDS = 1


class DecoyTraffic:
    """Sends NOOPs in place of a mail while the relay's limits allow, and otherwise pauses for as long."""

    def __init__(self, connector: Connector, clock: Clock = time.monotonic) -> None:
        self._connector, self._clock, self._connect_at = connector, clock, 0.0

    def may_use(self, connection: Connection) -> bool:
        """Whether a decoy may use this connection, within the limits on NOOPs and on new connections."""
        if (session := connection.live_session) is not None:
            return session.noops + ROUND_TRIPS <= MAX_NOOPS
        return self._clock() >= self._connect_at and not self._connector.has_failed

    async def exchange(self, connection: Connection) -> None:
        """Sends one NOOP for each round trip of a mail, connecting first if need be.

        Failures are ignored: real mail will meet and report them.
        """
        if (session := connection.live_session) is None:
            self._connect_at = self._clock() + CONNECT_SECONDS
            with suppress(RelayDown):
                session = await connection.reopen()
        if session:
            start = self._clock()
            for _ in range(ROUND_TRIPS):
                await session.noop()
            self._connector.exchange_seconds = self._connector.exchange_seconds or self._clock() - start

    async def pause(self) -> None:
        """Waits as long as a mail takes, without contacting the relay.

        It makes as many reads and writes as `exchange`, on a local socket pair.
        """
        loop, (near, far) = asyncio.get_running_loop(), socket.socketpair()
        with near, far:
            far.setblocking(False)
            for _ in range(ROUND_TRIPS):
                near.send(b"NOOP\r\n")
                await asyncio.sleep(min(self._connector.exchange_seconds, MAX_PAUSE_SECONDS) / ROUND_TRIPS)
                await loop.sock_recv(far, 64)
