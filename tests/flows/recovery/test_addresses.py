"""A recovery address gets the account's mail, and gives nobody a lasting way in."""

import pytest

from sparekey.core.errors import Problem
from sparekey.core.times import DAY
from sparekey.flows import admin_accounts, admin_resets, change_address, codes, reset_password, take_back
from sparekey.flows.bulk import advice, drafts, job_actions
from sparekey.flows.outcomes import BadLink, Changed, Done, Throttled, WrongPassword
from sparekey.flows.recovery import addresses, admin
from sparekey.flows.recovery.codes import redeem_recovery_code
from tests.rig.bench import ORIGIN, on
from tests.rig.recovery import address_of, ask, caller, enrol, make_code, tokens_by_address
from tests.rig.service import NEW_PASSWORD, PASSWORD

HOME, OTHER, INTRUDER = "home@example.org", "other@example.org", "intruder@example.net"

pytestmark = on("postgres", "django")


def test_asking_by_name_or_by_the_address_mails_it_and_the_accounts_own_still_works(bench, account):
    enrol(bench, account.username, HOME)

    assert [*ask(bench, account.username), *ask(bench, HOME.upper())] == [HOME, HOME]
    assert list(ask(bench, account.email)) == [account.email]
    assert bench.confirm(ask(bench, HOME)[HOME]) == Changed()
    assert tokens_by_address(bench) == {HOME: None, account.email: None}  # The notice goes to each.
    assert bench.signs_in(account.username, NEW_PASSWORD)
    assert address_of(bench, account.username) == HOME


def test_an_admins_link_and_a_job_go_to_it(bench, account):
    enrol(bench, account.username, HOME)

    bench.run(admin_resets.mail_link, account.username)
    assert list(tokens_by_address(bench)) == [HOME]
    bench.now += 8 * DAY
    bench.start_job(account)
    assert list(tokens_by_address(bench)) == [HOME]


def test_it_takes_the_password_and_counts_only_once_it_is_confirmed(bench, account):
    me = caller(bench, account.username)

    assert bench.run(change_address.request_recovery_address, me, HOME, "a guess") == WrongPassword()
    assert (
        bench.run(change_address.request_recovery_address, me, account.email, PASSWORD).reason
        == "own_address"
    )
    assert bench.run(change_address.request_recovery_address, me, HOME, PASSWORD) == Done()
    (mail,) = bench.mail()

    assert account.username not in mail.mail.content.decode()  # It may be a stranger's mailbox.
    assert ask(bench, HOME) == {}
    assert bench.run(change_address.confirm_address_change, mail.token) == BadLink()


def test_accounts_may_share_one(bench, account):
    second = bench.account()
    for each in (account, second):
        enrol(bench, each.username, HOME)

    bench.ask(HOME)

    assert bench.tokens().keys() == {account.username, second.username}


def test_replacing_or_removing_it_ends_its_links_and_tells_it(bench, account):
    enrol(bench, account.username, HOME)
    link = ask(bench, HOME)[HOME]

    assert enrol(bench, account.username, OTHER).keys() == {HOME, account.email}
    assert bench.confirm(link) == BadLink()
    assert bench.run(addresses.remove_recovery_address, caller(bench, account.username), PASSWORD) == Done()
    assert tokens_by_address(bench).keys() == {OTHER, account.email}
    assert ask(bench, HOME) == ask(bench, OTHER) == {}


def test_the_replaced_address_takes_the_change_back(bench, account):
    enrol(bench, account.username, HOME)
    link = enrol(bench, account.username, INTRUDER)[HOME]
    assert bench.confirm(ask(bench, INTRUDER)[INTRUDER], "the-intruders-own-1") == Changed()
    make_code(bench, account.username, "the-intruders-own-1")
    theirs = tokens_by_address(bench)[INTRUDER]

    reset = bench.run(take_back.revert_address_change, link)

    assert not bench.signs_in(account.username, "the-intruders-own-1")
    assert bench.run(take_back.revert_address_change, theirs) == BadLink()
    assert bench.confirm(reset.token) == Changed()
    assert address_of(bench, account.username) == HOME
    assert bench.rows("recovery_codes") == 0
    assert bench.services.accounts.by_id(account.id).email == account.email


@pytest.mark.parametrize(("days", "stays"), [(6.9, False), (7.1, True)])
def test_a_reset_that_came_another_way_drops_a_recent_one(bench, account, days, stays):
    enrol(bench, account.username, INTRUDER)
    bench.now += days * DAY

    outcome = bench.confirm(ask(bench, account.email)[account.email])

    assert outcome.dropped_address != stays
    assert (INTRUDER in tokens_by_address(bench)) == bool(address_of(bench, account.username)) == stays


def test_a_reset_ends_the_take_back_link_of_an_address_that_was_there_in_passing(bench, account):
    enrol(bench, account.username, INTRUDER)
    theirs = enrol(bench, account.username, OTHER)[INTRUDER]

    bench.confirm(ask(bench, account.email)[account.email])

    assert bench.run(take_back.revert_address_change, theirs) == BadLink()


def test_a_mailed_code_comes_through_the_address_as_a_link_does(bench, account):
    bench.restart(reset_method="code")
    enrol(bench, account.username, HOME)
    bench.ask(HOME)

    link = bench.run(codes.redeem_code, HOME, bench.mail()[0].code)

    assert bench.confirm(link.token) == Changed()
    assert address_of(bench, account.username) == HOME


def test_a_forced_job_counts_and_drops_what_came_since_and_mails_what_an_admin_entered(bench, account):
    early, entered = bench.account(), bench.account()
    enrol(bench, early.username, OTHER)
    bench.run(admin.set_recovery_address, entered.username, HOME)
    since = bench.now = bench.now + DAY
    for each in (account, entered):
        enrol(bench, each.username, INTRUDER)
    bench.now += 20 * DAY

    job = bench.start_job(account, early, entered, distrust_since=since)

    assert advice.described(bench.services, bench.summary(job))["distrusted_addresses"] == 2
    assert tokens_by_address(bench).keys() == {account.email, OTHER, HOME}
    assert ask(bench, INTRUDER) == {}


def test_a_preview_names_those_whose_own_address_was_changed_here(bench, account):
    bench.restart(address_change=True)
    bench.run(change_address.request_address_change, caller(bench, account.username), INTRUDER, PASSWORD)
    bench.run(change_address.confirm_address_change, tokens_by_address(bench)[INTRUDER])

    def preview():
        job = drafts.draft_all(bench.services, ORIGIN, drafts.Options(force=True))
        return advice.described(bench.services, bench.summary(job))

    assert preview()["changed_addresses"] == 1
    assert account.username in " ".join(preview()["warnings"])
    bench.run(admin_accounts.set_address, account.username, HOME)
    assert preview()["changed_addresses"] == 0


def test_a_time_to_distrust_from_needs_a_forced_job_and_lies_in_the_past(bench, account):
    for options in ({"force": False, "distrust_since": 1}, {"distrust_since": bench.now + 2 * DAY}):
        with pytest.raises(Problem, match="distrust"):
            bench.start_job(account, **options)


def test_an_admins_link_is_followed_by_the_offer_of_an_address(bench, account):
    link = bench.run(admin_resets.make_link, account.username).token

    first, again = (bench.run(reset_password.confirm_reset, link, NEW_PASSWORD, on_page=True) for _ in "12")

    assert first == again
    assert bench.run(change_address.enrol_recovery_address, "a" * 32, HOME) == BadLink()
    assert bench.run(change_address.enrol_recovery_address, first.enrol_token, HOME) == Done()
    bench.run(change_address.confirm_recovery_address, tokens_by_address(bench)[HOME])
    assert address_of(bench, account.username) == HOME
    assert bench.run(change_address.enrol_recovery_address, first.enrol_token, OTHER) == BadLink()


def test_turned_off_it_gets_no_mail(bench, account):
    enrol(bench, account.username, HOME)
    bench.restart(recovery_addresses=False)

    assert ask(bench, HOME) == {}
    assert list(ask(bench, account.username)) == [account.email]


@pytest.mark.parametrize(
    "by", ["the old address", "a lockout", "the admin's word", "a new address", "a new code"]
)
def test_the_take_back_link_in_the_accounts_own_mailbox_ends_only_by_what_is_trusted(bench, account, by):
    bench.run(admin.set_recovery_address, account.username, HOME)
    code = make_code(bench, account.username)
    link = tokens_by_address(bench)[account.email]

    if by == "a lockout":
        bench.start_job(account)
    elif by == "the admin's word":
        bench.run(admin.set_recovery_address, account.username, HOME)
    elif by == "a new code":
        bench.confirm(bench.run(redeem_recovery_code, account.username, code).token)
    else:
        if by == "a new address":
            enrol(bench, account.username, INTRUDER)
        bench.confirm(ask(bench, account.username).popitem()[1])

    assert bool(take_back.find_link(bench.services, link)) == by.startswith("a new")


def test_it_is_told_of_a_new_own_address_and_takes_that_back(bench, account):
    bench.restart(address_change=True)
    enrol(bench, account.username, HOME)
    bench.run(change_address.request_address_change, caller(bench, account.username), INTRUDER, PASSWORD)
    bench.run(change_address.confirm_address_change, tokens_by_address(bench)[INTRUDER])

    bench.run(take_back.revert_address_change, tokens_by_address(bench)[HOME])

    assert bench.services.accounts.by_id(account.id).email == account.email


def test_a_job_names_an_address_that_was_changed_after_its_preview(bench, account):
    bench.restart(address_change=True)
    job = drafts.draft_all(bench.services, ORIGIN, drafts.Options(force=True))
    bench.now += 1
    bench.run(change_address.request_address_change, caller(bench, account.username), INTRUDER, PASSWORD)
    bench.run(change_address.confirm_address_change, tokens_by_address(bench)[INTRUDER])

    bench.run(job_actions.start_job, job.id)

    assert account.username in " ".join(bench.summary(job).job.notes)


def test_someone_who_asks_too_often_is_told(bench, account):
    bench.restart(resets_per_hour=1)
    me = caller(bench, account.username)

    answers = [
        bench.run(change_address.request_recovery_address, me, each, PASSWORD) for each in (HOME, OTHER)
    ]

    assert answers == [Done(), Throttled(3600)]
