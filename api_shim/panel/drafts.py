"""The form that turns a file, a pasted list or all accounts into the draft of a bulk reset."""

import io

from fastapi import Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile

from api_shim.http.context import Context
from api_shim.http.refusals import Refusal
from api_shim.http.rendering import redirect
from api_shim.panel import access
from api_shim.panel.frame import panel_router, show
from sparekey import lists
from sparekey.core.errors import Problem
from sparekey.flows.bulk import drafting
from sparekey.flows.bulk.matching import Column
from sparekey.storage.bulk_jobs import Job

router = panel_router(access.admin_with_upload)

_BLANK = {"source": "file"} | dict.fromkeys(
    ("pasted", "encoding", "force", "rate", "message", "link_hours", "match"), ""
)
_COLUMNS: dict[str, Column] = {"username": "username", "email": "email"}


@router.get("/bulk-resets/new")
async def draft_form(ctx: Context) -> Response:
    return await _form_page(ctx, _BLANK)


@router.post("/bulk-resets/new")
async def make_draft(ctx: Context) -> Response:
    async with ctx.form() as form:
        typed = {name: text if isinstance(text := form.get(name), str) else "" for name in _BLANK}
        try:
            job = await run_in_threadpool(_draft, ctx, form, typed)
        except Problem as problem:
            return await _form_page(ctx, typed, Refusal(400, str(problem)))
    return redirect(ctx, f"/admin/bulk-resets/{job.id}")


async def _form_page(ctx: Context, typed: dict[str, str], refusal: Refusal | None = None) -> Response:
    return await show(
        ctx,
        "bulk_form",
        refusal,
        typed=typed,
        accounts=await run_in_threadpool(ctx.services.accounts.count),
        max_rows=lists.MAX_ROWS,
        max_hours=drafting.MAX_LINK_HOURS,
        max_message=drafting.MAX_MESSAGE,
    )


def _draft(ctx: Context, form: FormData, typed: dict[str, str]) -> Job:
    s, origin, upload = ctx.services, ctx.origin, form.get("file")
    options = drafting.Options(
        force=bool(typed["force"]),
        rate_per_minute=_number(
            typed["rate"], "The rate must be a number of mails a minute, or blank for full speed."
        ),
        link_hours=_number(typed["link_hours"], "A link's life must be a number of hours, or blank for 24."),
        match=_COLUMNS.get(typed["match"]),
        message=typed["message"],
        acting_admin=ctx.caller.account_id if ctx.caller else None,
    )
    if typed["source"] == "all":
        return drafting.draft_all(s, origin, options)
    if typed["source"] == "pasted":
        if not typed["pasted"].strip():
            raise Problem("Paste at least one username or address.")
        pasted = io.BytesIO(typed["pasted"].encode(errors="replace"))
        return drafting.draft_file(s, origin, options, pasted, "a pasted list", "utf-8")
    if not isinstance(upload, UploadFile) or not upload.filename:
        raise Problem("Choose the file that lists the accounts.")
    try:
        encoding = typed["encoding"].strip() or None
        return drafting.draft_file(s, origin, options, upload.file, upload.filename, encoding)
    except Problem as problem:
        raise Problem(f"{upload.filename}: {problem}") from None


def _number(text: str, complaint: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise Problem(complaint) from None
