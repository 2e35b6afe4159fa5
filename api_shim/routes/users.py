"""Accounts, for admins: rpodder's routes and ours."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain
from typing import Annotated, Literal

from fastapi import Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field, StrictBool

from api_shim.http import fields
from api_shim.http.context import Context
from api_shim.http.errors import expect
from api_shim.openapi.document import errors
from api_shim.routes.admin import Offset, admin_router
from api_shim.routes.rpodder import Status, Warned
from sparekey.core import caveats
from sparekey.core.account import Account
from sparekey.core.times import moment
from sparekey.flows import account_list, admin_accounts, admin_resets
from sparekey.flows.outcomes import Changed, Done, NoSuchAccount, SignedIn
from sparekey.flows.recovery import addresses, admin
from sparekey.storage import chunks
from sparekey.storage.sessions import csrf_token

router = admin_router("/api/admin/users", "Users")

PAGE = 100
_ONE = errors(404, 409)


class User(BaseModel):
    username: str
    email: str | None
    active: bool
    is_admin: bool
    sso_only: bool
    locked: Annotated[bool, Field(description="By a forced reset, until the account has a new password.")]
    state: Annotated[
        account_list.AccountState,
        Field(description="Why it is not active, if it is not."),
    ]


class NewUser(BaseModel):
    username: fields.Username
    email: fields.OptionalAddress = None
    password: Annotated[fields.OptionalPassword, Field(description="Leave it out to invite them.")] = None


class GivenPassword(BaseModel):
    password: fields.Password


class Role(BaseModel):
    is_admin: StrictBool


class NewAddress(BaseModel):
    email: fields.OptionalAddress


class Recovery(BaseModel):
    email: Annotated[str | None, Field(description="The recovery address.")]
    added_by: Literal["admin", "user"] | None
    added_at: datetime | None
    has_code: bool


class Handoff(BaseModel):
    session_id: str
    csrf_token: str
    login_link: str


@router.get("", name="list_users", response_model=list[User])
def list_users(
    ctx: Context,
    search: fields.Line = "",
    locked: bool | None = None,
    limit: Annotated[int | None, Query(ge=1, le=1000)] = None,
    offset: Offset = 0,
) -> StreamingResponse:
    """Lists all accounts by username, or a page of them with `search`, `limit` or `offset`.

    X-Total-Count counts the matches.
    """
    accounts: Iterable[account_list.Listed]
    if limit or search or offset:
        accounts, total = account_list.page(ctx.services, search, locked, offset, limit or PAGE)
    else:
        accounts = account_list.accounts(ctx.services, locked=locked)
        total = account_list.count(ctx.services, locked=locked)
    parts = _as_json(account_list.with_states(ctx.services, accounts))
    first = next(parts, "")  # It is read before the status goes out, so that an outage is a 503.
    headers = {"X-Total-Count": str(total)}
    return StreamingResponse(
        chain(["[", first], parts, ["]"]), headers=headers, media_type="application/json"
    )


@router.post(
    "",
    name="add_user",
    response_model_exclude_none=True,
    status_code=201,
    responses=errors(e409="The username is taken, or the store cannot register."),
)
async def add_user(ctx: Context, body: NewUser) -> Warned:
    """Adds an account. With no password, its owner gets a link to choose one, by mail or from an admin."""
    added = expect(
        admin_accounts.Added,
        await ctx.run(admin_accounts.add_account, body.username, body.email, body.password),
    )
    status = "created" if body.password else "invited" if added.mailed else "waiting for an admin's link"
    return Warned(status=status, warning=added.warning)


@router.post(
    "/{username:path}/password", name="set_user_password", response_model_exclude_none=True, responses=_ONE
)
async def set_user_password(ctx: Context, username: fields.Line, body: GivenPassword) -> Warned:
    """Sets the account's password. This needs neither an address nor SMTP."""
    expect(Changed, await ctx.run(admin_resets.set_password, username, body.password, even_if_sso=True))
    return Warned(status="password set", warning=caveats.for_admin(await ctx.caveats()))


@router.post(
    "/{username:path}/reset-password",
    name="mail_reset_link",
    responses=_ONE | errors(e400="The account has no address."),
)
async def mail_reset_link(ctx: Context, username: fields.Line) -> Status:
    """Mails a reset link. 409 with no SMTP."""
    expect(Done, await ctx.run(admin_resets.mail_link, username), no_address=400)
    return Status(status="reset email sent")


@router.post("/{username:path}/activate", name="activate_user", responses=_ONE)
async def activate_user(ctx: Context, username: fields.Line) -> Status:
    """Lets the account sign in."""
    expect(Done, await ctx.run(admin_accounts.set_active, username, True))
    return Status(status="activated")


@router.post("/{username:path}/deactivate", name="deactivate_user", responses=_ONE)
async def deactivate_user(ctx: Context, username: fields.Line) -> Status:
    """Deactivates the account, ends its sessions and voids its links. 409 for the last admin."""
    expect(Done, await ctx.run(admin_accounts.set_active, username, False))
    return Status(status="deactivated")


@router.post("/{username:path}/role", name="set_role", responses=_ONE)
async def set_role(ctx: Context, username: fields.Line, body: Role) -> Status:
    """Makes the account an admin, or an ordinary account. 409 for demoting the last admin."""
    expect(Done, await ctx.run(admin_accounts.set_admin, username, body.is_admin))
    return Status(status="role updated")


@router.post("/{username:path}/sso-session", name="open_sso_session", responses=_ONE)
async def open_sso_session(ctx: Context, username: fields.Line) -> Handoff:
    """Opens a session for a user whom the app has signed in elsewhere.

    The link works once, for a minute.
    """
    session = expect(SignedIn, await ctx.run(admin_resets.hand_off, username))
    return Handoff(
        session_id=session.token, csrf_token=csrf_token(session.token), login_link=session.login_link or ""
    )


@router.get("/{username:path}/recovery-address", name="get_recovery_address", responses=_ONE)
def get_recovery_address(ctx: Context, username: fields.Line) -> Recovery:
    """The account's recovery address, and whether it has a recovery code."""
    account = expect(Account, ctx.services.accounts.by_name(username) or NoSuchAccount())
    kept, code = addresses.ways_back(ctx.services, account)
    if kept is None:
        return Recovery(email=None, added_by=None, added_at=None, has_code=bool(code))
    return Recovery(
        email=kept.address, added_by=kept.added_by, added_at=moment(kept.added_at), has_code=bool(code)
    )


@router.post("/{username:path}/recovery-address", name="set_recovery_address", responses=_ONE)
async def set_recovery_address(ctx: Context, username: fields.Line, body: NewAddress) -> Status:
    """Sets or removes the account's recovery address, which you vouch for. 409 if they are turned off."""
    expect(Done, await ctx.run(admin.set_recovery_address, username, body.email))
    return Status(status="updated")


@router.patch("/{username:path}", name="change_address", response_model_exclude_none=True, responses=_ONE)
async def change_address(ctx: Context, username: fields.Line, body: NewAddress) -> Warned:
    """Sets or removes the account's address, and voids its links. It warns if another account has it."""
    done = expect(Done, await ctx.run(admin_accounts.set_address, username, body.email))
    return Warned(status="updated", warning=done.warning)


@router.delete("/{username:path}", name="delete_user", responses=_ONE)
async def delete_user(ctx: Context, username: fields.Line) -> Status:
    """Deletes the account. 409 for the last admin."""
    expect(Done, await ctx.run(admin_accounts.delete_account, username))
    return Status(status="deleted")


def _as_json(accounts: Iterable[tuple[Account, bool, account_list.AccountState]]) -> Iterator[str]:
    """Yields the items of a JSON array of users in chunks, without the array's brackets."""
    for number, chunk in enumerate(chunks(accounts)):
        users = [
            dict(
                zip(
                    User.model_fields,
                    (a.username, a.email, a.active, a.admin, a.sso_only, locked, state),
                    strict=True,
                )
            )
            for a, locked, state in chunk
        ]
        yield ("," if number else "") + json.dumps(users)[1:-1]
