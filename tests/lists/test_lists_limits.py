import gzip
import io
import tracemalloc

import pytest

from sparekey.core.errors import Problem
from sparekey.lists import MAX_BYTES, MAX_CELL_LENGTH, MAX_JSON_DEPTH, MAX_LINE_LENGTH, MAX_ROWS, limits, read


def test_too_large_a_file_is_refused_unread(tmp_path):
    with (tmp_path / "large").open("w+b") as file:
        file.truncate(MAX_BYTES + 1)
        with pytest.raises(Problem, match="larger than 512 MiB"):
            read(file)


def test_far_too_many_lines_are_refused_before_the_first_row():
    with pytest.raises(Problem, match="more than 2,000,000 rows"):
        read(io.BytesIO(b"a\n" * (MAX_ROWS + 1000)))


def test_the_row_limit_is_exact(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    assert len(list(read(io.BytesIO(b'["a", "b"]')))) == 2
    with pytest.raises(Problem, match="more than 2 rows"):
        list(read(io.BytesIO(b'["a", "b", "c"]')))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ada\n" + "x" * (MAX_CELL_LENGTH + 1), "line 2: a cell is longer"),
        ('username,team\nada,"' + "x\n" * 100_000, "line 2: a cell is longer"),
        ("ada\n" + "x" * (MAX_LINE_LENGTH + 1), "line 2: it is longer"),
        ('["' + "x" * 2 * MAX_LINE_LENGTH + '"]', "a record is longer"),
        ('[{"username": "a", "b": ' + "[" * MAX_JSON_DEPTH + "]" * MAX_JSON_DEPTH + "}]", "nested"),
        ("[" * 100_000, "nested"),
        ("ada," * 2000, "line 1: there are more than 1,000 columns"),
    ],
    ids=["cell", "open quote", "line", "record", "depth", "endless depth", "columns"],
)
def test_what_is_too_long_or_too_deep_is_refused(content, message):
    with pytest.raises(Problem, match=message):
        list(read(io.BytesIO(content.encode())))


@pytest.mark.parametrize(
    ("start", "row", "end"), [(b"login,team\n", b"ada,%s\n", b""), (b"[", b'"%s",', b'"ada"]')]
)
def test_a_list_is_never_held_in_memory(start, row, end):
    content = start + row % (b"x" * 4000) * 4000 + end
    file = io.BytesIO(content)
    tracemalloc.start()
    try:
        assert sum(1 for _ in read(file)) >= 4000
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < len(content) / 2


def test_the_limit_holds_for_what_gzip_unpacks_to(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with pytest.raises(Problem, match="unpacks to more than"):
        read(io.BytesIO(gzip.compress(b"ada\n" * 10_000)))
    with pytest.raises(Problem, match="cut short"):
        read(io.BytesIO(gzip.compress(b"ada\nbob\n")[:-6]))
