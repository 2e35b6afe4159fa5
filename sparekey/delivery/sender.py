"""Keeps the relay's connections busy: one task claims mail, several send it, and one records the results."""

import asyncio
import random
import time
from collections import deque
from contextlib import suppress

from sparekey.core import logs
from sparekey.core.errors import Unavailable
from sparekey.delivery.claiming import OutgoingMessage, claim
from sparekey.delivery.pacing import Pacer
from sparekey.flows.deliveries import Result, Verdict, record_results
from sparekey.mail.rendering import Renderer
from sparekey.mail.smtp import Connection, Connector, Deferred, Rejected, RelayDown, Sent
from sparekey.services import Services
from sparekey.storage.deliveries import Lane

MAX_UNRECORDED = 100  # Mails that are sent but not yet recorded. A crash can repeat only these.
RECORD_BATCH = 50
RECORD_SECONDS = 0.05
POLL_SECONDS = 1  # Polling finds retries, and rows that other processes wrote.
IDLE_SECONDS = 60  # then connections are closed; relays drop them after about five minutes

_VERDICTS = {Sent: Verdict.SENT, Rejected: Verdict.REFUSED, Deferred: Verdict.DEFERRED}


class Sender:
    """Lives on one event loop. The database is spoken to in threads."""

    def __init__(self, s: Services, renderer: Renderer, connector: Connector) -> None:
        self._s, self._renderer = s, renderer
        self._pacer = Pacer(s.settings.smtp_connections)
        self._idle = [connector.connection() for _ in range(s.settings.smtp_connections)]
        self._sending: set[asyncio.Task[None]] = set()
        self._busy_at = time.monotonic()
        self._ready: dict[Lane, deque[OutgoingMessage]] = {Lane.PEOPLE: deque(), Lane.BULK: deque()}
        self._due = set(self._ready)  # the lanes that may have rows to claim
        self._held: set[int] = set()
        self._results: list[Result] = []
        self._room = asyncio.Semaphore(MAX_UNRECORDED)
        self._room_owed = 0
        self._to_claim, self._to_record = asyncio.Event(), asyncio.Event()
        self._stopping = self._stopped = False

    def wake(self, lane: Lane) -> None:
        self._due.add(lane)
        self._to_claim.set()

    def stop(self) -> None:
        """`run` then finishes the mail in flight and hands back the rest."""
        self._stopping = True
        self._to_claim.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_recording())
            await self._keep_claiming()
            self._hand_back()
            await asyncio.gather(*self._sending)
            self._stopped = True
            self._hand_back()
        await self._close_connections()

    async def _keep_claiming(self) -> None:
        polled_at = 0.0
        while not self._stopping:
            self._to_claim.clear()
            if time.monotonic() - polled_at >= POLL_SECONDS:
                polled_at = time.monotonic()
                with suppress(Unavailable):  # Claiming logs the outage.
                    self._due.update(await asyncio.to_thread(self._s.outbox.due))
            lanes = list(self._ready)
            if self._pacer.probing:
                random.shuffle(lanes)  # the fault may lie with one lane's mail
            for lane in lanes:
                await self._fill(lane)
            if not self._sending and time.monotonic() - self._busy_at > IDLE_SECONDS:
                await self._close_connections()
            await _wait(self._to_claim, POLL_SECONDS)

    async def _fill(self, lane: Lane) -> None:
        ahead, ready = self._pacer.ahead, self._ready[lane]
        if lane not in self._due or len(ready) > ahead // 2 or self._pacer.pause_left:
            return
        if self._pacer.probing and self._sending:
            return
        self._due.discard(lane)
        try:
            messages, more = await asyncio.to_thread(
                claim, self._s, self._renderer, lane, ahead, self._pacer.probing
            )
        except Exception as error:
            logs.trouble("cannot claim mail", error)
            return
        # One that we hold already has come again because its lease ran out while the database was down.
        ready.extend(message for message in messages if message.delivery.id not in self._held)
        self._held.update(message.delivery.id for message in messages)
        if more:
            self.wake(lane)
        if self._pacer.pause_left:
            self._hand_back()
        self._dispatch()

    def _dispatch(self) -> None:
        while self._idle and (message := self._next(len(self._sending) + 1)):
            self._sending.add(asyncio.create_task(self._send(self._idle.pop(), message)))

    def _next(self, busy: int) -> OutgoingMessage | None:
        """People come first, and bulk mail leaves them a connection."""
        allowed = self._pacer.connections
        for lane, most in ((Lane.PEOPLE, allowed), (Lane.BULK, max(1, allowed - 1))):
            if (ready := self._ready[lane]) and busy <= most and not self._stopping:
                if lane in self._due and len(ready) <= self._pacer.ahead // 2 + 1:
                    self._to_claim.set()
                return ready.popleft()
        return None

    async def _send(self, connection: Connection, first: OutgoingMessage) -> None:
        message: OutgoingMessage | None = first
        while message:
            await self._room.acquire()
            following = self._next(len(self._sending))
            try:
                outcome = await connection.send(message.mail, following.mail if following else None)
                result = message.result(_VERDICTS[type(outcome)], outcome.reply)
            except RelayDown as down:
                self._room.release()
                self._back_off(down, message, following)
                break
            except Exception as error:
                logs.trouble("cannot send a mail", error)
                result = message.result(Verdict.DEFERRED, f"Sending failed with {type(error).__name__}.")
            if self._pacer.probing:
                self._to_claim.set()
            self._pacer.answered()
            self._results.append(result)
            self._room_owed += 1
            if len(self._results) in (1, RECORD_BATCH):
                self._to_record.set()
            message = following or self._next(len(self._sending))
        self._sending.discard(asyncio.current_task())
        # Open ones are used first: a new one may be refused because of them.
        self._idle.insert(len(self._idle) if connection.is_open else 0, connection)
        self._busy_at = time.monotonic()
        self._dispatch()

    def _back_off(self, down: RelayDown, message: OutgoingMessage, following: OutgoingMessage | None) -> None:
        if following:
            self._put_back(following)
        if down.crowded and len(self._sending) > 1:
            self._pacer.narrow(len(self._sending) - 1)
            self._put_back(message)
            return
        if self._pacer.blame(message.delivery.id):
            self._results.append(message.result(Verdict.DEFERRED, str(down)))
            self._to_record.set()
            return
        result = message.result(Verdict.UNTRIED, str(down))
        if self._pacer.pause():
            self._s.metrics.add("relay_pauses")
            logs.warning("mail is waiting for the relay", reason=result.reply)
        self._results.append(result)
        self._hand_back()

    def _put_back(self, message: OutgoingMessage) -> None:
        self._ready[Lane.BULK if message.delivery.job_id else Lane.PEOPLE].appendleft(message)

    def _hand_back(self) -> None:
        for ready in self._ready.values():
            self._results += [message.result(Verdict.UNTRIED) for message in ready]
            ready.clear()
        self._to_record.set()

    async def _keep_recording(self) -> None:
        lease = self._s.settings.lease_seconds
        extended_at = time.monotonic()
        while not (self._stopped and not self._results):
            if not self._results:
                await _wait(self._to_record, lease / 6)
            self._to_record.clear()
            if 0 < len(self._results) < RECORD_BATCH and not self._stopped:
                await _wait(self._to_record, RECORD_SECONDS)
            try:
                await self._record()
                if time.monotonic() - extended_at > lease / 3:
                    if self._held:
                        await asyncio.to_thread(self._s.outbox.extend, list(self._held), lease)
                    extended_at = time.monotonic()
            except Exception as error:
                logs.trouble("cannot record what was sent", error)
                if self._stopped:
                    return
                self._hand_back()  # their leases may run out, and another worker send them
                await asyncio.sleep(POLL_SECONDS)

    async def _record(self) -> None:
        if not self._results:
            return
        results, owed = self._results[:], self._room_owed
        await asyncio.to_thread(record_results, self._s, results)
        del self._results[: len(results)]
        self._held.difference_update(result.delivery.id for result in results)
        self._room_owed -= owed
        for _ in range(owed):
            self._room.release()

    async def _close_connections(self) -> None:
        await asyncio.gather(*(connection.close() for connection in self._idle))
        self._busy_at = time.monotonic()


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
