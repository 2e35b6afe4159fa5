"""A job locks who its list means, and leaves nobody without a way back in."""

import io

import pytest

from sparekey.broker.requests import RequestType
from sparekey.core.links import Purpose
from sparekey.core.times import HOUR
from sparekey.flows import admin_accounts, registration, reset_password
from sparekey.flows.bulk import advice, drafts
from sparekey.flows.outcomes import BadLink, Changed
from sparekey.storage.bulk_jobs import ItemState, JobState
from sparekey.stores.abilities import (
    NewAccount,
)
from tests.rig.bench import ORIGIN, on
from tests.rig.service import NEW_PASSWORD, PASSWORD

pytestmark = pytest.mark.slow

PEOPLE = {
    "ada": "ada@example.com",
    "cy": "cy@example.com",
    "pat@example.com": "pat.work@example.com",
    "patricia": "pat@example.com",
    "twin-1": "twins@example.com",
    "twin-2": "twins@example.com",
}


@on("own", "django")
@pytest.mark.parametrize(
    ("text", "match", "meant"),
    [
        ("username\npat@example.com", None, ["pat@example.com"]),
        ("email\npat@example.com", None, ["patricia"]),
        ("pat@example.com", None, ["patricia"]),
        ("pat@example.com", "username", ["pat@example.com"]),
        ("username\nada@example.com", None, ["ada"]),
        ("email\ncy", None, ["cy"]),
        ("email,username\nada@example.com,cy", None, ["conflict"]),
        ("email,username\nada@example.com,cy", "email", ["ada"]),
        ("email,username\nada@example.com,cy", "username", ["cy"]),
        ("email,username\nstranger@example.com,cy", None, ["cy"]),
        ("email,username\nstranger@example.com,cy", "email", ["unknown"]),
        ("User,Email\nAda Lovelace,ada@example.com", None, ["ada"]),
        ("email\ntwins@example.com", None, ["twin-1", "twin-2"]),
        ("email,username\ntwins@example.com,twin-2", None, ["twin-2"]),
        ("email,username\ntwins@example.com,twin-2", "email", ["twin-2"]),
        ('[{"email": "ada@example.com", "username": "cy"}]', None, ["conflict"]),
    ],
)
def test_a_row_locks_who_it_means(bench, text, match, meant):
    for name, address in PEOPLE.items():
        bench.services.accounts.add(NewAccount(name, address, "sample"))

    options = drafts.Options(force=True, match=match)
    job = drafts.draft_file(bench.services, ORIGIN, options, io.BytesIO(text.encode()), "leak.csv")

    assert (
        sorted(
            item.username if item.lock else item.state for item in bench.services.bulk_jobs.items(job.id, 9)
        )
        == meant
    )
    assert any("username alone" in note for note in job.notes) == ("stranger" in text and not match)


def test_an_invitation_and_an_activation_link_outlive_a_forced_job(bench):
    bench.run(admin_accounts.add_account, "invited", "invited@example.com", None)
    bench.run(registration.register, "registered", "registered@example.com", PASSWORD)
    tokens = bench.tokens()

    job = bench.start_job(*bench.services.accounts.walk())

    assert (bench.summary(job).counts[ItemState.INVITED], bench.summary(job).locked) == (1, 1)
    assert (
        bench.run(reset_password.confirm_activation, tokens["registered"], PASSWORD).rule == "password_reused"
    )
    for name, token in tokens.items():
        assert bench.run(reset_password.confirm_activation, token, NEW_PASSWORD) == Changed()
        assert bench.signs_in(name, NEW_PASSWORD)


@pytest.mark.parametrize("queued_already", [False, True])
def test_someones_own_link_stays_good_and_the_jobs_mail_waits_an_hour(bench, queued_already):
    first, ada, bob = (bench.account() for _ in range(3))
    job = bench.start_job(first, ada, bob, rate_per_minute=None if queued_already else 60)
    bench.now += 1
    for each in (ada, bob):
        bench.ask(each.email, RequestType.RESET)
    own = bench.tokens()
    bench.now += 10
    bench.advance()
    assert (bench.mail(), bench.summary(job).pending) == ([], 2)

    assert bench.confirm(own[bob.username]) == Changed()
    bench.now += HOUR - 60
    bench.advance()
    assert bench.tokens() == {}
    bench.now += 61
    bench.advance()

    assert list(bench.tokens()) == [ada.username]
    assert bench.confirm(own[ada.username]) == Changed()
    bench.advance()
    summary = bench.summary(job)
    assert (summary.job.state, summary.sent, summary.counts[ItemState.SUPERSEDED]) == (JobState.DONE, 2, 1)


@on("own", "postgres", "django")
@pytest.mark.parametrize("action", ["retry", "remind"])
def test_someone_locked_with_no_address_waits_for_an_admin_and_is_mailed_once_they_have_one(bench, action):
    ada = bench.services.accounts.add(NewAccount("ada", None, bench.services.accounts.hasher.make(PASSWORD)))
    job = bench.start_job(ada)
    bench.run(admin_accounts.set_address, "ada", "ada@example.com")
    assert [request.username for request in bench.services.help_requests.page()] == ["ada"]

    bench.steer(job, action)

    assert bench.confirm(bench.tokens()["ada"]) == Changed()
    assert bench.services.help_requests.count() == 0


@on("own", "postgres", "rpodder")
def test_the_only_admin_is_warned_of_and_mailed_first(bench):
    people = [bench.account(), bench.account(), admin := bench.account(admin=True)]

    def warnings():
        draft = drafts.draft_list(bench.services, ORIGIN, drafts.Options(force=True), [admin.username])
        assert advice.admins(bench.services, bench.summary(draft)) == [admin.username]
        return advice.warnings(bench.services, bench.summary(draft))

    assert f"the only admin, {admin.username!r}" in warnings()[0]
    bench.account(admin=True)
    assert warnings() == []
    bench.start_job(*people, rate_per_minute=1)
    assert list(bench.tokens()) == [admin.username]


@on("own", "postgres")
def test_a_jobs_link_lasts_as_long_as_its_mail_says_and_its_progress_is_kept(bench):
    ada, bob = bench.account(), bench.account()
    job = bench.start_job(ada, bob, link_hours=72)
    bench.now += 10 * HOUR  # The relay was down.
    first, second = bench.mail()
    assert b"for 72 hours" in first.mail.content

    bench.now += 72 * HOUR - 1
    assert reset_password.find_link(bench.services, Purpose.RESET, second.token)
    assert bench.confirm(first.token) == Changed()
    bench.now += 2
    assert bench.confirm(second.token) == BadLink()

    steps = [point[1:] for point in bench.services.bulk_counts.timeline(bench.summary(job).job, 10)]
    assert steps == [(0, 0, 0), (2, 0, 0), *[(2, 2, 0)] * 8, (2, 2, 1)]
