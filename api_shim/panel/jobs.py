"""Bulk resets: a draft's preview, a job's progress, and steering it."""

from typing import Any, Literal

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from api_shim.http import fields
from api_shim.http.context import Visit
from api_shim.panel.frame import Page, conclude, panel_router, show
from api_shim.panel.overview import broker_stats
from api_shim.routes import bulk
from sparekey.flows.bulk import steering
from sparekey.services import Services
from sparekey.storage.bulk_jobs import SKIPPED, ItemState, JobState, Summary

router = panel_router()

JOBS = 10  # a page; each is counted afresh
SHOWN = 10  # entries of each outcome; the report has them all

_TOLD = {
    "start": "The job has started.",
    "pause": "The job is paused.",
    "resume": "The job is resumed.",
    "cancel": "The job is cancelled.",
    "retry": "The failed mails are queued again.",
    "remind": "Everyone who was mailed and has no new password gets a reminder.",
}


@router.get("/bulk-resets")
async def list_jobs(visit: Visit, number: Page = 1) -> Response:
    jobs, more = await run_in_threadpool(_jobs, visit.services, number)
    return await show(visit, "jobs", jobs=jobs, more=more, number=number)


@router.get("/bulk-resets/{job_id}")
async def job_page(visit: Visit, job_id: fields.Line) -> Response:
    found = await run_in_threadpool(_job, visit, job_id)
    template = "preview" if found["job"].state is JobState.DRAFT else "job"
    return await show(visit, template, stats=await broker_stats(visit), **found)


@router.get("/bulk-resets/{job_id}/report.csv")
def download_report(visit: Visit, job_id: fields.Line) -> Response:
    return bulk.download_report(visit, job_id)


@router.get("/bulk-resets/{job_id}/cancel")
async def cancellation_form(visit: Visit, job_id: fields.Line) -> Response:
    return await show(visit, "cancel", **await run_in_threadpool(_job, visit, job_id))


@router.post("/bulk-resets/{job_id}/{action}")
async def steer(visit: Visit, job_id: fields.Line, action: Literal["start", steering.Action]) -> Response:
    job = await run_in_threadpool(bulk.find_job, visit, job_id)
    outcome = await bulk.steer(visit, job.id, action)
    return conclude(visit, f"/admin/bulk-resets/{job.id}", outcome, steering.Steered, _TOLD[action])


def _jobs(s: Services, number: int) -> tuple[list[Summary], bool]:
    jobs = s.bulk_jobs.started((number - 1) * JOBS, JOBS + 1)
    return [s.bulk_jobs.summary(job) for job in jobs[:JOBS]], len(jobs) > JOBS


def _job(visit: Visit, job_id: str) -> dict[str, Any]:
    jobs, job = visit.services.bulk_jobs, bulk.find_job(visit, job_id)
    summary, draft = jobs.summary(job), job.state is JobState.DRAFT
    mine = jobs.items(job.id, 1, account_id=visit.caller.account_id) if draft and visit.caller else []
    return {
        "job": job,
        "summary": summary,
        "matches": jobs.items(job.id, SHOWN, state=ItemState.PENDING) if draft else [],
        "failures": jobs.items(job.id, SHOWN, state=ItemState.FAILED),
        "skips": {why: jobs.items(job.id, SHOWN, state=why) for why in SKIPPED if summary.counts[why]},
        "locks_me": any(item.lock for item in mine),
        "only_retries_left": steering.only_retries_left(visit.services, job),
        "holdup": visit.services.history.holdup() if job.state is JobState.RUNNING else None,
    }
