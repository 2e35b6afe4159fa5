"""The lists that a count opens: the unreached, and a job's people by what became of them."""

from typing import Any

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from api_shim.http import fields
from api_shim.http.context import Context
from api_shim.panel.frame import PAGE, Page, address, panel_router, show, within
from api_shim.routes import bulk
from sparekey.flows.bulk import people

router = panel_router()

_HEADINGS: dict[people.Count, str] = {
    "sent": "Sent",
    "failed": "Failed",
    "locked": "Locked out",
    "restored": "Unlocked",
    "still_locked": "Still locked out",
    "chosen": "New passwords",
}


@router.get("/unreached")
async def list_unreached(ctx: Context, job_id: fields.Line = "", number: Page = 1) -> Response:
    return await show(ctx, "unreached", **await run_in_threadpool(_unreached, ctx, job_id, number))


@router.get("/bulk-resets/{job_id}/people/{count}")
async def list_people(ctx: Context, job_id: fields.Line, count: people.Count, number: Page = 1) -> Response:
    return await show(ctx, "people", **await run_in_threadpool(_people, ctx, job_id, count, number))


def _unreached(ctx: Context, job_id: str, number: int) -> dict[str, Any]:
    services, job = ctx.services, bulk.find_job(ctx, job_id) if job_id else None
    summary = services.bulk_counts.summary(job) if job else None
    counts = summary.unreached_because if summary else services.unreached.counts()
    number = within(number, total := sum(counts.values()))
    return {
        "job": job,
        "unreached": services.unreached.page(job_id, counts, (number - 1) * PAGE, PAGE),
        "to_retry": people.to_retry(services, summary) if summary else 0,
        "here": address("/admin/unreached", job_id=job_id, page=number > 1 and number),
        "total": total,
        "number": number,
        "size": PAGE,
    }


def _people(ctx: Context, job_id: str, count: people.Count, number: int) -> dict[str, Any]:
    job = bulk.find_job(ctx, job_id)
    number = within(number, total := getattr(ctx.services.bulk_counts.summary(job), count))
    statuses = people.counted_as(ctx.services, job.id, count, (number - 1) * PAGE, PAGE)
    found = {"job": job, "count": count, "name": _HEADINGS[count], "statuses": statuses}
    return found | {"total": total, "number": number, "size": PAGE}
