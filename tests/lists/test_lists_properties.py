import csv
import io
import json

from hypothesis import given, settings
from hypothesis import strategies as st

from sparekey.core.errors import Problem
from sparekey.lists import name_cell, read
from sparekey.lists.report import unguarded

quick = settings(derandomize=True, max_examples=150, deadline=None, database=None)

accounts = st.fixed_dictionaries(
    {
        "username": st.text("abé山07,;|'-_.", min_size=1).map(lambda name: "s" + name),
        "email": st.integers(0, 99).map(lambda number: f"sample{number}@example.com"),
        "password": st.text("ab é😀,;|\t\r\n\"'=<>@\\"),
    }
)
PIECES = [
    *(b"username", b"email", b"password", b"active", b"ada@example.com", b"sep=", b"null", b"1e999"),
    *(b'{"username":', b'{"model":"auth.user","fields":', b"\\ud800", b"\xff\xfe", b"PK\x03\x04"),
    *(bytes([byte]) for byte in b"[]{}\"':,;|\t\r\n <>=#a\0\xe9"),
]


def written(rows, form):
    if form == "json":
        return json.dumps(rows, ensure_ascii=False)
    if form == "jsonl":
        return "\n".join(map(json.dumps, rows))
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), delimiter=form)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


@quick
@given(
    st.lists(accounts, min_size=1, max_size=5),
    st.sampled_from([",", ";", "\t", "|", "json", "jsonl"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32-le"]),
)
def test_what_was_written_is_read_back(rows, form, encoding):
    assert [row.fields for row in read(io.BytesIO(written(rows, form).encode(encoding)))] == rows


@quick
@given(st.binary() | st.lists(st.sampled_from(PIECES), max_size=30).map(b"".join))
def test_any_bytes_give_rows_or_a_problem_of_one_line(content):
    try:
        outcome = list(read(io.BytesIO(content)))
    except Problem as problem:
        outcome = str(problem).isprintable()
    assert outcome


@quick
@given(st.text("'\"=-a07 ;\t\n"))
def test_the_formula_guard_can_be_undone(text):
    assert unguarded(name_cell(text)) == text
