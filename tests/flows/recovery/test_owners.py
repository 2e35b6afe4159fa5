"""A recovery address or code never passes to another person, and goes when its account does."""

import pytest

from sparekey.flows import admin_accounts, take_back
from sparekey.flows.outcomes import BadLink
from sparekey.flows.recovery import addresses, admin, codes
from sparekey.flows.recovery.upkeep import SUSPICIOUS_COUNT, RecoveryUpkeep
from tests.rig.bench import on
from tests.rig.password_files import cheap_hash
from tests.rig.recovery import ask, caller, enrol, make_code, tokens_by_address
from tests.rig.service import PASSWORD

HOME = "home@example.org"


def kept(bench):
    return bench.rows("recovery_addresses") + bench.rows("recovery_codes")


@on("django")
@pytest.mark.parametrize(
    "change", ["id = id + 50", "username = 'sample-other'", "date_joined = '2031-01-01 00:00:00'"]
)
def test_a_row_with_the_same_name_or_id_or_both_inherits_nothing(bench, account, change):
    enrol(bench, account.username, HOME)
    code = make_code(bench, account.username)
    link = tokens_by_address(bench)[HOME]

    bench.in_app(f"UPDATE auth_user SET {change}")
    (newcomer,) = bench.services.accounts.walk()

    assert ask(bench, HOME) == {}
    assert list(ask(bench, newcomer.username)) == [newcomer.email]
    assert bench.run(codes.redeem_recovery_code, newcomer.username, code) == BadLink()
    assert bench.run(take_back.revert_address_change, link) == BadLink()
    upkeep = RecoveryUpkeep(bench.services)
    upkeep.run()
    upkeep.run()
    assert kept(bench) == 0


@on("own")
def test_both_go_with_an_account_that_an_admin_deletes(bench, account):
    enrol(bench, account.username, HOME)
    make_code(bench, account.username)

    bench.run(admin_accounts.delete_account, account.username)

    assert kept(bench) == 0


@on("django")
@pytest.mark.parametrize("harm", ["DELETE FROM auth_user", "UPDATE auth_user SET id = id + 50"])
def test_an_empty_or_wrong_store_costs_nobody_their_address(bench, harm):
    for _ in range(SUSPICIOUS_COUNT):
        bench.run(admin.set_recovery_address, bench.account().username, HOME)
    upkeep = RecoveryUpkeep(bench.services)
    upkeep.run()

    bench.in_app(harm)
    upkeep.run()
    upkeep.run()

    assert kept(bench) == SUSPICIOUS_COUNT


@on("own", "postgres")
def test_a_name_that_a_password_file_gives_out_again_inherits_no_link(bench, tmp_path):
    (file := tmp_path / "htpasswd").write_text(
        both := f"other:{cheap_hash()}\nno account\nal:{cheap_hash()}\n"
    )
    bench.restart(accounts_url=f"file://{file}", accounts_kind="htpasswd")
    enrol(bench, "al", HOME)
    bench.run(addresses.remove_recovery_address, caller(bench, "al"), PASSWORD)
    link, upkeep = tokens_by_address(bench)[HOME], RecoveryUpkeep(bench.services)

    file.write_text(both.rpartition("al:")[0])
    upkeep.run()
    upkeep.run()
    file.write_text(both)

    assert bench.run(take_back.revert_address_change, link) == BadLink()
