"""What a program may print for `list`."""

import pytest

from sparekey.stores.command.listing import BadLine, read

ADA = '{"id": 7, "username": "Adä", "email": "ada@example.com", "admin": true}'
GRACE = '{"id": "g", "username": "grace", "email": null, "active": false, "plan": "free"}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("between", ["\n", "\r\n", " \n\n"])
def test_a_list_reads_alike_however_it_is_printed(encoding, between):
    accounts, ids, _ = read((ADA + between + GRACE).encode(encoding))

    assert [(a.id, a.username, a.email, a.active, a.admin) for a in accounts] == [
        ("7", "Adä", "ada@example.com", True, True),
        ("g", "grace", None, False, False),
    ]
    assert ids == {"7": 7, "g": "g"}


@pytest.mark.parametrize("no", ["false", "0", '"false"', '"0"'])
def test_a_flag_may_be_as_a_database_or_a_shell_prints_it(no):
    (account,) = read(f'{{"id": 1, "username": "ada", "active": {no}, "admin": {no}}}'.encode()).accounts

    assert (account.active, account.admin) == (False, False)


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        (GRACE[:30], "is not a whole JSON object"),
        (f"[{GRACE}]", "is not a whole JSON object"),
        ("[" * 100_000, "is not a whole JSON object"),
        ('{"username": "grace"}', "has no `id`"),
        ('{"id": true, "username": "grace"}', "has no `id`"),
        ('{"id": "", "username": "grace"}', "needs an `id` of 1 to 254"),
        ('{"id": 2, "username": null}', "has no `username`"),
        ('{"id": "7", "username": "grace"}', "repeats the `id`"),
        ('{"id": 2, "username": "grace", "email": ["a@example.com"]}', "has an `email` that is no text"),
        ('{"id": 2, "username": "grace", "active": "locked"}', "has an `active` that is neither"),
    ],
    ids=lambda text: text[:30],
)
def test_a_line_that_is_no_account_is_named_and_spoils_the_list(line, fault):
    with pytest.raises(BadLine, match=f"^line 2 {fault}"):
        read(f"{ADA}\n{line}\n".encode())


def test_what_one_user_calls_themselves_stops_nobody_else():
    odd = '{"id": 1, "username": "a\\nb"}\n{"id": 2, "username": "c", "email": "c@example.com\\r\\nBcc: d"}'

    accounts, _, unreadable = read(f"{ADA}\n{odd}".encode())

    assert ([(a.username, a.email) for a in accounts], unreadable) == (
        [("Adä", "ada@example.com"), ("c", None)],
        1,
    )


def test_a_later_account_under_the_same_id_is_another():
    first, later = (read(b'{"id": 1, "username": "a", "created": %d}' % n).accounts[0] for n in (1, 2))

    assert first.stamp != later.stamp
    assert first.identity != later.identity
