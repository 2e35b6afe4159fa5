"""Whatever goes wrong at the app is an outage with a name, and never "no such account"."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparekey.core.errors import Unavailable, WriteFailed
from sparekey.flows.outcomes import Changed
from sparekey.flows.reset_password import confirm_reset
from sparekey.stores.api import client
from sparekey.stores.protocol import Depth
from tests.rig.apps import ORIGIN, ask, mailed_token, queued
from tests.rig.sample_api import TOKEN, SampleApi
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

PAGE = b"<!DOCTYPE html><html><body>Please sign in to the proxy</body></html>"
FAULTS = {
    "HTTP 429 Too Many Requests": (429, {"message": "Slow down"}),
    "HTTP 500 Internal Server Error: The database is gone": (500, {"message": "The database is gone"}),
    "HTTP 502 Bad Gateway and an HTML page": (502, PAGE),
    "HTTP 503": (503, b""),
    "HTTP 200 OK and an HTML page": (200, PAGE),
    "HTTP 401 Unauthorized and an HTML page": (401, PAGE),
    "HTTP 404 Not Found and an HTML page": (404, PAGE),
    "HTTP 404 Not Found: 404 page not found": (404, b"404 page not found\n"),
    "JSON that is cut off": (200, b'{"users": [{"id": 1, "name": "sample-ad'),
    "does not take ACCOUNTS_TOKEN: wrong, expired": (401, {"message": "The token has expired"}),
    "a redirect to '/login'": (302, b"", ("Location", "/login?next=secret")),
}


def failures(store, depth=Depth.EVERY_ACCOUNT):
    return " ".join(each.detail for each in store.diagnose(depth) if each.status == "failed")


@pytest.mark.parametrize(("named", "answer"), FAULTS.items(), ids=list(FAULTS))
def test_a_bad_answer_is_an_outage_after_which_all_goes_on(app, connect, named, answer):
    ask(services := connect(app), "ada@example.com")
    token, app.fault = mailed_token(services, "ada"), lambda call: answer

    with pytest.raises(Unavailable):
        ask(services, "bob@example.com")
    with pytest.raises(Unavailable):
        confirm_reset(services, ORIGIN, token, NEW_PASSWORD)
    assert all(named in failures(services.accounts, depth) for depth in Depth)

    app.fault = lambda call: None
    assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == Changed(None)
    assert failures(services.accounts, Depth.OUTAGE) == ""


@pytest.mark.parametrize("kind", ["set", "sign_out", "login"])
@pytest.mark.parametrize("answer", [(429, {}), (500, {}), (200, PAGE), (404, b"404 page not found")], ids=str)
def test_an_outage_halfway_through_a_reset_leaves_the_link_good(app, connect, kind, answer):
    ask(services := connect(app), "ada@example.com")
    token, app.fault = mailed_token(services, "ada"), lambda call: call.kind == kind and answer

    with pytest.raises(Unavailable):
        confirm_reset(services, ORIGIN, token, NEW_PASSWORD)

    app.fault = lambda call: None
    assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == Changed(None)


def test_an_app_that_acts_and_then_times_out_leaves_the_link_good(app, connect, monkeypatch):
    ask(services := connect(app), "ada@example.com")
    token, given_up = mailed_token(services, "ada"), threading.Event()

    def act_and_hang(call):
        if call.kind == "set":
            app.answer(call)
            given_up.wait(60)

    app.fault = act_and_hang
    with monkeypatch.context() as patch, pytest.raises(Unavailable, match="timed out after 1 s"):  # noqa: PT012
        patch.setattr(client, "CALL_SECONDS", 1)
        confirm_reset(services, ORIGIN, token, NEW_PASSWORD)
    given_up.set()

    assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == Changed(None)


def test_an_app_that_is_down_is_named(connect):
    with SampleApi() as app:
        store = connect(app).accounts

    assert f"Sample App at {app.url} gave no answer to `GET /users`" in failures(store)


def test_a_write_that_the_admin_may_not_make_names_the_cause_and_no_secret(app, connect):
    ask(services := connect(app), "ada@example.com")
    app.fault = lambda call: (
        call.kind == "set" and (403, {"message": f"No scope in {TOKEN} for {call.body.decode()}"})
    )

    with pytest.raises(WriteFailed, match=r"No scope in \*\*\* for .* may do that") as failed:
        confirm_reset(services, ORIGIN, mailed_token(services, "ada"), 'plum-"orbit"-cänvas-71')

    assert "orbit" not in str(failed.value)


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_takes_nothing_to_another_host(app, connect, status):
    store = connect(app).accounts
    ada = store.by_name("ada")
    with SampleApi() as other:
        app.fault = lambda call: (status, b"", ("Location", other.url + call.path))

        for attempt in (lambda: store.by_id(ada.id), lambda: store.check_password(ada, PASSWORD)):
            with pytest.raises(Unavailable, match="Sparekey follows none"):
                attempt()

        assert other.calls == []


def test_an_answer_is_limited_in_size(app, connect, monkeypatch):
    monkeypatch.setattr(client, "MAX_ANSWER_BYTES", 2**20)
    app.add("carol", biography="x" * 2**20)

    assert "with over 1 MB" in failures(connect(app).accounts)


def test_calls_are_limited_in_number_at_once(app, connect):
    store, go_on = connect(app).accounts, threading.Event()
    app.fault = lambda call: go_on.wait(60) and None

    with ThreadPoolExecutor(20) as pool:
        found = [pool.submit(store.by_id, "2") for _ in range(20)]
        wait_until(lambda: app.at_once >= client.MAX_AT_ONCE and all(each.running() for each in found))
        go_on.set()

    assert ({each.result().username for each in found}, app.most_at_once) == ({"ada"}, client.MAX_AT_ONCE)


def test_an_empty_list_is_an_outage(app, connect):
    services = connect(app, get=None, find=None)
    ada = services.accounts.by_name("ada")
    app.fault = lambda call: (200, {"users": []})

    with pytest.raises(Unavailable, match="no account at all"):
        services.accounts.by_id(ada.id)
    with pytest.raises(Unavailable):
        ask(services, "ada@example.com")


@pytest.mark.parametrize(
    ("paging", "page", "named"),
    [
        ("page", {"users": [], "total": 7}, "3 of its 7 accounts, so the list is cut off"),
        ("offset", {"users": [{"id": 1, "name": "first"}]}, "the same page twice"),
        ("cursor", {"message": "Try later"}, "no list at `body.users`"),
    ],
)
def test_a_list_whose_later_pages_fail_is_an_outage(connect, paging, page, named):
    with SampleApi(paging) as app:
        for number in range(6):
            app.add(f"sample-{number}")
        app.fault = lambda call: {*call.query.values()} - {"0", "1"} and (200, page)

        assert named in failures(connect(app).accounts)


@pytest.mark.parametrize("get", [{}, {"get": None, "find": None}], ids=["with get", "without"])
def test_a_list_that_is_cut_off_in_silence_loses_nobody(app, connect, get):
    services = connect(app, **get)
    everyone = list(services.accounts.walk())
    app.fault = lambda call: call.kind == "list" and (200, {"users": [app.users[1]]})

    ask(services, "bob@example.com")

    assert (list(services.accounts.walk()), queued(services, "bob")) == (everyone, ["reset"])
    assert services.accounts.by_id("3").username == "bob"


def test_accounts_that_the_app_has_deleted_are_gone(app, connect):
    store = connect(app).accounts
    ada = store.by_name("ada")
    app.remove("ada"), app.remove("bob")

    assert (store.by_id(ada.id), store.by_name("bob"), store.count()) == (None, None, 1)


def test_doctor_notices_requests_that_disagree(app, connect):
    app.fault = lambda call: call.kind == "get" and (200, app.user("bob") | {"mail": "hidden@example.com"})

    assert "`list` and `get` differ in the email of 'bob'" in failures(connect(app).accounts)
    assert "does not find that account" in failures(connect(app, get={"request": "GET /typo/{id}"}).accounts)
    assert "No record of Sample App" in failures(
        connect(app, fields={"id": "id", "username": "nam"}).accounts
    )
