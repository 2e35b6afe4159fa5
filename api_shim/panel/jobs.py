"""Bulk resets: a draft's preview, a job's progress, and steering it."""

from typing import Any, Literal

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from api_shim.http import fields
from api_shim.http.context import Context
from api_shim.panel.frame import Page, conclude, panel_router, show
from api_shim.panel.overview import chart_top, service_state
from api_shim.routes import bulk
from sparekey.core.errors import Unsupported
from sparekey.flows.bulk import advice, job_actions, people, undo
from sparekey.services import ShimServices
from sparekey.storage.bulk_counts import SAMPLE, Summary
from sparekey.storage.bulk_jobs import SKIPPED, ItemState, Job, JobState

router = panel_router()

JOBS = 10  # The number of jobs on one page of the list.
SHOWN = 10  # The number of entries shown for each outcome. The report has them all.

STEPS = 24  # The number of time steps in the chart of a job's progress.

_TOLD = {
    "start": "The job has started.",
    "pause": "The job is paused.",
    "resume": "The job is resumed.",
    "cancel": "The job is cancelled.",
    "undo": "The job is stopped, and its links and locks are taken back.",
    "remind": "Everyone who was mailed and has no new password gets a reminder.",
}


@router.get("/bulk-resets")
async def list_jobs(ctx: Context, number: Page = 1) -> Response:
    jobs, more = await run_in_threadpool(_jobs, ctx.services, number)
    return await show(ctx, "jobs", jobs=jobs, more=more, number=number)


@router.get("/bulk-resets/{job_id}")
async def job_page(ctx: Context, job_id: fields.Line) -> Response:
    found = await run_in_threadpool(_job, ctx, job_id)
    template = "preview" if found["job"].state is JobState.DRAFT else "job"
    return await show(ctx, template, **await service_state(ctx), **found)


@router.get("/bulk-resets/{job_id}/report.csv")
def download_report(ctx: Context, job_id: fields.Line) -> Response:
    return bulk.download_report(ctx, job_id)


@router.get("/bulk-resets/{job_id}/cancel")
async def cancellation_form(ctx: Context, job_id: fields.Line) -> Response:
    return await show(ctx, "cancel", **await run_in_threadpool(_job, ctx, job_id))


@router.get("/bulk-resets/{job_id}/undo")
async def undo_form(ctx: Context, job_id: fields.Line) -> Response:
    found = await run_in_threadpool(_job, ctx, job_id)
    if not found["can_undo"]:
        raise Unsupported(advice.no_undo(ctx.services))
    return await show(ctx, "undo", consequences=advice.UNDO, **found)


@router.post("/bulk-resets/{job_id}/{action}")
async def steer(ctx: Context, job_id: fields.Line, action: Literal["start", job_actions.Action]) -> Response:
    """Applies an action, such as start or pause, to a job, and redirects to the job's page."""
    job = await run_in_threadpool(bulk.find_job, ctx, job_id)
    told = await run_in_threadpool(_told, ctx.services, job, action)
    outcome = await bulk.steer(ctx, job.id, action)
    return conclude(ctx, f"/admin/bulk-resets/{job.id}", outcome, job_actions.Steered, told)


def _told(services: ShimServices, job: Job, action: str) -> str:
    """Returns what the action will have done to the job."""
    if action == "start" and job.state is not JobState.DRAFT:
        return "The job was started before."
    return (
        advice.about_retry(services, services.bulk_counts.summary(job))
        if action == "retry"
        else _TOLD[action]
    )


def _jobs(services: ShimServices, number: int) -> tuple[list[Summary], bool]:
    """Returns the summaries on one page of the list of jobs, and whether another page follows."""
    jobs = services.bulk_jobs.started((number - 1) * JOBS, JOBS + 1)
    return [services.bulk_counts.summary(job) for job in jobs[:JOBS]], len(jobs) > JOBS


def _job(ctx: Context, job_id: str) -> dict[str, Any]:
    """Returns the template variables for the pages about one job or draft."""
    jobs, job = ctx.services.bulk_jobs, bulk.find_job(ctx, job_id)
    summary, draft = ctx.services.bulk_counts.summary(job), job.state is JobState.DRAFT
    timeline = [] if draft else ctx.services.bulk_counts.timeline(job, STEPS)
    return {
        "job": job,
        "summary": summary,
        "matches": jobs.items(job.id, SHOWN, state=ItemState.PENDING) if draft else [],
        "failures": people.counted_as(ctx.services, job.id, "failed", 0, SHOWN) if summary.failed else [],
        "unreached": people.unreached(ctx.services, summary, SHOWN),
        "to_retry": people.to_retry(ctx.services, summary),
        "waits": people.waits(ctx.services, summary, SHOWN + 1),
        "shown": SHOWN,
        "skips": {why: jobs.items(job.id, SHOWN, state=why) for why in SKIPPED if summary.counts[why]},
        "admins": advice.admins(ctx.services, summary),
        "warnings": [text for text in advice.warnings(ctx.services, summary) if text != advice.UNDO],
        "can_undo": undo.can_be_undone(ctx.services, job),
        "timeline": timeline,
        "is_sampled": summary.total > SAMPLE,
        "scale": chart_top(max(max(point[1:]) for point in timeline)) if timeline else 0,
        "locks_me": draft and ctx.caller and jobs.locks_account(job.id, ctx.caller.account_id),
        "only_retries_left": job_actions.only_retries_left(ctx.services, job),
        "waiting_reason": advice.waiting_because(ctx.services, summary),
        "duration": advice.duration(ctx.services, summary),
    }
