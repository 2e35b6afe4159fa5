"""Keeps the relay's connections busy: one task claims mail, several send it, and one records the results."""

import asyncio
import time
from collections import deque
from contextlib import suppress

from sparekey.core import logs
from sparekey.core.errors import Unavailable
from sparekey.core.smtp_text import fingerprint
from sparekey.delivery.leases import OutgoingMessage, claim, claim_probes
from sparekey.delivery.pacer import Pacer, Pause
from sparekey.delivery.recorder import Recorder, wait
from sparekey.delivery.relay_refusals import LONE_DEFERRAL_SECONDS, MAX_THROTTLINGS, RelayRefusals
from sparekey.flows.deliveries import Result, Verdict
from sparekey.mail.connector import Connector, RelayDown
from sparekey.mail.decoys import DecoyTraffic
from sparekey.mail.renderer import Renderer
from sparekey.mail.smtp import Connection, Deferred, MailsPerConnection, Rejected, Sent
from sparekey.services import Services
from sparekey.storage.deliveries import Lane

POLL_SECONDS = 1  # Polling finds retries, and rows that other processes wrote.
MIN_CLAIM_SECONDS = 0.02  # Between two claims under a rate.
IDLE_SECONDS = 60  # Then connections are closed. Relays drop them after about five minutes.
SCARCE_IDLE_SECONDS = 3  # The same where the relay limits connections, which another worker may need.
MAX_DECOYS_IN_FLIGHT = 50


class Sender:
    """Sends the outbox's mail over a pool of SMTP connections.

    It lives on one event loop, and speaks to the database in threads.
    """

    def __init__(self, services: Services, renderer: Renderer, connector: Connector) -> None:
        self._services, self._renderer = services, renderer
        self._pacer, self._refusals = Pacer(services.settings.smtp_connections), RelayRefusals()
        self._recorder = Recorder(services, self._reschedule, on_outage=self._hand_back)
        limit = MailsPerConnection(connector.relay.mails_per_connection)
        self._idle = [Connection(connector, limit) for _ in range(services.settings.smtp_connections)]
        self._sending: set[asyncio.Task[None]] = set()
        self._judging: set[asyncio.Task[None]] = set()
        self._decoy_traffic, self._decoys = DecoyTraffic(connector), set[asyncio.Task[None]]()
        self._borrowed = 0  # Connections that a decoy is using.
        self._ready: dict[Lane, deque[OutgoingMessage]] = {Lane.PEOPLE: deque(), Lane.BULK: deque()}
        self._due = dict.fromkeys(self._ready, 0.0)  # The lanes that may have rows, and when to claim them.
        self._to_claim, self._stopping, self._busy_at = asyncio.Event(), False, time.monotonic()

    def wake(self, lane: Lane) -> None:
        """Has the lane claimed from at once, since this process has just queued mail in it."""
        if lane is Lane.PEOPLE:
            self._pacer.hurry()
        self._mark_due(lane)

    def wake_for_decoys(self) -> None:
        """Has the waiting decoys claimed, unless sending is paused. Decoys never shorten a pause."""
        if not self._pacer.probing:
            self._mark_due(Lane.PEOPLE)

    def stop(self) -> None:
        """Tells `run` to finish the mail in flight, hand back the rest, and return."""
        self._stopping = True
        self._to_claim.set()

    async def run(self) -> None:
        """Claims, sends and records mail until `stop` is called."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._recorder.run())
            await self._keep_claiming()
            self._hand_back()
            for decoy in self._decoys:
                decoy.cancel()
            await asyncio.gather(*self._sending)
            await asyncio.gather(*self._judging)
            self._hand_back()
            self._recorder.stop()
        await self._close_connections()

    async def _keep_claiming(self) -> None:
        polled_at = 0.0
        while not self._stopping:
            self._to_claim.clear()
            if time.monotonic() - polled_at >= POLL_SECONDS:
                polled_at = time.monotonic()
                with suppress(Unavailable):  # Claiming logs the outage.
                    self._due |= dict.fromkeys(
                        self._ready.keys() & await asyncio.to_thread(self._services.outbox.due), 0
                    )
            try:
                if self._pacer.probing:
                    await self._probe()
                for lane in self._ready:
                    await self._fill(lane)
            except Exception as error:
                logs.trouble("cannot claim mail", error)
            now = time.monotonic()
            idle_seconds = SCARCE_IDLE_SECONDS if self._pacer.is_narrowed else IDLE_SECONDS
            if not (self._sending or self._decoys) and now - self._busy_at > idle_seconds:
                await self._close_connections()
            waits = [at - now for at in self._due.values() if at] + [self._pacer.pause_left or POLL_SECONDS]
            await wait(self._to_claim, min(max(MIN_CLAIM_SECONDS, min(waits)), POLL_SECONDS))

    async def _fill(self, lane: Lane) -> None:
        if lane not in self._due or self._due[lane] > time.monotonic():
            return
        self._due[lane] = 0
        if self._pacer.probing or len(self._ready[lane]) > (ahead := self._pacer.ahead) // 2:
            return
        del self._due[lane]
        messages, decoys, more_in = await asyncio.to_thread(
            claim, self._services, self._renderer, lane, ahead
        )
        if more_in is not None:
            self._mark_due(lane, more_in)
        self._ready[lane].extend(self._new(messages))
        if self._pacer.probing:
            self._hand_back()
        self._dispatch()
        for decoy in decoys[: MAX_DECOYS_IN_FLIGHT - len(self._decoys)]:
            self._decoys.add(task := asyncio.create_task(self._imitate(decoy)))
            task.add_done_callback(self._decoys.discard)

    async def _imitate(self, decoy: OutgoingMessage) -> None:
        """Imitates the sending of a decoy.

        It borrows a connection only when all are idle, so that real mail always finds one.
        """
        is_quiet = len(self._idle) == self._pacer.connections > 1 and not self._pacer.probing
        if is_quiet and not self._pacer.is_narrowed and self._decoy_traffic.may_use(self._idle[-1]):
            connection, self._borrowed = self._idle.pop(), 1
            try:
                await self._decoy_traffic.exchange(connection)
            finally:
                self._borrowed = 0
                self._put_back(connection)
        else:
            await self._decoy_traffic.pause()
            self._to_claim.set()
        self._recorder.add(decoy.result(Verdict.SENT))

    async def _probe(self) -> None:
        if self._pacer.pause_left or self._sending or not self._due:
            return
        self._due.clear()
        throttled = self._pacer.probing is Pause.THROTTLED
        probes = await asyncio.to_thread(claim_probes, self._services, self._renderer, throttled=throttled)
        if probes := self._new(probes):
            self._due = dict.fromkeys(self._ready, 0)
            self._sending.add(asyncio.create_task(self._send(self._idle.pop(), *probes)))

    def _new(self, messages: list[OutgoingMessage]) -> list[OutgoingMessage]:
        """Marks the messages as held, and returns those that were not yet.

        We may claim one twice if its lease ran out during a database outage.
        """
        new = [message for message in messages if message.delivery.id not in self._recorder.held]
        self._recorder.held.update(message.delivery.id for message in new)
        return new

    def _mark_due(self, lane: Lane, seconds: float = 0) -> None:
        self._due[lane] = time.monotonic() + seconds if seconds > 0 else 0
        self._to_claim.set()

    @property
    def _in_use(self) -> int:
        return len(self._sending) + self._borrowed

    def _dispatch(self) -> None:
        while self._idle and (message := self._next(self._in_use + 1)):
            self._sending.add(asyncio.create_task(self._send(self._idle.pop(), message)))

    def _next(self, busy: int) -> OutgoingMessage | None:
        """Takes the next ready mail, if `busy` connections are allowed.

        People's mail comes first. Bulk mail leaves them a connection, unless the relay allows only a few.
        """
        allowed = self._pacer.connections
        for_bulk = allowed if self._pacer.is_narrowed else max(1, allowed - 1)
        for lane, most in ((Lane.PEOPLE, allowed), (Lane.BULK, for_bulk)):
            if (ready := self._ready[lane]) and busy <= most and not self._stopping:
                if self._due.get(lane) == 0 and len(ready) <= self._pacer.ahead // 2 + 1:
                    self._to_claim.set()
                return ready.popleft()
        return None

    async def _send(
        self, connection: Connection, first: OutgoingMessage, second: OutgoingMessage | None = None
    ) -> None:
        message: OutgoingMessage | None = first
        while message:
            await self._recorder.room.acquire()
            following, started_at = second or self._next(len(self._sending)), time.monotonic()
            try:
                outcome = await connection.send(message.mail, following.mail if following else None)
            except RelayDown as down:
                if not self._relay_failed(down, message, following):
                    break
            except Exception as error:
                logs.trouble("cannot send a mail", error)
                self._recorder.add(
                    message.result(Verdict.DEFERRED, f"Sending failed with {type(error).__name__}.")
                )
            else:
                self._answered(outcome, message, started_at, another_probe_follows=second is not None)
            if following and self._pacer.pause_left:
                self._recorder.add(following.result(Verdict.UNTRIED))
                break
            message, second = following or self._next(len(self._sending)), None
        if sum(each.is_open for each in self._idle) + len(self._sending) > self._pacer.connections:
            await connection.close()  # The relay may count an idle one against its limit.
        self._sending.discard(asyncio.current_task())
        self._put_back(connection)

    def _put_back(self, connection: Connection) -> None:
        # Open ones are used first: a new one may be refused because of them.
        self._idle.insert(len(self._idle) if connection.is_open else 0, connection)
        self._busy_at = time.monotonic()
        self._to_claim.set()
        self._dispatch()

    def _answered(
        self,
        outcome: Sent | Rejected | Deferred,
        message: OutgoingMessage,
        started_at: float,
        another_probe_follows: bool,
    ) -> None:
        if isinstance(outcome, Sent) or not outcome.doubtful:
            verdict = {Sent: Verdict.SENT, Rejected: Verdict.REFUSED, Deferred: Verdict.DEFERRED}[
                type(outcome)
            ]
            self._recorder.add(message.result(verdict, outcome.reply))
            if verdict is Verdict.SENT:
                self._recorder.blame(self._refusals.accepted(message.delivery, started_at))
            if self._pacer.probing:
                self._to_claim.set()
            self._pacer.answered()
            return
        result = message.result(Verdict.DOUBTED, outcome.reply)
        if isinstance(outcome, Rejected):
            if outcome.singled_out and not self._refusals.is_known(fingerprint(result.reply)):
                self._recorder.add(result._replace(verdict=Verdict.BLAMED))
                self._pacer.answered()
                return
            if self._refusals.missed_blame(message.delivery):
                self._recorder.add(result._replace(verdict=Verdict.BLAMED))
                return
            self._recorder.add(result)
            shared = self._refusals.rejected(message.delivery, result.reply)
            if self._refusals.is_known(fingerprint(result.reply)):
                self._note_throttling(result, may_pause=False)
            if (shared or self._pacer.probing) and not another_probe_follows:
                self._pause(Pause.REFUSED, result.reply)
        elif self._refusals.deferred(message.delivery, result.reply):
            self._throttled(result)
        else:
            self._judging.add(task := asyncio.create_task(self._judge_deferral(result)))
            task.add_done_callback(self._judging.discard)

    async def _judge_deferral(self, result: Result) -> None:
        await asyncio.sleep(LONE_DEFERRAL_SECONDS)
        if self._refusals.is_known(fingerprint(result.reply)):
            self._throttled(result)
        else:
            self._recorder.add(result._replace(verdict=Verdict.DEFERRED))

    def _throttled(self, result: Result) -> None:
        faults = self._refusals.own_faults(result.delivery)
        verdict = Verdict.DEFERRED if faults >= MAX_THROTTLINGS else Verdict.THROTTLED
        self._recorder.add(result._replace(verdict=verdict, wait=0.1 * faults))
        self._note_throttling(result, may_pause=True)

    def _note_throttling(self, result: Result, *, may_pause: bool) -> None:
        slow_down, pause = self._refusals.throttled(result.delivery)
        if may_pause and (pause or self._pacer.probing):
            self._pause(Pause.THROTTLED, result.reply)
        if slow_down:
            self._recorder.slow_down(result.reply, self._pacer.pause_left)

    def _relay_failed(
        self, down: RelayDown, message: OutgoingMessage, following: OutgoingMessage | None
    ) -> bool:
        """Handles a failure of the relay. Returns whether the connection goes on with the following mail."""
        result = message.result(Verdict.UNTRIED, str(down))
        is_crowded = down.crowded and self._in_use > 1
        if down.temporary and self._refusals.was_flowing and not is_crowded:
            self._throttled(result)
            return True
        for each in filter(None, [following, message if is_crowded else None]):
            self._ready[_lane(each.delivery.job_id)].appendleft(each)
        if not is_crowded and self._refusals.own_faults(message.delivery):
            self._recorder.add(result._replace(verdict=Verdict.DEFERRED))
            return False
        self._recorder.room.release()
        if is_crowded:
            self._pacer.narrow(self._in_use - 1)
        else:
            self._recorder.add(result)
            self._pause(Pause.DOWN, result.reply)
        if self._pacer.probing:
            self._hand_back()
        return False

    def _pause(self, cause: Pause, reason: str) -> None:
        if self._pacer.pause(cause):
            self._services.metrics.add("relay_pauses")
            logs.warning("mail is waiting for the relay", reason=reason)
        self._hand_back()

    def _hand_back(self) -> None:
        for ready in self._ready.values():
            while ready:
                self._recorder.add(ready.popleft().result(Verdict.UNTRIED))

    def _reschedule(self, result: Result) -> None:
        if result.verdict is Verdict.THROTTLED or self._pacer.probing:
            self._due.setdefault(_lane(result.delivery.job_id), time.monotonic() + result.wait)
            self._to_claim.set()

    async def _close_connections(self) -> None:
        await asyncio.gather(*(connection.close() for connection in self._idle))
        self._busy_at = time.monotonic()


def _lane(job_id: str | None) -> Lane:
    return Lane.BULK if job_id else Lane.PEOPLE
