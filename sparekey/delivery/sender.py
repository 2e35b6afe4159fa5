"""Keeps the relay's connections busy: one task claims, several carry, one settles."""

import asyncio
import random
import time
from collections import deque
from contextlib import suppress

from sparekey.core import logs
from sparekey.core.errors import Unavailable
from sparekey.delivery.claiming import Parcel, claim
from sparekey.delivery.pacing import Pace
from sparekey.flows.deliveries import Result, Verdict, settle
from sparekey.mail.rendering import Letters
from sparekey.mail.smtp import Connection, Deferred, Dialer, Refused, RelayDown, Sent
from sparekey.services import Services
from sparekey.storage.deliveries import Lane

MOST_UNSETTLED = 100  # sent but not yet written down, which is all that a crash can repeat
SETTLE_BATCH = 50
SETTLE_SECONDS = 0.05
POLL_SECONDS = 1  # for retries, and for rows that other processes wrote
IDLE_SECONDS = 60  # then connections are closed; relays drop them after about five minutes

_VERDICTS = {Sent: Verdict.SENT, Refused: Verdict.REFUSED, Deferred: Verdict.DEFERRED}


class Courier:
    """Lives on one event loop. The database is spoken to in threads."""

    def __init__(self, s: Services, letters: Letters, dialer: Dialer) -> None:
        self._s, self._letters = s, letters
        self._pace = Pace(s.settings.smtp_connections)
        self._idle = [dialer.connection() for _ in range(s.settings.smtp_connections)]
        self._carriers: set[asyncio.Task[None]] = set()
        self._busy_at = time.monotonic()
        self._ready: dict[Lane, deque[Parcel]] = {Lane.PEOPLE: deque(), Lane.BULK: deque()}
        self._due = set(self._ready)  # the lanes that may have rows to claim
        self._held: set[int] = set()
        self._results: list[Result] = []
        self._room = asyncio.Semaphore(MOST_UNSETTLED)
        self._room_owed = 0
        self._hungry, self._to_settle = asyncio.Event(), asyncio.Event()
        self._stopping = self._stopped = False

    def wake(self, lane: Lane) -> None:
        self._due.add(lane)
        self._hungry.set()

    def stop(self) -> None:
        """`run` then finishes the mail in flight and hands back the rest."""
        self._stopping = True
        self._hungry.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_settling())
            await self._keep_claiming()
            self._hand_back()
            await asyncio.gather(*self._carriers)
            self._stopped = True
            self._hand_back()
        await self._hang_up()

    async def _keep_claiming(self) -> None:
        polled_at = 0.0
        while not self._stopping:
            self._hungry.clear()
            if time.monotonic() - polled_at >= POLL_SECONDS:
                polled_at = time.monotonic()
                with suppress(Unavailable):  # which claiming and the sweep report
                    self._due.update(await asyncio.to_thread(self._s.outbox.due))
            lanes = list(self._ready)
            if self._pace.probing:
                random.shuffle(lanes)  # the fault may lie with one lane's mail
            for lane in lanes:
                await self._fill(lane)
            if not self._carriers and time.monotonic() - self._busy_at > IDLE_SECONDS:
                await self._hang_up()
            await _wait(self._hungry, POLL_SECONDS)

    async def _fill(self, lane: Lane) -> None:
        ahead, ready = self._pace.ahead, self._ready[lane]
        if lane not in self._due or len(ready) > ahead // 2 or self._pace.pause_left:
            return
        if self._pace.probing and self._carriers:
            return
        self._due.discard(lane)
        try:
            parcels, more = await asyncio.to_thread(claim, self._s, self._letters, lane, ahead)
        except Exception as error:
            logs.trouble("cannot claim mail", error)
            return
        # One that we hold already has come again because its lease ran out while the database was down.
        ready.extend(parcel for parcel in parcels if parcel.delivery.id not in self._held)
        self._held.update(parcel.delivery.id for parcel in parcels)
        if more:
            self.wake(lane)
        if self._pace.pause_left:
            self._hand_back()
        self._dispatch()

    def _dispatch(self) -> None:
        while self._idle and (parcel := self._next(len(self._carriers) + 1)):
            self._carriers.add(asyncio.create_task(self._carry(self._idle.pop(), parcel)))

    def _next(self, carriers: int) -> Parcel | None:
        """People come first, and bulk mail leaves them a connection."""
        allowed = self._pace.connections
        for lane, most in ((Lane.PEOPLE, allowed), (Lane.BULK, max(1, allowed - 1))):
            if (ready := self._ready[lane]) and carriers <= most and not self._stopping:
                if lane in self._due and len(ready) <= self._pace.ahead // 2 + 1:
                    self._hungry.set()
                return ready.popleft()
        return None

    async def _carry(self, connection: Connection, first: Parcel) -> None:
        parcel: Parcel | None = first
        while parcel:
            await self._room.acquire()
            following = self._next(len(self._carriers))
            try:
                outcome = await connection.send(parcel.mail, following.mail if following else None)
                result = parcel.result(_VERDICTS[type(outcome)], outcome.reply)
            except RelayDown as down:
                self._room.release()
                self._back_off(down, parcel, following)
                break
            except Exception as error:
                logs.trouble("cannot send a mail", error)
                result = parcel.result(Verdict.DEFERRED, f"Sending failed with {type(error).__name__}.")
            if self._pace.probing:
                self._hungry.set()
            self._pace.answered()
            self._results.append(result)
            self._room_owed += 1
            if len(self._results) in (1, SETTLE_BATCH):
                self._to_settle.set()
            parcel = following or self._next(len(self._carriers))
        self._carriers.discard(asyncio.current_task())
        # Open ones are used first: a new one may be refused because of them.
        self._idle.insert(len(self._idle) if connection.is_open else 0, connection)
        self._busy_at = time.monotonic()
        self._dispatch()

    def _back_off(self, down: RelayDown, parcel: Parcel, following: Parcel | None) -> None:
        if following:
            self._put_back(following)
        if down.crowded and len(self._carriers) > 1:
            self._pace.narrow(len(self._carriers) - 1)
            self._put_back(parcel)
            return
        if self._pace.blame(parcel.delivery.id):
            self._results.append(parcel.result(Verdict.DEFERRED, str(down)))
            self._to_settle.set()
            return
        result = parcel.result(Verdict.UNTRIED, str(down))
        if self._pace.pause():
            self._s.tally.add("relay_pauses")
            logs.warning("mail is waiting for the relay", reason=result.reply)
        self._results.append(result)
        self._hand_back()

    def _put_back(self, parcel: Parcel) -> None:
        self._ready[Lane.BULK if parcel.delivery.job_id else Lane.PEOPLE].appendleft(parcel)

    def _hand_back(self) -> None:
        for ready in self._ready.values():
            self._results += [parcel.result(Verdict.UNTRIED) for parcel in ready]
            ready.clear()
        self._to_settle.set()

    async def _keep_settling(self) -> None:
        lease = self._s.settings.lease_seconds
        extended_at = time.monotonic()
        while not (self._stopped and not self._results):
            if not self._results:
                await _wait(self._to_settle, lease / 6)
            self._to_settle.clear()
            if 0 < len(self._results) < SETTLE_BATCH and not self._stopped:
                await _wait(self._to_settle, SETTLE_SECONDS)
            try:
                await self._settle()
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

    async def _settle(self) -> None:
        if not self._results:
            return
        results, owed = self._results[:], self._room_owed
        await asyncio.to_thread(settle, self._s, results)
        del self._results[: len(results)]
        self._held.difference_update(result.delivery.id for result in results)
        self._room_owed -= owed
        for _ in range(owed):
            self._room.release()

    async def _hang_up(self) -> None:
        await asyncio.gather(*(connection.close() for connection in self._idle))
        self._busy_at = time.monotonic()


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
