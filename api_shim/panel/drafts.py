"""The form that turns a file, a pasted list or all accounts into the draft of a bulk reset."""

import io
from collections.abc import Sequence
from dataclasses import replace

from fastapi import Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile

from api_shim.http import fields
from api_shim.http.context import Context
from api_shim.http.errors import HttpError
from api_shim.http.responses import redirect
from api_shim.panel import access
from api_shim.panel.frame import panel_router, show
from sparekey import lists
from sparekey.core.errors import Problem
from sparekey.core.times import moment
from sparekey.flows.bulk import drafts
from sparekey.flows.bulk.list_rows import Column
from sparekey.storage.bulk_jobs import Job

router = panel_router(access.admin_with_upload)

_BLANK = {"source": "file"} | dict.fromkeys(
    (
        "pasted",
        "encoding",
        "force",
        "rate",
        "message",
        "link_hours",
        "match",
        "username",
        "email",
        "domain",
        "distrust_since",
    ),
    "",
)
PASTED, NO_COLUMN = "a pasted list", "-"
_COLUMNS: dict[str, Column] = {"username": "username", "email": "email"}


@router.get("/bulk-resets/new")
async def draft_form(ctx: Context, like: fields.Line = "", columns: bool = False) -> Response:
    """Shows the form for a new bulk reset.

    `like` is the id of a draft whose options fill the form. With `columns`, so do the columns of its list.
    """
    if not like or (job := await run_in_threadpool(ctx.services.bulk_jobs.get, like)) is None:
        return await _form_page(ctx, _BLANK)
    headers = job.headers or {} if columns else {}
    typed = {field: header for header, field in headers.items() if field in _COLUMNS} | {
        "source": {PASTED: "pasted", drafts.EVERYONE: "all"}.get(job.source, "file"),
        **{name: chosen or "" for name, chosen in (job.reading or {}).items()},
        "force": "on" if job.force else "",
        "rate": f"{job.rate_per_minute:.12g}" if job.rate_per_minute else "",
        "link_hours": f"{job.link_hours:.12g}" if job.link_hours else "",
        "message": job.message or "",
        "distrust_since": moment(job.distrust_since).date().isoformat() if job.distrust_since else "",
    }
    if job.source == PASTED:  # It is always read as UTF-8, which the admin did not choose.
        typed["encoding"] = ""
    return await _form_page(ctx, _BLANK | typed, headers=list(headers))


@router.post("/bulk-resets/new")
async def make_draft(ctx: Context) -> Response:
    async with ctx.form() as form:
        typed = {name: text if isinstance(text := form.get(name), str) else "" for name in _BLANK}
        try:
            job = await run_in_threadpool(_draft, ctx, form, typed)
        except Problem as problem:
            return await _form_page(ctx, typed, HttpError(400, str(problem)))
    return redirect(ctx, f"/admin/bulk-resets/{job.id}")


async def _form_page(
    ctx: Context, typed: dict[str, str], http_error: HttpError | None = None, headers: Sequence[str] = ()
) -> Response:
    return await show(
        ctx,
        "bulk_form",
        http_error,
        typed=typed,
        headers=headers,
        accounts=await run_in_threadpool(ctx.services.accounts.count),
        max_rows=lists.MAX_ROWS,
        max_hours=drafts.MAX_LINK_HOURS,
        max_message=drafts.MAX_MESSAGE,
    )


def _draft(ctx: Context, form: FormData, typed: dict[str, str]) -> Job:
    """Creates the draft that the form describes. Raises Problem if the form or its list is not usable."""
    services, origin, upload = ctx.services, ctx.origin, form.get("file")
    options = drafts.Options(
        force=bool(typed["force"]),
        rate_per_minute=_number(
            typed["rate"], "The rate must be a number of mails a minute, or blank for full speed."
        ),
        link_hours=_number(typed["link_hours"], "A link's life must be a number of hours, or blank for 24."),
        match=_COLUMNS.get(typed["match"]),
        message=typed["message"],
        distrust_since=drafts.time_to_distrust_from(typed["distrust_since"]),
        acting_admin=ctx.caller.account_id if ctx.caller else None,
    )
    if typed["source"] == "all":
        return drafts.draft_all(services, origin, options)
    columns = {
        field: "" if name == NO_COLUMN else name for field in _COLUMNS if (name := typed[field].strip())
    }
    reading = lists.Reading(
        typed["encoding"].strip() or None, True, columns, domain=typed["domain"].strip() or None
    )
    if typed["source"] == "pasted":
        if not typed["pasted"].strip():
            raise Problem("Paste at least one username or address.")
        pasted = io.BytesIO(typed["pasted"].encode(errors="replace"))
        return drafts.draft_file(
            services, origin, options, pasted, PASTED, replace(reading, encoding="utf-8")
        )
    if not isinstance(upload, UploadFile) or not upload.filename:
        raise Problem("Choose the file that lists the accounts.")
    try:
        return drafts.draft_file(services, origin, options, upload.file, upload.filename, reading)
    except Problem as problem:
        raise Problem(f"{upload.filename}: {problem}") from None


def _number(text: str, complaint: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise Problem(complaint) from None
