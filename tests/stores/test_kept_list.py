"""Which accounts are kept when a new list lacks them."""

import pytest

from sparekey.core.account import Account, contacts_of
from sparekey.stores.kept_list import DOUBT_SECONDS, KeptList


def listed(names):
    return [Account(name, name, contacts_of(f"{name}@example.com"), "", "", admin=True) for name in names]


def names_in(kept):
    return "".join(sorted(account.id for account in kept.all()))


@pytest.fixture
def kept():
    (made := KeptList()).replace(listed("abcdef"), 0)
    return made


@pytest.mark.parametrize(
    ("now", "known"),
    [
        ("abdef", "abdef"),
        ("adef", "adef"),
        ("abcde", "abcde"),
        ("abcd", "abcdef"),
        ("f", "abcdef"),
        ("acd", "acdef"),
    ],
)
def test_a_list_that_has_lost_its_end_or_its_most_is_not_believed_for_an_hour(kept, now, known):
    for time in (1, DOUBT_SECONDS):
        kept.replace(listed(now), time)
        assert names_in(kept) == known
    assert "".join(account.id for account in kept.all() if account.admin) == now

    kept.replace(listed(now), DOUBT_SECONDS + 1)

    assert (names_in(kept), kept.near(["e@example.com"]) == []) == (now, "e" not in now)


def test_a_name_that_another_account_has_taken_is_not_kept_twice(kept):
    kept.replace([*listed("abc"), listed("f")[0]._replace(id="g")], 1)

    assert [account.id for account in kept.near(["F"])] == ["g"]


def test_a_slow_list_does_not_undo_a_later_reading_of_one_account(kept):
    moved = listed("a")[0]._replace(contacts=contacts_of("moved@example.com"))
    kept.put("a", moved, 2), kept.put("b", None, 2)

    kept.replace(listed("abcdef"), 1)

    assert (kept.near(["moved@example.com"]), kept.near(["a@example.com", "b"])) == ([moved], [])
