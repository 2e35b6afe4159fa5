"""A password that was locked out stays out."""

import sqlalchemy as sa

from sparekey.flows import admin_accounts, admin_resets, change_password
from sparekey.flows.old_passwords import MAX_REUSE_TRIES, REUSED, reconcile
from sparekey.flows.outcomes import BadLink, Changed, WrongPassword
from sparekey.storage.old_passwords import MAX_FORCED
from tests.rig.bench import on
from tests.rig.service import NEW_PASSWORD, PASSWORD

THIRD = "fern-comet-ladder-19"
OLD_KEY, NEW_KEY = "sample-old-key-0123456789", "sample-new-key-0123456789"


def link(bench, account):
    return bench.run(admin_resets.make_link, account.username).token


def change(bench, account, current, new):
    caller = bench.caller(bench.sign_in(account.username, current).token)
    return bench.run(change_password.change_password, caller, current, new)


def test_a_locked_password_is_refused_after_two_jobs_and_at_every_later_change(bench):
    ada = bench.account()
    bench.start_job(ada)
    bench.start_job(ada)
    token = bench.tokens()[ada.username]

    assert bench.confirm(token, PASSWORD) == REUSED
    assert bench.confirm(token, NEW_PASSWORD) == Changed()

    assert change(bench, ada, NEW_PASSWORD, PASSWORD) == REUSED
    assert change(bench, ada, NEW_PASSWORD, THIRD) == Changed()
    assert bench.confirm(link(bench, ada), PASSWORD) == REUSED
    assert bench.confirm(link(bench, ada), NEW_PASSWORD) == Changed()  # It never leaked.
    assert bench.confirm(link(bench, ada), NEW_PASSWORD) == Changed()


@on("own")
def test_the_other_unicode_form_of_a_locked_password_is_refused_too(bench):
    ada = bench.account(password_hash=bench.services.accounts.hasher.make("caf\u00e9-river-lamp"))
    bench.start_job(ada)

    assert bench.confirm(link(bench, ada), "cafe\u0301-river-lamp") == REUSED


def test_an_admin_may_set_it_and_that_is_audited(bench):
    ada = bench.account()
    bench.start_job(ada)

    assert bench.run(admin_resets.set_password, ada.username, PASSWORD) == Changed()

    assert bench.signs_in(ada.username)
    assert len(bench.services.history.events({"type": "password_reused", "username": ada.username})) == 1
    assert bench.confirm(link(bench, ada), PASSWORD) == REUSED


def test_the_tenth_refusal_ends_the_link_or_the_session(bench):
    ada = bench.account()
    bench.start_job(ada, link_hours=720)
    token, outcomes = bench.tokens()[ada.username], []
    for _ in range(MAX_REUSE_TRIES + 1):
        outcomes.append(bench.confirm(token, PASSWORD))
        bench.now += 2 * 86400  # Patience wins no more tries.
        bench.services.throttle.prune()
    assert outcomes == [REUSED] * MAX_REUSE_TRIES + [BadLink()]

    bench.confirm(link(bench, ada))
    session = bench.sign_in(ada.username, NEW_PASSWORD).token
    caller = bench.caller(session)
    assert bench.run(change_password.change_password, caller, "a wrong one", PASSWORD) == WrongPassword()
    outcomes = [
        bench.run(change_password.change_password, caller, NEW_PASSWORD, PASSWORD)
        for _ in range(MAX_REUSE_TRIES + 1)
    ]
    assert outcomes == [REUSED] * MAX_REUSE_TRIES + [change_password.STALE]
    assert bench.caller(session) is None


@on("own")
def test_a_session_from_sso_is_refused_the_password_but_not_told_why(bench):
    ada = bench.account()
    bench.start_job(ada)
    caller = bench.caller(bench.run(admin_resets.hand_off, ada.username).token)

    assert bench.run(change_password.change_password, caller, None, PASSWORD) == change_password.UNUSABLE
    assert bench.run(change_password.change_password, caller, None, NEW_PASSWORD) == Changed()


@on("own", "postgres", "django")
def test_password_history_refuses_the_last_few_and_cannot_push_a_leaked_one_out(bench):
    bench.restart(password_history=2)
    ada = bench.account()
    bench.start_job(ada)

    steps = [NEW_PASSWORD, NEW_PASSWORD, THIRD, NEW_PASSWORD, "a-fourth-sample", NEW_PASSWORD, PASSWORD]
    taken = [bench.confirm(link(bench, ada), password) == Changed() for password in steps]

    assert taken == [True, False, True, False, True, True, False]


@on("own", "postgres")
def test_old_hashes_are_sealed_bounded_and_go_with_the_account(bench):
    ada = bench.account()
    for number in range(MAX_FORCED + 2):
        bench.start_job(ada)
        bench.confirm(link(bench, ada), f"sample-password-{number}")
    bench.start_job(ada)

    stored = bench.services.db.rows(
        sa.text("SELECT sealed FROM old_passwords UNION ALL SELECT sealed FROM locks")
    )
    assert len(stored) == MAX_FORCED + 1
    assert not [row for row in stored if b"argon2" in bytes(row[0])]
    bench.run(admin_accounts.delete_account, ada.username)
    assert bench.rows("old_passwords") == bench.rows("locks") == 0


@on("own", "postgres")
def test_old_hashes_follow_a_new_secret_key(bench):
    bench.restart(secret_key=OLD_KEY)
    ada, bob = bench.account(), bench.account()
    job = bench.start_job(ada, bob)
    bench.confirm(link(bench, ada))

    bench.restart(secret_key=NEW_KEY)
    assert bench.steer(job, "undo").reason == "no_old_hashes"
    bench.restart(old_secret_keys=[OLD_KEY])
    reconcile(bench.services)
    bench.restart(old_secret_keys=[])

    assert bench.confirm(link(bench, ada), PASSWORD) == REUSED
    bench.steer(job, "undo")
    assert bench.signs_in(bob.username)


@on("django")
def test_what_the_app_does_by_itself_is_followed(bench):
    ada, bob, cy = bench.account(), bench.account(), bench.account()
    job = bench.start_job(ada, bob, cy)
    bench.in_app(
        "UPDATE auth_user SET password = ? WHERE id = ?", bench.services.accounts.hasher.make(THIRD), ada.id
    )
    bench.in_app("DELETE FROM auth_user WHERE id = ?", bob.id)
    bench.in_app("UPDATE auth_user SET username = 'other', email = 'other@example.com' WHERE id = ?", cy.id)

    reconcile(bench.services)

    assert (bench.summary(job).chosen, bench.rows("locks")) == (1, 1)
    assert bench.confirm(link(bench, ada), PASSWORD) == REUSED
    # Someone else's id.
    assert bench.confirm(link(bench, bench.services.accounts.by_id(cy.id)), PASSWORD) == Changed()
