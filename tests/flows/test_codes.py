"""A code to type."""

from contextlib import closing

import pytest

from sparekey.core.times import DAY, MINUTE
from sparekey.flows.codes import redeem_code
from sparekey.flows.outcomes import BadLink, Changed, IssuedLink
from tests.rig.bench import Bench


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr("sparekey.flows.codes.GUESS_SECONDS", 0)
    with closing(Bench(tmp_path, reset_method="code", resets_per_hour=100)) as made:
        yield made


def mailed(bench, account):
    bench.now += 2 * MINUTE
    bench.ask(account.email)
    return bench.mail()[-1]


def guess(bench, account, code, times=1):
    return [bench.run(redeem_code, account.email, code) for _ in range(times)][-1]


def has_link(message):
    return message.token.encode() in message.mail.content.replace(b"=\r\n", b"")


def test_a_code_works_once_with_spaces_and_is_stored_as_no_digits(bench):
    ada, bob = bench.account(), bench.account()
    message = mailed(bench, ada)
    assert not has_link(message)
    assert message.code.encode() not in b"".join(
        path.read_bytes() for path in bench.services.settings.data_dir.glob("*.db*")
    )

    assert guess(bench, bob, message.code) == BadLink()
    link = guess(bench, ada, f" {message.code[:4]} {message.code[4:]}")

    assert guess(bench, ada, message.code) == BadLink()
    assert bench.confirm(link.token) == Changed()


def test_a_code_lasts_15_minutes_from_its_mail_and_dies_with_its_link(bench):
    bench.restart(reset_method="both")
    ada = bench.account()
    bench.ask(ada.email)
    bench.now += 60 * MINUTE
    [late] = bench.mail()
    bench.now += 14 * MINUTE
    assert isinstance(guess(bench, ada, late.code), IssuedLink)

    old = mailed(bench, ada)
    bench.now += 16 * MINUTE
    assert guess(bench, ada, old.code) == BadLink()
    replaced, used = mailed(bench, ada), mailed(bench, ada)
    assert guess(bench, ada, replaced.code) == BadLink()
    assert bench.confirm(used.token) == Changed()
    assert guess(bench, ada, used.code) == BadLink()


def test_five_wrong_guesses_end_the_code_but_not_the_link(bench):
    bench.restart(reset_method="both")
    ada = bench.account()
    first = mailed(bench, ada)
    guess(bench, ada, "wrong", 4)
    assert isinstance(guess(bench, ada, first.code), IssuedLink)

    second = mailed(bench, ada)
    guess(bench, ada, "wrong", 5)

    assert guess(bench, ada, second.code) == BadLink()
    assert bench.confirm(second.token) == Changed()


def test_a_stranger_cannot_block_recovery(bench):
    ada, bob = bench.account(), bench.account()
    mailed(bench, ada)
    guess(bench, ada, "wrong", 5)
    guess(bench, bob, "wrong", 20)  # before any code exists

    bench.now += 1
    bench.ask(ada.email)  # inside the cooldown
    assert has_link(bench.mail()[0])
    message = mailed(bench, bob)
    assert has_link(message)
    assert guess(bench, bob, message.code) == BadLink()

    bench.now += DAY
    assert not has_link(message := mailed(bench, bob))
    assert isinstance(guess(bench, bob, message.code), IssuedLink)


def test_a_jobs_mail_keeps_its_link(bench):
    bench.start_job(bench.account())

    [message] = bench.mail()

    assert (message.code, has_link(message)) == (None, True)
