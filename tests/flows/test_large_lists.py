from itertools import product

import pytest

from sparekey.flows import account_list
from sparekey.flows.old_passwords import reconcile
from sparekey.storage.bulk_jobs import ItemState
from sparekey.storage.lockouts import Lockout
from sparekey.stores.abilities import (
    NewAccount,
)
from tests.rig.bench import on


@on("own", "postgres")
def test_a_page_and_its_count_are_what_a_walk_through_all_accounts_finds(bench):
    names = [f"sample-{word}-{n}" for word in ("red", "Blue", "50%_") for n in range(4)]
    accounts = [bench.account(name) for name in names]
    bench.start_job(*accounts[::3])
    searches = ("", "blue", "-1", "%_", "@example.com", accounts[3].email, "nobody")

    for search, locked, offset, limit in product(searches, (None, True, False), (0, 1, 4, 50), (1, 4, 50)):
        every = list(account_list.accounts(bench.services, search, locked))
        found = account_list.page(bench.services, search, locked, offset, limit)
        assert found == (every[offset : offset + limit], len(every)), (search, locked, offset, limit)


@on("own", "postgres", "django")
@pytest.mark.parametrize("name", ["Émile", "E\u0301mile", "ÉMILE"])
def test_counts_and_rows_agree_for_a_name_that_is_not_ascii(bench, name):
    emile, _ = bench.account(name), bench.account("emile")
    bench.start_job(emile)

    for locked, names in ((None, [name]), (True, [name]), (False, [])):
        rows, count = account_list.page(bench.services, "émile", locked, 0, 50)
        assert ([account.username for account, _ in rows], count) == (names, len(names))


@on("own", "postgres")
def test_a_search_with_the_filter_by_lock_may_stop_counting(bench):
    accounts = [bench.account(f"sample-{word}-{n}") for word in ("red", "Blue") for n in range(6)]
    bench.start_job(*accounts[::3])

    for search, locked, offset in product(("sample", "blue", "nobody"), (True, False), (0, 2)):
        every = list(account_list.accounts(bench.services, search, locked))
        found = account_list.page(bench.services, search, locked, offset, 2, count_up_to=5)
        assert found == (every[offset : offset + 2], min(5, len(every))), (search, locked, offset)


@on("own", "postgres")
def test_a_large_jobs_counts_are_exact_and_its_timeline_is_close(bench, monkeypatch):
    monkeypatch.setattr("sparekey.storage.bulk_counts.SAMPLE", 100)
    stored = bench.account().password_hash
    people = [
        NewAccount(f"sample-{n}", f"sample-{n}@example.com" if n < 900 else None, stored) for n in range(1200)
    ]
    bench.services.accounts.add_many(people)
    job = bench.start_job(*people)
    bench.now += 100
    bench.confirm(bench.mail()[0].token)

    summary = bench.summary(job)
    last = bench.services.bulk_counts.timeline(summary.job, 10)[-1]
    assert (summary.total, summary.sent, summary.counts[ItemState.NO_ADDRESS]) == (1200, 900, 300)
    assert (summary.locked, summary.locked_unmailable, summary.chosen) == (1200, 300, 1)
    assert (last.locked, last.recovered) == (1200, 1)
    assert abs(last.mailed - 900) <= 12


@on("own", "postgres")
def test_the_filters_of_deliveries_combine(bench):
    first, second = bench.account(), bench.account()
    bench.ask(first.email)
    bench.mail()
    job = bench.start_job(second)

    def names(**filters):
        return [row["username"] for row in bench.services.history.deliveries(filters)]

    assert names(state="sent") == names(kind="reset", address=first.email) == [first.username]
    assert names(job_id=job.id) == names(state="queued", username=second.username) == [second.username]
    assert names(state="sent", job_id=job.id) == names(state="failed") == []
    assert sum(hour.sent for hour in bench.services.history.last_day()) == 1


@on("own")
def test_a_lock_that_version_0_1_left_for_a_deleted_account_is_not_counted(bench):
    bench.services.lockouts.put([Lockout("999", "sample-gone", 1, None, None, None, None)])
    again = bench.account("sample-gone")

    reconcile(bench.services)

    assert account_list.page(bench.services, "", False, 0, 50) == ([(again, False)], 1)
