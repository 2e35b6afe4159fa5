"""The short way for reset requests answers as FastAPI's own routing does."""

import pytest

JSON = "application/json"


def seen(answer):
    return answer.status_code, {**answer.headers, "date": ""}, answer.text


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
