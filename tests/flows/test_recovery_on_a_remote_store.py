"""Recovery addresses and codes where the store is never called under our lock, and shows no password."""

import pytest

from sparekey.flows import change_address, take_back
from sparekey.flows.outcomes import BadLink, Changed
from sparekey.flows.recovery import admin, codes
from sparekey.flows.recovery.upkeep import RecoveryUpkeep
from tests.rig.recovery import TURNED_ON, address_of, ask, caller, enrol, make_code, tokens_by_address
from tests.rig.remote_store import App, bench_on
from tests.rig.service import NEW_PASSWORD, PASSWORD

HOME, INTRUDER = "home@example.org", "intruder@example.net"


@pytest.fixture
def app():
    made = App()
    made.add("sample", email=None, identity="first")
    made.add("sample-other")
    return made


@pytest.fixture
def bench(app, tmp_path):
    with bench_on(app, tmp_path, **TURNED_ON) as made:
        yield made


def test_a_take_back_and_a_code_each_reset_the_password(app, bench):
    enrol(bench, "sample", HOME)

    reset = bench.run(take_back.revert_address_change, enrol(bench, "sample", INTRUDER)[HOME])

    assert app.password("sample") != PASSWORD
    assert bench.confirm(reset.token, PASSWORD) == Changed()
    assert address_of(bench, "sample") == HOME
    link = bench.run(codes.redeem_recovery_code, HOME, make_code(bench, "sample"))
    assert bench.confirm(link.token).recovery_code
    assert app.password("sample") == NEW_PASSWORD


def test_a_forced_reset_ends_what_an_intruder_has_set_up_or_begun(app, bench):
    enrol(bench, "sample", INTRUDER)
    code = make_code(bench, "sample")
    bench.run(change_address.request_recovery_address, caller(bench, "sample"), HOME, PASSWORD)
    tokens = tokens_by_address(bench)

    bench.start_job(app.account("sample"))

    assert bench.mail() == []
    assert bench.run(codes.redeem_recovery_code, "sample", code) == BadLink()
    assert bench.run(take_back.revert_address_change, tokens[INTRUDER]) == BadLink()
    assert bench.run(change_address.confirm_recovery_address, tokens[HOME]) == BadLink()


def test_an_account_that_becomes_privileged_has_no_way_back_of_its_own(app, bench):
    enrol(bench, "sample", HOME)
    code = make_code(bench, "sample")
    link = tokens_by_address(bench)[HOME]

    app.people["sample"]["privileged"] = "a sample reason"

    assert ask(bench, HOME) == {}
    assert bench.run(codes.redeem_recovery_code, "sample", code) == BadLink()
    assert bench.run(take_back.revert_address_change, link) == BadLink()
    assert bench.run(codes.make_recovery_code, caller(bench, "sample"), PASSWORD).reason == "off"


def test_an_address_goes_once_its_account_has_been_missed_twice(app, bench):
    bench.run(admin.set_recovery_address, "sample", HOME)
    upkeep = RecoveryUpkeep(bench.services)
    app.people["sample"]["identity"] = "second"
    assert ask(bench, HOME) == {}

    upkeep.run()
    assert bench.rows("recovery_addresses") == 1
    upkeep.run()
    assert bench.rows("recovery_addresses") == 0
