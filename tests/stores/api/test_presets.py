"""The format of an API preset: what it refuses, and that values stay text wherever they go."""

import json
from base64 import b64decode
from contextlib import closing
from urllib.parse import parse_qsl, unquote

import pytest

from sparekey.core.errors import Problem, Unavailable
from sparekey.settings import Settings
from sparekey.stores import presets
from sparekey.stores.api.client import ApiClient, CannotSend
from sparekey.stores.presets.api_model import Meaning
from tests.rig.sample_api import SampleApi

AWKWARD = ['a/b?c#d&e=f%2F+ "g"', "{token}", "12", "null", "密码 \\ é"]


@pytest.fixture(scope="module")
def app():
    with SampleApi() as running:
        yield running


def send(app, request, answer=(200, {}), url="", names=(), **api):
    """Sends one request, in which `password` may stand, and returns what arrived and the answer."""
    app.fault = lambda call: answer
    preset = presets.load(None, {"api": {"sign_out": request, **api}})
    with closing(ApiClient(app.url + url, preset, Settings(accounts_token="sample-token"))) as client:
        answered = client.call(preset.api.sign_out[0], dict(names), *Meaning)
    return app.calls[-1], answered


@pytest.mark.parametrize("text", AWKWARD)
def test_a_value_stays_text_in_every_place(app, text):
    everywhere = {
        "query": {"q": "{password}"},
        "headers": {"X-Value": "<{password}>"},
        "basic": ["a", "{password}"],
    }
    body = {"whole": "{password}", "within": ["<{password}>"]}

    call, _ = send(
        app, {"request": "POST /a/{password}/b", "json": body, **everywhere}, names={"password": text}
    )
    form, _ = send(app, {"request": "POST /a", "form": {"p": "{password}"}}, names={"password": text})

    assert list(map(unquote, call.path.split("/"))) == ["", "a", text, "b"]
    assert call.query == {"q": text}
    assert call.headers["x-value"].encode("latin-1").decode() == f"<{text}>"
    assert b64decode(call.headers["authorization"].removeprefix("Basic ")).decode() == f"a:{text}"
    assert json.loads(call.body) == {"whole": text, "within": [f"<{text}>"]}
    assert parse_qsl(form.body.decode()) == [("p", text)]


@pytest.mark.parametrize(
    ("place", "text"),
    [
        *(({"request": "GET /a/{password}"}, text) for text in ("..", "x/../y", "", None, "\ud800")),
        ({"request": "GET /a", "headers": {"X-Value": "{password}"}}, "x\r\nX-Admin: 1"),
        ({"request": "GET /a", "basic": ["{password}", "p"]}, "admin:x"),
    ],
)
def test_a_value_that_cannot_stay_text_is_not_sent(app, place, text):
    mark = len(app.calls)

    with pytest.raises(CannotSend):
        send(app, place, names={"password": text})

    assert app.calls[mark:] == []


def test_a_record_goes_back_with_its_types_and_the_token_is_merged_in(app):
    request = {"request": "POST /a", "json": "{merge(omit(account, ['hash']), {brace: '}'})}"}
    token = {"json": {"auth": "{token}", "left_out": "{admin}"}, "query": {"key": "{token}"}}

    call, _ = send(app, request, names={"account": {"quota": 5, "hash": "x", "tags": None}}, token=token)

    assert json.loads(call.body) == {"auth": "sample-token", "quota": 5, "tags": None, "brace": "}"}
    assert call.query == {"key": "sample-token"}


@pytest.mark.parametrize(
    ("url", "path"), [("/auth/realms/staff/", "/auth/admin/staff"), ("", "/admin/master")]
)
def test_the_end_of_the_url_gives_a_value(app, url, path):
    api = {"url_ends": "/realms/{realm}", "values": {"realm": "master"}}

    assert send(app, {"request": "GET /admin/{realm}"}, url=url, **api)[0].path == path


def test_what_the_app_says_in_public_chooses_between_its_versions(app):
    request = {"request": "GET /a", "query": {"major": "{match(about.body.version, '^(\\d+)')}"}}

    call, _ = send(
        app, request, (200, {"version": "6.0"}), recognised_by={"request": "GET /v", "as": "about"}
    )

    assert call.query == {"major": "6"}


def test_an_error_inside_a_200_is_read_but_the_same_inside_a_500_is_an_outage(app):
    request, error = (
        {"request": "POST /rpc", "refused": "contains(body.error, 'short')"},
        {"error": "Too short"},
    )

    assert send(app, request, (200, {"result": 1}))[1].meaning is Meaning.OK
    answer = send(app, request, (200, error))[1]
    assert (answer.meaning, answer.words) == (Meaning.REFUSED, "Too short")
    with pytest.raises(Unavailable):
        send(app, request, (500, error))


def test_each_cookie_of_an_answer_can_be_read(app):
    answer = (200, {}, ("Set-Cookie", "a=1; Expires=Wed, 21 Oct 2043 07:28:00 GMT, b=x=; HttpOnly"))

    assert send(app, {"request": "GET /a"}, answer)[1].data["cookies"] == {"a": "1", "b": "x="}


@pytest.mark.parametrize(
    ("api", "fault"),
    [
        ({"set": {"request": "PUT /u", "json": {"p": "{pasword}"}}}, "`set` reads `pasword`; it may read"),
        ({"set": {"request": "PUT /u", "json": {"p": "password"}}}, "`set` never sends {password}"),
        ({"recognised_by": {"request": "GET /{token}"}}, "`recognised_by` reads `token`"),
        (
            {"get": {"request": "GET https://example.com/"}},
            "`api.get.request` is wrong: give a method and a path",
        ),
        ({"get": {"request": "GET /u/{id"}}, "has a { that is never closed"),
        ({"get": {"request": "GET /u", "pick": "body["}}, "`api.get.pick` is wrong: 'body[' is not JMESPath"),
        ({"get": {"request": "GET /u", "missing": "lenght(body)"}}, "there is no function lenght()"),
        (
            {"get": {"request": "GET /u", "missing": 4040}},
            "give a status, a list of statuses, or a JMESPath test",
        ),
        ({"get": {"request": "GET /u", "header": {}}}, "`api.get.header` is wrong: there is no such key"),
        ({"get": {"request": "GET /u", "missing": "!body.id"}}, "write `!(a.b)`"),
        ({"list": {"request": "GET /u/{cursor}"}}, "by {cursor} with `next`"),
        ({"url": "https://example.com", "borrow": "check"}, "there is no `check` to borrow"),
    ],
)
def test_a_faulty_preset_is_refused_with_its_cause(api, fault):
    with pytest.raises(Problem) as refused:
        presets.load(None, {"api": api})

    assert fault in str(refused.value)
