"""How fast mail may go to the relay: under SMTP_RATE, and just below the rate at which it throttles us.

All workers share this through the database, and apply it when they claim mail. Once the relay throttles,
what it takes in the next few seconds is its rate. We stay below that, raise it in growing steps until the
relay throttles again, and then go back one step. A rate that meets no throttling is soon dropped.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from operator import mul
from typing import ClassVar

import msgspec

from sparekey.flows import bounce_hold, quota
from sparekey.services import Services, ShimServices

FIRST_GUESS = 50  # Mails a second. Too high a guess is corrected by the first measurement.
MIN_RATE = 0.2
MEASURE_SECONDS, MAX_MEASURE_SECONDS = 3, 90
MARGIN = 0.96
STEP_SECONDS, STEP_MAILS = 5, 30  # A raise comes after both have passed without throttling.
BURST_SECONDS = 0.05  # Bulk mail may catch up on this much unused time.
PEOPLE_AHEAD_SECONDS = 0.5  # People's mail may run so far ahead of the rate. Bulk mail then waits for it.

_LEVELS = list(accumulate([1, 1.05, 1.1, 1.2, 1.4, 1.8, 2, 2, 2], mul))


class RelayRate(msgspec.Struct):
    """What all workers know of the relay's rate, and how much of SMTP_RATE they have used."""

    stored_as: ClassVar[str] = "RelayRate"

    rate: float = 0  # Mails a second, as last measured. 0 if the relay has never throttled us.
    reply: str = ""
    measured_from: float = 0
    raised_from: float = 0
    next_slot: float = 0
    usage: dict[int, quota.Usage] = {}  # By the seconds of the limit's window.

    def step(self, now: float) -> int:
        """Returns how many raises of the rate have fallen due since the relay last throttled us."""
        # abs(), so that a clock which steps back does not freeze the rate.
        return int(abs(now + 30 - self.raised_from) - 30) // math.ceil(
            max(STEP_SECONDS, STEP_MAILS / self.rate)
        )

    def learned(self, now: float) -> float | None:
        """Returns the mails a second to keep to now, or None if the relay has not throttled us lately."""
        return (
            self.rate * _LEVELS[max(0, step)]
            if self.rate and (step := self.step(now)) < len(_LEVELS)
            else None
        )


@dataclass
class Allowance:
    """How many mails may be claimed now, and how many the caller then claimed."""

    count: int
    wait: float = 0  # Seconds until more may be allowed, if `count` was cut.
    used: int = 0  # The caller sets this.


@contextmanager
def allowance(services: Services, wanted: int, *, bulk: bool) -> Iterator[Allowance]:
    """Yields how many of the wanted mails may be claimed now, and then counts those that were.

    Use it inside the transaction that claims them.
    """
    limits = quota.limits(services.settings)
    if not limits and services.shared.get(RelayRate).learned(services.clock()) is None:
        yield Allowance(wanted)
        return
    with services.shared.changing(RelayRate) as state:
        now, allowed = services.clock(), Allowance(wanted)
        usage = {limit: limit.current(state.usage.get(limit.seconds, []), now) for limit in limits}
        rates = [limit.bulk_rate for limit in limits if limit.is_paced and bulk]
        if rate := min(filter(None, [state.learned(now), *rates]), default=None):
            ahead = 0 if bulk else PEOPLE_AHEAD_SECONDS + 1 / rate
            stepped_back = state.next_slot > now + 1 + 2 / min(rate, MIN_RATE)
            state.next_slot = now if stepped_back else max(state.next_slot, now - BURST_SECONDS)
            allowed.count = max(0, min(wanted, math.floor((now + ahead - state.next_slot) * rate) + 1))
            allowed.wait = state.next_slot + allowed.count / rate - ahead - now
        for limit in limits:
            if (room := limit.room(usage[limit], bulk=bulk)) < allowed.count:
                allowed.count = max(0, room)
                allowed.wait = limit.frees_at(usage[limit]) - now if room <= 0 else 0
        yield allowed
        state.next_slot += allowed.used / rate if rate else 0
        state.usage = {limit.seconds: limit.with_more(usage[limit], now, allowed.used) for limit in limits}


def give_back(services: Services, count: int) -> None:
    """Takes claims whose mail the relay did not accept off the count against SMTP_RATE."""
    if count and (limits := quota.limits(services.settings)):
        with services.shared.changing(RelayRate) as state:
            state.usage = {
                each.seconds: each.with_more(state.usage.get(each.seconds, []), services.clock(), -count)
                for each in limits
            }


def slow_down(services: Services, reply: str, pause_seconds: float) -> None:
    """Records that the relay has throttled us, and lowers the shared rate to what it seems to take."""
    with services.shared.changing(RelayRate) as state:
        now = services.clock()
        rate: float | None = None
        measured_from = max(state.measured_from, now - MAX_MEASURE_SECONDS)
        if state.learned(now) is None:
            rate = max(FIRST_GUESS, 2 * services.history.sent_since(now - 1))
        elif not services.history.sent_since(now - max(1.5, 2 / state.rate)):
            pass  # It takes nothing just now, which says nothing of its rate.
        elif (step := state.step(now)) > 0:
            rate = MARGIN * state.rate * _LEVELS[step - 1]
        elif abs(now - measured_from) >= MEASURE_SECONDS:
            rate = MARGIN * min(
                state.rate, services.history.sent_since(measured_from) / abs(now - measured_from)
            )
        if rate is not None:
            state.rate, state.measured_from = max(MIN_RATE, rate), now
        state.reply, state.raised_from = reply, now + pause_seconds


def why_mail_waits(services: ShimServices, job_id: str | None = None) -> str | None:
    """Returns why mail is held up, in the relay's own words if it has said any.

    Ask only while mail is waiting.
    """
    if reply := services.history.last_refusal(job_id) or bounce_hold.reason(services):
        return reply
    state, now = services.shared.get(RelayRate), services.clock()
    if (rate := state.learned(now)) is not None:
        return f"The relay takes about {60 * rate:,.0f} mails a minute. Above that it said: {state.reply}"
    for limit in quota.limits(services.settings):
        usage = limit.current(state.usage.get(limit.seconds, []), now)
        if usage and (limit.is_paced or limit.room(usage, bulk=True) <= 0):
            return f"SMTP_RATE allows {limit.text}, of which bulk mail may use {limit.bulk_mails:,}."
    return None


def seconds_for(services: ShimServices, count: int) -> float | None:
    """Returns how long so many bulk mails take, or None if no limit is known."""
    state, now = services.shared.get(RelayRate), services.clock()
    usage = {
        limit: limit.current(state.usage.get(limit.seconds, []), now)
        for limit in quota.limits(services.settings)
    }
    times = [limit.seconds_for(used, count) for limit, used in usage.items()]
    return max([*times, count / state.rate if state.rate else 0]) or None
