"""The panel's first page, which shows whether mail is going out and whether anything needs an admin."""

import asyncio
from contextlib import suppress
from itertools import count
from typing import Any

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from api_shim.broker.stats import BrokerStats, read_stats
from api_shim.http.context import Context
from api_shim.http.responses import redirect
from api_shim.panel import records
from api_shim.panel.frame import panel_router, show
from sparekey.core.errors import Unavailable
from sparekey.flows import relay_rate
from sparekey.operations.outages import SUMMARIES
from sparekey.services import ShimServices
from sparekey.storage.deliveries import State
from sparekey.storage.history import has_mail
from sparekey.storage.unreached import ALL_JOBS
from sparekey.stores.protocol import Depth

router = panel_router()

SHOWN = 5  # Of the failures, the unreached and the mails that wait.


@router.get("")
async def overview(ctx: Context) -> Response:
    found = await run_in_threadpool(_records, ctx.services)
    return await show(ctx, "overview", **await service_state(ctx), **found)


@router.get("/")
async def with_a_slash(ctx: Context) -> Response:
    return redirect(ctx, "/admin")


async def service_state(ctx: Context) -> dict[str, Any]:
    """Returns the template variables for the service's health and the broker's figures.

    While the broker is down, `stats` is None and nothing is raised: that is when an admin most needs the
    page.
    """

    async def stats() -> BrokerStats | None:
        with suppress(Unavailable):
            return await read_stats(ctx.shim.redis, ctx.shim.broker)
        return None

    found, health = await asyncio.gather(stats(), ctx.shim.health())
    return {"stats": found, "health": health, "summaries": SUMMARIES}


def _records(services: ShimServices) -> dict[str, Any]:
    hours, backlog = services.history.last_day(), services.history.backlog()
    unreached = services.unreached.counts()
    return {
        "store_faults": _store_faults(services),
        "hours": hours,
        "scale": chart_top(max(hour.sent + hour.failed for hour in hours)),
        "backlog": backlog,
        "waiting_reason": relay_rate.why_mail_waits(services) if has_mail(backlog) else None,
        "failures": records.deliveries(services, {"state": State.FAILED}, limit=SHOWN),
        "unreached_count": sum(unreached.values()),
        "unreached": services.unreached.page(ALL_JOBS, unreached, 0, SHOWN),
        "waits": services.history.held_up(None, SHOWN + 1) if has_mail(backlog) else [],
        "shown": SHOWN,
        "jobs": [services.bulk_counts.summary(job) for job in services.bulk_jobs.unfinished()],
    }


def _store_faults(services: ShimServices) -> list[str]:
    """Returns why a reset may not work in the app. An outage has a banner of its own."""
    if services.accounts.is_remote:  # The page must not wait for it. Start-up and `doctor` check its set-up.
        return []
    with suppress(Unavailable):
        return [each.detail for each in services.accounts.diagnose(Depth.SETUP) if each.status == "failed"]
    return []


def chart_top(highest: int) -> int:
    """Returns the top of a chart's axis: a round number, at least `highest`, whose half is whole."""
    tops = (step * 10**power for power in count() for step in (2, 4, 6, 8, 10))
    return int(next(top for top in tops if top >= highest))
