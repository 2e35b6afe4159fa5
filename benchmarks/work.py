"""The measurements that are made alike on Sparekey and on the sites that it is compared with."""

import asyncio
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from benchmarks.stage import address, username
from benchmarks.traffic import Arrivals, Client, flood, leak, post_form, reset, stranger
from tests.rig.service import PASSWORD

MAILS, PAIRS, SIGN_INS = 3000, 400, 300
ACCOUNTS = MAILS + PAIRS + 300  # enough that no account is asked for twice


def sign_in(name: str) -> bytes:
    """Returns the bytes of an HTTP request that signs this account in."""
    return post_form("/login", username=name, password=PASSWORD)


@dataclass
class Target:
    """A running server to measure, with the functions that build its requests."""

    port: int
    arrivals: Arrivals
    numbers: Iterator[int]  # the numbers of the accounts that have had no reset request yet
    success: int = 200
    reset: Callable[[str], bytes] = reset
    sign_in: Callable[[str], bytes] = sign_in

    def fresh(self, count: int) -> list[str]:
        """Returns the addresses of `count` accounts that have had no reset request yet."""
        return [address(number) for number in islice(self.numbers, count)]

    async def warm_up(self) -> None:
        """Waits until the server answers, and then has it send 100 mails."""
        for _ in range(300):
            with suppress(OSError, RuntimeError):
                await Client(self.port, self.success).time(self.reset(stranger()))
                break
            await asyncio.sleep(0.2)
        await self.mails_per_s(100)

    async def mails_per_s(self, count: int = MAILS) -> float:
        emails = self.fresh(count)
        requests, start = [self.reset(email) for email in emails], time.monotonic()
        await flood([self.port], self.success, requests)
        return count / (await self.arrivals.wait(emails) - start)

    async def to_inbox_ms(self) -> list[float]:
        """Returns the milliseconds from request to mail, for 20 resets made one after another."""
        client, waits = Client(self.port, self.success), []
        for email in self.fresh(20):
            start = time.monotonic()
            await client.time(self.reset(email))
            waits.append(1000 * (await self.arrivals.wait([email]) - start))
        return waits

    async def leak(self) -> tuple[float, float]:
        """Returns the two AUCs of `traffic.leak` for reset requests."""
        real = self.fresh(PAIRS)
        unreal = [self.reset(stranger()) for _ in real]
        found = await leak(
            Client(self.port, self.success),
            list(map(self.reset, real)),
            unreal,
            lambda: self.reset(stranger()),
        )
        await self.arrivals.wait(real)
        return found

    async def sign_ins_per_s(self, count: int = SIGN_INS) -> float:
        requests, start = [self.sign_in(username(number)) for number in range(count)], time.monotonic()
        await flood([self.port], self.success, requests)
        return count / (time.monotonic() - start)

    async def measure(self, *, only_mail: bool = False, signs_in: bool = True) -> dict[str, float]:
        await self.warm_up()
        figures = {"mails_per_s": await self.mails_per_s()}
        if not only_mail:
            figures["to_inbox_ms"] = statistics.median(await self.to_inbox_ms())
            figures["auc"], figures["auc_next"] = await self.leak()
            if signs_in:
                figures["sign_ins_per_s"] = await self.sign_ins_per_s()
        return figures | {"repeats": self.arrivals.repeats}


def medians(rounds: list[dict[str, float]]) -> dict[str, float]:
    """Returns each figure's median over the rounds."""
    return {name: round(statistics.median(figures[name] for figures in rounds), 3) for name in rounds[0]}
