import io
import json

import pytest

from sparekey.core.errors import Problem
from sparekey.lists import read
from tests.rig.listing import entries

ADA = {"username": "ada", "email": "ada@example.com"}
BOB = {"username": "bob", "email": "bob@example.com"}


def table(content):
    return read(io.BytesIO((content if isinstance(content, str) else json.dumps(content, indent=1)).encode()))


@pytest.mark.parametrize(
    ("content", "format"),
    [
        ([ADA, BOB], "json"),
        (["ada", " bob "], "json"),
        ({"name": "March", "tags": ["leak"], "data": [ADA, BOB], "errors": []}, "json"),
        ({"email": "admin@example.com", "accounts": ["ada", "bob"]}, "json"),
        (f"{json.dumps(ADA)}\r\n\r\n{json.dumps(BOB)}", "jsonl"),
        ('"ad\\u0061"\n"bob"\n', "jsonl"),
    ],
)
def test_the_accounts_are_found_in_each_shape(content, format):
    listed = table(content)
    assert (listed.format, list(entries(listed))) == (format, ["ada", "bob"])


def test_a_lone_record_with_an_array_is_one_account():
    listed = table('{"Username": "ada", "groups": ["staff"]}')
    assert list(entries(listed)) == ["ada"]
    assert listed.columns == {"username", "groups"}
    assert listed.notes == ["Ignored columns: 'groups'."]


def test_a_null_password_differs_from_none_and_numbers_keep_their_digits():
    listed = table('[{"login": 7, "password": null}, {"login": 8.0}, {"login": "c", "password": 1.50}]')
    assert [row.fields for row in listed] == [
        {"username": "7", "password": ""},
        {"username": "8"},
        {"username": "c", "password": "1.50"},
    ]


def test_dumpdata_gives_its_users_and_notes_the_other_models():
    user = {**ADA, "password": "!", "is_superuser": True, "is_staff": False}
    listed = table(
        [{"model": "auth.group", "fields": {"name": "staff"}}, {"model": "auth.user", "fields": user}]
    )
    [row] = listed
    assert (listed.format, listed.columns) == ("dumpdata", set(user))
    assert (row.place, row.fields) == ("item 2", {**ADA, "password": "!", "admin": "true"})
    assert "other than the user: 1" in listed.notes[0]


def test_an_array_larger_than_the_buffer_loses_nothing():
    names = [f"{number}-{'é' * 200}" for number in range(3000)]
    assert list(entries(table({"users": names}))) == names


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"username": "a"}\r{"username": "b", "password": "hunter2"\r{"username": "c"}', "line 2: .*JSON"),
        ('[{"username": "a"},\n{"username": "b"}', "line 2: .*JSON"),
        ("['ada']", "line 1: .*JSON"),
        ('["ada"]\n["bob"]', "line 2: .*more follows"),
        ('[{"username": "a", "password": "hunter2\\ud800"}]', "item 1: .*lone surrogate"),
        ('[{"username": "a", "username": "b"}]', "line 1: .*same key twice"),
        ([{"username": "a", "password": ["hunter2"]}], "item 1: .*an array"),
        ([{"username": "ada\0"}], "item 1: .*control character"),
        ([{"username": "a", "login": "b"}], "item 1: both"),
        ([{"name": "Ada L", "email": "ada@example.com"}, {"name": "Bob M"}], "item 2: .*no .username"),
        (["ada", None], "item 2"),
        ({"active": [ADA], "former": [BOB]}, "both 'active' and 'former'"),
        ([], "empty"),
    ],
)
def test_broken_json_is_refused_without_quoting_a_password(content, message):
    with pytest.raises(Problem, match=message) as refusal:
        list(table(content))
    assert "hunter2" not in str(refusal.value)
