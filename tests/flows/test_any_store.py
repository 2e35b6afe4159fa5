"""The flows on a store that shows no hashes, has none of the abilities, and knows several addresses."""

from contextlib import closing

import pytest

from sparekey.core.account import Contact
from sparekey.flows.outcomes import BadLink, Changed
from sparekey.stores import registry
from tests.rig import plain_store
from tests.rig.bench import Bench
from tests.rig.service import NEW_PASSWORD

MAIN, SECOND, UNPROVED = "ada@example.com", "ada@example.org", "ada@example.net"


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setitem(registry.STORES, plain_store.URL_START, plain_store.OPENER)
    with closing(Bench(tmp_path, accounts_url=f"plain://{tmp_path}/people.json")) as made:
        yield made


@pytest.fixture
def ada(bench):
    contacts = Contact(MAIN), Contact(UNPROVED, "other", proved=False), Contact(SECOND, "other")
    return bench.services.accounts.make_in_app("ada", *contacts)


def test_the_link_goes_to_the_address_that_asked_and_the_notice_to_each(bench, ada):
    bench.ask(SECOND.upper())
    (mail,) = bench.mail()

    assert mail.delivery.address == SECOND
    assert bench.confirm(mail.token) == Changed()
    assert bench.signs_in("ada", NEW_PASSWORD)
    assert bench.confirm(mail.token) == BadLink()
    assert sorted(notice.delivery.address for notice in bench.mail()) == [MAIN, SECOND]


def test_an_address_that_is_not_proved_gets_no_link(bench, ada):
    bench.ask(UNPROVED)

    assert bench.mail() == []


def test_someone_whose_first_mailbox_is_lost_need_not_wait_to_ask_by_the_second(bench, ada):
    bench.ask(MAIN)
    bench.mail()
    bench.now += 1
    bench.ask(SECOND)

    assert [mail.delivery.address for mail in bench.mail()] == [SECOND]


def test_a_password_that_the_app_refuses_leaves_the_link_good(bench, ada):
    token = bench.mailed_token(ada)

    assert bench.confirm(token, NEW_PASSWORD.replace("-", " ")) == plain_store.TOO_PLAIN
    assert bench.mail() == []
    assert bench.confirm(token) == Changed()


def test_a_forced_reset_sets_a_password_that_nobody_knows(bench, ada):
    bench.confirm(bench.mailed_token(ada))

    job = bench.start_job(ada)

    assert (bench.summary(job).locked, bench.signs_in("ada", NEW_PASSWORD)) == (1, False)
    assert bench.confirm(bench.tokens()["ada"]) == Changed()
