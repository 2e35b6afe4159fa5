"""Damaged and hostile lists give rows or a Problem, in time and memory that grow only with their size."""

import io
from contextlib import suppress
from itertools import islice

import pytest

from sparekey.core.errors import Problem
from sparekey.flows.imports.hashes import secret_of
from sparekey.lists import Reading, combos, name_cell, read
from tests.rig.exports import BCRYPT, EXPORTS
from tests.rig.fuzzing import memory_cap, mutations, time_cap
from tests.rig.workbooks import edited, old_excel, opendocument, saved, workbook

READINGS = [Reading(), Reading(only_who=True), Reading(for_recovery=True)]
SAMPLES = [
    text.encode()
    for text in (
        *(export.text for export in EXPORTS.values()),
        "ada\nbob@example.com\n",
        "ada,ada@example.com\nbob,bob@example.com\n",
        'email,password,status,banned_until\nada@example.com,"a,b",active,2030-01-02\nbob@example.com,x,,\n',
        "https://app.example:8443/login:ada@example.com:sample\napp.example/login bob:sample\n",
        'To: "L, Ada" <ada@example.com>; Bob <bob@example.com>\n',
        f"ada:{BCRYPT}:comment\n",
        " username | email \n----------+-------\n ada      | ada@example.com +\n(1 row)\n",
        "+-------+\n| email |\n+-------+\n| ada@example.com |\n+-------+\n1 row in set\n",
        "dn: uid=ada\nuid: ada\nmail:: YWRh\n QGV4YW1wbGUuY29t\n",
        "-[ RECORD 1 ]--\nusername | ada\n",
        '{"ada": ["Breach"], "bob": []}',
        '{"users": [{"profile": {"email": "ada@example.com"}, "credentials": [{"type": "password"}]}]}',
    )
]
PIECES = [
    *(bytes([each]) for each in b"a1 \t\r\n,;|:\"'@<>[]{}/\\.-+*$=#\0\xe9"),
    *(b"email", b"password", b"a@b.c", b"://", b"\\ud800", b"null", b"1e999", "\u0301\u0316".encode()),
]


def use(content):
    """Reads the list in each way, and does with its rows what an import and a bulk reset do."""
    for reading in READINGS:
        with suppress(Problem):
            for row in read(io.BytesIO(content), reading):
                secret_of(row.fields, row.place, None, never_plain=False)
                name_cell(combos.who(row.fields.get("email") or row.fields.get("username", "")))


@pytest.mark.slow
def test_mutated_lists():
    for content in mutations(SAMPLES, PIECES, 80, 30_000):
        with time_cap(5):
            use(content)


@pytest.mark.slow
def test_mutated_workbooks():
    rows = [["username", "active"], ["ada", "yes"], [7, 1.5]]
    packed = [saved(workbook(*rows)), opendocument(rows)]
    numbers = [b"9", b"0", b"-", b"e9", b"Z", b"<", b"\xff"]
    files = [
        *(
            edited(packed[0], b'r="B3" t="n"><v>1.5', new).getvalue()
            for new in mutations([b'r="B3" t="n"><v>1.5'], numbers, 2, 9)
        ),
        *(
            edited(packed[1], b'repeated="1"', new).getvalue()
            for new in mutations([b'repeated="1"'], numbers, 2, 9)
        ),
        *mutations([old_excel(rows).getvalue()], numbers, 2, 100),
    ]
    for content in files:
        with time_cap(5):
            try:
                list(islice(read(io.BytesIO(content)), 10))
            except Problem as problem:
                assert "ended with status" not in str(problem)  # noqa: PT017


LONG = 200_000
# Each of these once took time that grew with the square of its length, or faster.
SLOW_ONCE = {
    "ruler": "-" * LONG + "x",
    "spaces": " " * LONG + "x",
    "padded cell": f" login | team \n---+---\n ada{' ' * LONG}x | a",
    "ldif key": f"dn: x\nuid: ada\na{' ' * LONG}b",
    "at signs": "@" * 30_000,
    "title": f"x {'@' * 100_000}\nada",
    "long name": f"ada@example.com\n{'a' * 30_000}:@\n" * 10,
    "url": f"a://{'/' * LONG}@:",
    "recipients": f"a@b.c;{' ' * 990}x\n" * 50,
    "mail header": f"To:{' ' * LONG}x<<",
    "open quotes": "email,password\n" + 'a@b.c","\n' * 30_000,
    "keys": "[{"
    + ",".join(f'"email{chr(0x2500 + n % 128)}{chr(0x2500 + n // 128)}":""' for n in range(16_000))
    + "}]",
    "accents": "e" + "\u0301\u0316" * 50_000 + ",email\n",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOW_ONCE)
def test_a_long_line_takes_no_longer_than_many_short_ones(name):
    with time_cap(5):
        use(SLOW_ONCE[name].encode())


@pytest.mark.slow
def test_long_lines_are_not_all_held_to_find_the_header():
    file = io.BytesIO((b"x" * 100_000 + b",ada@example.com\n") * 200)
    with memory_cap(15):
        assert sum(1 for _ in read(file, Reading(columns={"email": "2"}))) == 200
