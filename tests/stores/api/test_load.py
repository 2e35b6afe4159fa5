"""What public requests cost the app, and that their answers are fresh all the same."""

import time

import pytest

from sparekey.broker.requests import Request, RequestType
from sparekey.flows.requests import take_requests
from sparekey.stores.pacing import BURST, MAX_WAIT_SECONDS
from tests.rig.apps import ORIGIN, ask, queued
from tests.rig.sample_api import SampleApi

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("waits")]

# How the app lists its accounts, and what its preset lacks.
LISTS = {
    "short": ({}, {}),
    "pages": ({"paging": "page"}, {}),
    "offsets by name, no search": ({"paging": "offset", "newest_last": False}, {"find": None}),
    "cursor, partial": ({"paging": "cursor", "partial": True}, {}),
}


@pytest.fixture(params=LISTS.values(), ids=list(LISTS))
def style(request):
    return request.param


@pytest.fixture
def app(style):
    with SampleApi(page_size=2, **style[0]) as running:
        for number in range(2 * BURST + 2):
            running.add(f"sample-{number:02}")
        yield running


@pytest.fixture
def services(style, app, connect):
    (made := connect(app, **style[1])).accounts.warm_up()
    return made


def take(services, typed, at=None):
    take_requests(
        services,
        [Request(RequestType.RESET_BY_NAME, each, None, at or time.time(), ORIGIN) for each in typed],
    )


def strangers(count):
    return [f"nobody-{number}@example.com" for number in range(count)]


def mailed_to(services):
    return [row["email"] for row in services.history.deliveries({"state": "queued"})]


def test_a_known_and_an_unknown_name_cost_the_same_calls_even_once_they_are_paced(app, services):
    for number in range(10):
        kinds = []
        for typed in (
            f"sample-{number:02}",
            "nobody",
            f"sample-{number:02}@example.com",
            "nobody@example.com",
        ):
            mark = len(app.calls)
            take(services, [typed])
            kinds.append(app.kinds_since(mark))

        assert kinds == [kinds[0]] * 4
        assert kinds[0].total() <= 3


@pytest.mark.parametrize("others", [0, 100], ids=["alone", "in a flood"])
def test_an_account_that_was_made_a_moment_ago_is_found(app, services, others):
    app.add("ada")

    take(services, ["ada@example.com", *strangers(others)])

    assert queued(services, "ada") == ["reset"]


@pytest.mark.parametrize("others", [0, 100], ids=["alone", "in a flood"])
def test_the_address_that_is_mailed_is_the_apps_present_one(app, services, others):
    for number in (1, 2):
        app.user(f"sample-0{number}")["mail"] = f"moved-{number}@example.com"
    app.remove("sample-03")

    take(services, ["sample-01", "sample-02@example.com", "sample-03", *strangers(others)])

    assert mailed_to(services) == ["moved-1@example.com"]


def test_an_address_that_was_changed_a_moment_ago_finds_its_account(app, connect):
    (services := connect(app)).accounts.warm_up()
    app.user("sample-01")["mail"] = "moved@example.com"

    ask(services, "Moved@example.com")

    assert mailed_to(services) == ["moved@example.com"]


def test_a_flood_costs_a_few_calls_beyond_one_for_each_mail(app, services):
    mark = len(app.calls)

    for _ in range(10):
        take(
            services, [*strangers(80), *(f"sample-{number:02}" for number in range(10))] + ["sample-00"] * 10
        )

    assert len(mailed_to(services)) == 10
    assert len(app.calls) - mark <= 10 + 2 * 10


def test_a_backlog_shares_one_reading(app, services):
    asked_at, mark = time.time(), len(app.calls)

    for _ in range(10):
        take(services, strangers(100), asked_at)

    assert len(app.calls) - mark <= 2


def test_batches_that_come_too_fast_wait_but_a_lone_request_hardly_does(app, services, waits):
    for _ in range(BURST + 1):
        take(services, strangers(40))
    assert 1 <= waits[-1] <= MAX_WAIT_SECONDS

    take(services, ["sample-00"])

    assert waits[-1] < 0.5


def test_each_process_finds_an_account_by_its_id_without_having_listed_it(app, connect):
    mark, store = len(app.calls), connect(app).accounts

    assert store.by_id("2").email == "sample-00@example.com"
    assert app.kinds_since(mark) == {"get": 1}


def test_a_name_that_breaks_the_apps_search_holds_up_nobody(app, services):
    app.fault = lambda call: "'" in call.query.get("q", "") and (403, b"<html>Blocked by the firewall</html>")

    take(services, ["o'brien", "sample-01"])

    assert queued(services, "sample-01") == ["reset"]


def test_a_recovery_address_costs_the_same_calls_as_any_other(app, style, connect):
    services, kinds = connect(app, {"recovery_addresses": True}, **style[1]), []
    services.accounts.warm_up()
    account = services.accounts.by_name("sample-01")
    with services.db.write():
        services.recovery_addresses.put_by_admin({account: "home@example.org"}, 0)

    for typed in ("home@example.org", "sample-02@example.com", "nobody@example.com"):
        mark = len(app.calls)
        ask(services, typed)
        kinds.append(app.kinds_since(mark))

    assert kinds == [kinds[0]] * 3
    assert sorted(mailed_to(services)) == ["home@example.org", "sample-02@example.com"]


def test_only_a_flood_waits_for_the_first_reading_of_a_partial_list(connect):
    with SampleApi(partial=True) as app:
        app.add("ada"), app.add("bob")
        ask(services := connect(app), "ada@example.com")
        assert app.kinds_since(0) == {"find": 1, "get": 1}

        take(services, ["bob@example.com", *strangers(100)])

    assert sorted(mailed_to(services)) == ["ada@example.com", "bob@example.com"]
