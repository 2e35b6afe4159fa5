"""The short way to two endpoints answers as FastAPI's own routing does."""

import pytest

from tests.rig.service import PASSWORD

JSON, FORM = "application/json", "application/x-www-form-urlencoded"


def seen(answer):
    headers = {name: text for name, text in answer.headers.items() if name not in ("date", "set-cookie")}
    body = answer.json() | {"csrf_token": None} if "csrf_token" in answer.text[:100] else answer.text
    return answer.status_code, headers, sorted(answer.cookies), body


@pytest.mark.parametrize(
    ("path", "media_type", "body", "status"),
    [
        ("/password/reset-request", JSON, '{"email": "NAME@example.org"}', 200),
        (
            "/password/reset-request",
            JSON,
            '{"email": " zoë@example.org ", "redirect_to": "//x", "more": 1}',
            200,
        ),
        ("/password/reset-request", JSON, '{"email": "no address"}', 422),
        ("/password/reset-request", JSON, '{"email": "a@example.org", "email": "b@example.org"}', 422),
        ("/password/reset-request", JSON, "[]", 422),
        ("/password/reset-request", JSON, "", 422),
        ("/password/reset-request", JSON, '{"email": "a@example.org"}' + " " * 70_000, 413),
        ("/login", FORM, f"username=NAME&password={PASSWORD}", 200),
        ("/login", FORM, f"username=+NAME+&password={PASSWORD}&next=/settings", 303),
        ("/login", FORM, f"username=NAME&password={PASSWORD}&next=", 200),
        ("/login", FORM, "username=NAME&password=wrong", 401),
        ("/login", FORM, "username=NAME&password=wrong&next=/", 401),
        ("/login", FORM, "username=NAME&password=", 422),
        ("/login", FORM, "username=NAME", 422),
    ],
    ids=lambda given: str(given)[:50],
)
def test_both_ways_give_the_same_answer(service, path, media_type, body, status):
    body = body.replace("NAME", service.account().username)

    short, long = (
        service.http.post(path, content=body, headers={"Content-Type": spelled})
        for spelled in (media_type, f"{media_type}; charset=utf-8")  # only the bare type takes the short way
    )

    assert seen(short) == seen(long)
    assert short.status_code == status


def test_a_body_that_comes_in_pieces_is_read_whole(service, inbox):
    person = service.account()
    pieces = (letter.encode() for letter in f'{{"email": "{person.email}"}}')

    assert service.http.post(
        "/password/reset-request", content=pieces, headers={"Content-Type": JSON}
    ).is_success
    assert inbox.wait_for(person.email).link
