"""Bulk resets, for admins."""

import re
import tempfile
from datetime import datetime
from typing import Annotated, BinaryIO, Literal

from fastapi import Header, Query
from fastapi.exceptions import RequestValidationError
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.concurrency import run_in_threadpool

from api_shim.http import bodies, fields
from api_shim.http.context import Context
from api_shim.http.errors import HttpError, expect, http_error_of
from api_shim.openapi.document import errors
from api_shim.routes.admin import Limit, Offset, admin_router
from sparekey import lists
from sparekey.flows.bulk import advice, drafts, job_actions
from sparekey.flows.bulk.list_rows import Column
from sparekey.flows.bulk.report import report
from sparekey.services import ShimServices
from sparekey.storage.bulk_jobs import SKIPPED, Job, JobState
from sparekey.storage.unreached import Why

router = admin_router("/api/admin/bulk-resets", "Bulk resets")

MAX_JSON_BYTES = 16 * 2**20  # it is parsed whole; a longer list comes as a file, which is streamed
SHOWN = 100  # The number of skipped entries listed for each reason.
_SECOND_OBJECT = re.compile(rb"\}[^\S\n]*+\n\s*+\{")  # A body with this is JSON Lines.
# Matches a JSON request's keys, and likely misspellings of them, so that a misspelled request is refused
# and not taken for a list.
_OPTION = re.compile(
    rb'"(accounts|all|force|message|dry[-_ ]?run|rate[-_ a-z]*|link[-_ ]?hours|distrust[-_ a-z]*)"\s*:',
    re.IGNORECASE,
)
# NUL and the bytes of byte order marks. With these removed, UTF-16 and UTF-32 look like ASCII.
_ENCODING_BYTES = b"\0\xef\xbb\xbf\xfe\xff"
_ONE = errors(e404="No such job.", e409="The job's state does not allow it, or there is no SMTP.")


class BulkOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelled dry_run must not lock everyone out

    force: Annotated[bool, Field(description="Stop the passwords and end the sessions before any mail.")] = (
        False
    )
    dry_run: Annotated[bool, Field(description="Only make a draft, which /start can start.")] = False
    rate_per_minute: Annotated[float | None, Field(gt=0, le=drafts.MAX_RATE)] = None
    message: Annotated[str | None, Field(max_length=drafts.MAX_MESSAGE, description="Shown in the mail.")] = (
        None
    )

    link_hours: Annotated[
        Annotated[fields.Hours, Field(le=drafts.MAX_LINK_HOURS)] | None, Field(description="Else 24.")
    ] = None
    match: Annotated[
        Column | None, Field(description="The column that decides when a row's cells disagree.")
    ] = None
    distrust_since: Annotated[
        fields.Line | None,
        Field(description="With `force`, the ISO date since which recovery addresses are dropped."),
    ] = None


class FileOptions(BulkOptions):
    encoding: Annotated[fields.Line | None, Field(description="Of the file, where it cannot be told.")] = None
    column: Annotated[list[fields.Line], Field(description="FIELD=HEADER, for `username` or `email`.")] = []
    domain: Annotated[fields.Line | None, Field(description="For a list that lacks it.")] = None

    @property
    def reading(self) -> lists.Reading:
        columns = dict(pair.partition("=")[::2] for pair in self.column)
        return lists.Reading(self.encoding, only_who=True, columns=columns, domain=self.domain)


class BulkRequest(BulkOptions):
    accounts: Annotated[list[fields.Line] | None, Field(examples=[["sample-user", "sample@example.com"]])] = (
        None
    )
    all: bool = False


class UnreachedEntry(BaseModel):
    username: str
    email: str | None
    reason: Why
    smtp_reply: str | None
    next_step: str


class WaitingEntry(BaseModel):
    username: str
    email: str | None
    reason: str
    until: datetime


class BulkJob(BaseModel):
    id: str
    state: JobState
    force: bool
    rate_per_minute: float | None
    link_hours: float
    total: int
    pending: int
    sent: int
    failed: int
    skipped: int
    skipped_because: dict[str, int]
    locked: int
    to_lock: int
    not_locked: Annotated[int, Field(description="How many the app would not lock out. `notes` says why.")]
    can_undo: Annotated[bool, Field(description="False for a forced reset where old passwords are lost.")]
    locked_unmailable: Annotated[int, Field(description="Of those locked or to lock, how many get no mail.")]
    chosen: Annotated[int, Field(description="How many have a new password.")]
    restored: Annotated[int, Field(description="How many have their old password back, after an undo.")]
    still_locked: Annotated[int, Field(description="How many another job keeps locked, after an undo.")]
    unreached: Annotated[
        int, Field(description="How many it still locks who have neither a live link nor mail on its way.")
    ]
    unreached_because: dict[str, int]
    unreached_entries: Annotated[
        list[UnreachedEntry], Field(description=f"The first {advice.MAX_NAMED}. The report has them all.")
    ]
    distrusted_addresses: Annotated[int, Field(description="How many recent recovery addresses it drops.")]
    changed_addresses: Annotated[int, Field(description="How many have recently changed their own address.")]
    admins: Annotated[list[str], Field(description="The admins among its accounts.")]
    warnings: list[str]
    estimated_seconds: Annotated[int, Field(description="How long the pending mail will take.")]
    waiting_because: Annotated[str | None, Field(description="Why its mail waits, in the relay's words.")]
    waiting_entries: Annotated[
        list[WaitingEntry],
        Field(description=f"The first {advice.MAX_NAMED} whose mail is held up or put off."),
    ]
    columns: Annotated[dict[str, str | None], Field(description="Each header of its list, and its field.")]
    notes: list[str]
    skipped_entries: Annotated[
        dict[str, list[str]], Field(description=f"In a draft, the first {SHOWN} for each reason.")
    ]


_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            "application/json": {
                "schema": BulkRequest.model_json_schema()
                | {"examples": [{"accounts": ["sample-user"], "dry_run": True}]}
            },
            "text/csv": {"schema": {"type": "string"}, "example": "email\nsample@example.com\n"},
        },
    }
}


@router.post(
    "",
    name="create_bulk_reset",
    status_code=202,
    openapi_extra=_BODY,
    responses=errors(e409="No SMTP, or the key belongs to another request.", e415="The body is a form."),
)
async def create_bulk_reset(
    ctx: Context,
    query: Annotated[FileOptions, Query()],
    idempotency_key: Annotated[fields.Line | None, Header()] = None,
) -> BulkJob:
    """Takes JSON with `accounts` or `all`, or any list as the body, with the options in the query."""
    if ctx.headers.get("content-type", "").startswith("multipart/"):
        raise HttpError(415, "Send the file itself as the body, as curl --data-binary does.")
    ctx.max_bytes = lists.MAX_BYTES
    with tempfile.TemporaryFile() as file:
        async for chunk in ctx.stream():
            file.write(chunk)
        draft, dry_run = await run_in_threadpool(_draft, ctx, file, query)
    job_id = draft.id
    if not dry_run:
        outcome = await ctx.run(job_actions.start_job, draft.id, idempotency_key)
        if outcome != job_actions.Steered(draft.id):
            await run_in_threadpool(ctx.services.bulk_jobs.delete, draft.id)
        job_id = expect(job_actions.Steered, outcome).job_id
    return await run_in_threadpool(get_bulk_reset, ctx, job_id)


@router.get("", name="list_bulk_resets")
def list_bulk_resets(ctx: Context, limit: Limit = 20, offset: Offset = 0) -> list[BulkJob]:
    """Lists the jobs that were started, newest first."""
    return [_describe(ctx.services, job) for job in ctx.services.bulk_jobs.started(offset, limit)]


@router.get("/{job_id}", name="get_bulk_reset", responses=_ONE)
def get_bulk_reset(ctx: Context, job_id: fields.Line) -> BulkJob:
    """Returns a job's state and counts. `sent` counts only mail that got the relay's final 250."""
    return _describe(ctx.services, find_job(ctx, job_id))


@router.get(
    "/{job_id}/report.csv",
    name="download_report",
    response_class=StreamingResponse,
    responses=_ONE | {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def download_report(ctx: Context, job_id: fields.Line) -> StreamingResponse:
    """Returns each account's outcome, SMTP reply and present standing, as CSV."""
    job = find_job(ctx, job_id)
    headers = {"Content-Disposition": f'attachment; filename="bulk-reset-{job.id}.csv"'}
    return StreamingResponse(report(ctx.services, job), headers=headers, media_type="text/csv")


@router.post("/{job_id}/{action}", name="steer_bulk_reset", responses=_ONE)
async def steer_bulk_reset(
    ctx: Context, job_id: fields.Line, action: Literal["start", job_actions.Action]
) -> BulkJob:
    """`start` is for a draft, `retry` for the unreached or failed, `remind` for all with no new password.

    `undo` stops the job, voids its links and gives the old passwords back, so a leaked one works again.
    """
    expect(job_actions.Steered, await steer(ctx, job_id, action))
    return await run_in_threadpool(get_bulk_reset, ctx, job_id)


async def steer(ctx: Context, job_id: str, action: Literal["start", job_actions.Action]) -> object:
    """Has a worker apply an action to a job, and returns the flow's outcome."""
    if action == "start":
        return await ctx.run(job_actions.start_job, job_id)
    return await ctx.run(job_actions.steer_job, job_id, action)


def find_job(ctx: Context, job_id: str) -> Job:
    """Returns the job, or raises 404."""
    if job := ctx.services.bulk_jobs.get(job_id):
        return job
    raise http_error_of(job_actions.NoSuchJob())


def _describe(services: ShimServices, job: Job) -> BulkJob:
    summary = services.bulk_counts.summary(job)
    reasons = [reason for reason in SKIPPED if summary.counts[reason] and job.state is JobState.DRAFT]
    entries = {
        reason: [item.entry for item in services.bulk_jobs.items(job.id, SHOWN, state=reason)]
        for reason in reasons
    }
    return BulkJob(**advice.described(services, summary), skipped_entries=entries)


def _draft(ctx: Context, file: BinaryIO, query: FileOptions) -> tuple[Job, bool]:
    """Creates a draft from the request's body. Returns it, and whether only a dry run was asked for."""
    request = _json_request(file, query)
    given = request or query
    acting_admin = ctx.caller.account_id if ctx.caller else None
    options = drafts.Options(
        given.force,
        given.rate_per_minute,
        given.message,
        acting_admin,
        given.link_hours,
        given.match,
        drafts.time_to_distrust_from(given.distrust_since),
    )
    if request is None:
        file.seek(0)
        job = drafts.draft_file(ctx.services, ctx.origin, options, file, "an upload", query.reading)
    elif request.all == (request.accounts is not None):
        raise HttpError(400, "Give either `accounts` or `all`.")
    elif request.all:
        job = drafts.draft_all(ctx.services, ctx.origin, options)
    else:
        job = drafts.draft_list(ctx.services, ctx.origin, options, request.accounts or [])
    return job, given.dry_run


def _json_request(file: BinaryIO, query: FileOptions) -> BulkRequest | None:
    """Parses the body as a JSON request, or returns None if it is a file that lists accounts.

    A JSON object that names an option is not taken for such a file, since its `dry_run` would be lost.
    """
    size = file.tell()
    file.seek(0)
    if not file.read(bodies.MAX_BYTES).translate(None, _ENCODING_BYTES).lstrip().startswith(b"{"):
        return None
    file.seek(0)
    text = file.read(MAX_JSON_BYTES)
    file.seek(max(len(text), size - bodies.MAX_BYTES))  # The options may follow a long list.
    text = (text + file.read()).translate(None, _ENCODING_BYTES)
    # An object whose values are all arrays may be a list of mail aliases, even with a key such as "all".
    is_aliases = query.domain and b"@" not in text and not re.search(rb'":\s*[^\s\[]', text)
    if is_aliases or _SECOND_OBJECT.search(text) or not _OPTION.search(text):
        return None
    if size > MAX_JSON_BYTES:
        raise HttpError(
            413, f"A JSON request may have {MAX_JSON_BYTES:,} bytes. Send a longer list as a CSV file."
        )
    file.seek(0)
    try:
        request = BulkRequest.model_validate(bodies.parse_json(file.read()))
    except ValidationError as error:
        raise RequestValidationError(
            [{**fault, "loc": ("body", *fault["loc"])} for fault in error.errors()]
        ) from None
    # A generated client sends every default in the body, and that must not turn off an option in the query.
    return request.model_copy(
        update={name: getattr(request, name) or getattr(query, name) for name in BulkOptions.model_fields}
    )
