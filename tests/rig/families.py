"""The same three steps, in the words of each family of routes."""

from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import quote

from tests.rig.service import NEW_PASSWORD


class Family(NamedTuple):
    name: str
    ask: Callable
    confirm: Callable
    sign_in: Callable
    bad_link: int


def _asking(path):
    return lambda http, typed, **options: http.post(path, json={"email": typed}, **options)


def _confirming(path):
    return lambda http, token, password=NEW_PASSWORD: http.post(
        path, json={"token": token, "new_password": password}
    )


def _ask_on_the_page(http, typed, **options):
    return http.post("/forgot-password", data={"username": typed}, **options)


def _confirm_on_the_page(http, token, password=NEW_PASSWORD):
    return http.post(f"/reset/{token}", data={"password": password, "confirm_password": password})


def _sign_in_by_form(**more):
    return lambda http, name, password, **options: http.post(
        "/login", data={"username": name, "password": password, **more}, **options
    )


def _sign_in_by_basic(http, name, password, **options):
    return http.post(f"/api/2/auth/{quote(name)}/login.json", auth=(name, password), **options)


CRUDAUTH, RPODDER, PAGES = FAMILIES = (
    Family(
        "crudauth",
        _asking("/password/reset-request"),
        _confirming("/password/reset-confirm"),
        _sign_in_by_form(),
        400,
    ),
    Family(
        "rpodder",
        _asking("/api/2/password-reset"),
        _confirming("/api/2/password-reset/confirm"),
        _sign_in_by_basic,
        404,
    ),
    Family("pages", _ask_on_the_page, _confirm_on_the_page, _sign_in_by_form(next="/"), 400),
)


def seen(answer):
    """All that a client can see of an answer, but its date."""
    return (
        answer.status_code,
        tuple(item for item in answer.headers.raw if item[0] != b"date"),
        answer.content,
    )


def cookie(token):
    return {"Cookie": f"session_id={token}; sessionid={token}"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}
