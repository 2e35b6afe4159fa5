from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from sparekey.broker.requests import RequestType
from sparekey.core.errors import Unavailable
from sparekey.core.links import Purpose
from sparekey.core.times import HOUR
from sparekey.flows import admin_resets, registration, reset_password
from sparekey.flows.outcomes import BadLink, Changed
from sparekey.stores.protocol import Reason
from tests.rig.bench import ORIGIN, on
from tests.rig.service import NEW_PASSWORD, PASSWORD


@on("own", "postgres")
def test_each_link_ends_on_its_own_time(bench):
    start = bench.now
    bench.run(registration.register, "sample", "sample@example.com", PASSWORD)
    links = {
        "activation": (Purpose.ACTIVATE, bench.tokens()["sample"], 48),
        "public": (Purpose.RESET, bench.mailed_token(bench.account()), 24),
        "admin's": (Purpose.RESET, bench.run(admin_resets.make_link, bench.account().username, 48).token, 48),
        "brief": (Purpose.RESET, bench.run(admin_resets.make_link, bench.account().username, 0.5).token, 0.5),
    }

    for name, (purpose, token, hours) in links.items():
        bench.now = start + hours * HOUR - 1
        assert reset_password.find_link(bench.services, purpose, token), name
        bench.now += 2
        assert not reset_password.find_link(bench.services, purpose, token), name


@on("own")
def test_a_bad_token_costs_no_hash(bench):
    bench.hashes()

    outcomes = {bench.confirm(f"{n:032}") for n in range(1000)}
    outcomes.add(bench.run(reset_password.confirm_activation, "x" * 32, NEW_PASSWORD))

    assert (outcomes, bench.hashes()) == ({BadLink()}, 0)


def test_one_of_many_who_confirm_at_once_sets_the_password(bench):
    account = bench.account()
    token, passwords = bench.mailed_token(account), [f"{NEW_PASSWORD}-{n}" for n in range(10)]

    with ThreadPoolExecutor(10) as pool:
        outcomes = list(pool.map(lambda password: bench.confirm(token, password), passwords))

    assert outcomes.count(BadLink()) == 9
    assert bench.signs_in(account.username, passwords[outcomes.index(Changed())])


@on("django")
@pytest.mark.parametrize("change", ["password = 'another'", "email = 'new@example.com'", "is_active = 0"])
def test_a_change_in_the_app_voids_links_and_sessions(bench, change):
    account = bench.account()
    token, session = bench.mailed_token(account), bench.sign_in(account.username).token

    bench.in_app(f"UPDATE auth_user SET {change}")

    assert bench.confirm(token) == BadLink()
    assert bench.caller(session) is None


@on("crudauth")
@pytest.mark.parametrize("change", ["email = 'new@example.com'", "is_active = 0"])
def test_a_change_in_the_app_beats_a_link_that_is_being_used(bench, change):
    account = bench.account()
    link = reset_password.find_link(
        bench.services, Purpose.ACTIVATE, bench.mailed_token(account, RequestType.ACTIVATION)
    )

    bench.in_app(f"UPDATE users SET {change}")

    assert reset_password.spend_link(bench.services, ORIGIN, link, None, Reason.ACTIVATION) == BadLink()
    assert not bench.services.accounts.by_id(account.id).verified


@on("django", "crudauth", "rpodder")
def test_a_crash_between_the_two_commits_revives_neither_link_nor_session(bench):
    account = bench.account()
    token, session = bench.mailed_token(account), bench.sign_in(account.username).token

    with suppress(InterruptedError), bench.services.db.write():
        assert bench.confirm(token) == Changed()
        raise InterruptedError

    assert bench.rows("sessions") == 2
    assert bench.confirm(token, "a-second-try-at-it") == BadLink()
    assert bench.caller(session) is None
    assert bench.signs_in(account.username, NEW_PASSWORD)


@on("django")
def test_a_link_stays_good_if_the_app_cannot_take_the_password(bench):
    token = bench.mailed_token(bench.account())
    bench.in_app("CREATE TRIGGER broken BEFORE UPDATE ON auth_user BEGIN DELETE FROM missing; END")

    with pytest.raises(Unavailable):
        bench.confirm(token)
    bench.in_app("DROP TRIGGER broken")

    assert bench.confirm(token) == Changed()
