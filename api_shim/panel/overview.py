"""The first page: is mail going out, and does anything need an admin?"""

from itertools import count
from typing import Any, NamedTuple

import redis
from fastapi import Response
from starlette.concurrency import run_in_threadpool

from api_shim import depths
from api_shim.pages.rendering import redirect
from api_shim.panel.frame import panel_router, show
from api_shim.visit import Visit
from sparekey.errors import Unavailable
from sparekey.records.deliveries import State
from sparekey.services import Services

router = panel_router()

FAILURES = 5


class Pulse(NamedTuple):
    workers: int
    senders: int  # the workers that have a relay
    queued: int  # in the broker


@router.get("")
async def overview(visit: Visit) -> Response:
    records = await run_in_threadpool(_records, visit.services)
    return await show(visit, "overview", pulse=await pulse(visit), **records)


@router.get("/")
async def with_a_slash(visit: Visit) -> Response:
    return redirect(visit, "/admin")


async def pulse(visit: Visit) -> Pulse | None:
    """None while the broker is down, which is when an admin most needs the page."""
    try:
        found = await depths.read(visit.shim)
        senders = await visit.shim.calls.listeners(visit.shim.broker.senders)
    except (Unavailable, redis.RedisError):
        return None
    return Pulse(found.workers, senders, found.requests + sum(found.tasks.values()))


def _records(s: Services) -> dict[str, Any]:
    hours = s.history.last_day()
    return {
        "hours": hours,
        "scale": _scale(max(hour.sent + hour.failed for hour in hours)),
        "backlog": s.history.backlog(),
        "holdup": s.history.holdup(),
        "failures": s.history.deliveries({"state": State.FAILED}, limit=FAILURES),
        "jobs": [s.bulk_jobs.summary(job) for job in s.bulk_jobs.unfinished()],
    }


def _scale(highest: int) -> int:
    """The top of the chart: a round number whose half is whole."""
    tops = (step * 10**power for power in count() for step in (2, 4, 6, 8, 10))
    return int(next(top for top in tops if top >= highest))
