"""Which columns of a list give a username and its recovery address."""

import io
import json

import pytest

from sparekey.core.errors import Problem
from sparekey.lists import Reading, read

WORK, HOME = "ada@example.com", "ada@example.org"


def pairs(content, **columns):
    rows = read(io.BytesIO(content.encode()), Reading(for_recovery=True, columns=columns))
    return [(row.fields.get("username", ""), row.fields.get("email", "")) for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        f"ada,{HOME}",
        f"{HOME};ada",
        f"username,email,password,active\nada,{HOME},x,maybe",
        f"username,Recovery address\nada,{HOME}",
        f"username,email,recovery email\nada,{WORK},{HOME}",
        f"login,Personal email,Recovery E-Mail,email\nada,other@example.org,{HOME},{WORK}",
        json.dumps([{"username": "ada", "email": WORK, "recoveryEmail": HOME}]),
    ],
)
def test_a_column_of_recovery_addresses_comes_before_the_accounts_own(content):
    assert pairs(content) == [("ada", HOME)]


@pytest.mark.parametrize("name", ["Email Address [Required]", "login", "userPrincipalName"])
def test_an_accounts_own_address_names_it_and_never_fills_a_gap(name):
    assert pairs(f"{name},Recovery Email\n{WORK},{HOME}\n{WORK},\n") == [(WORK, HOME), (WORK, "")]


def test_any_column_can_be_named():
    assert pairs(f"email,Privat\n{WORK},{HOME}", email="Privat") == [(WORK, HOME)]
    assert pairs(f"user,email,backup email\nada,{WORK},{HOME}", email="email") == [("ada", WORK)]
    assert pairs(f"{HOME},{WORK}", username="2", email="1") == [(WORK, HOME)]


@pytest.mark.parametrize(
    "content",
    [
        f"{WORK},{HOME}",
        f"ada,{WORK},{HOME}",
        f"username,email\nada,{WORK},{HOME}",
        f"username,backup email,personal email\nada,{WORK},{HOME}",
        json.dumps([{"user": "bob", "email": WORK}, {"user": "ada", "email": WORK, "recovery_email": HOME}]),
    ],
)
def test_two_addresses_that_cannot_be_told_apart_are_refused(content):
    with pytest.raises(Problem, match=r"--column|more cells"):
        pairs(content)


@pytest.mark.parametrize("names", [{}, {"username": "ada"}])
def test_a_record_that_lacks_the_key_has_no_recovery_address(names):
    records = [names | {"email": WORK, "recovery_email": HOME}, names | {"email": WORK}]

    assert [address for _, address in pairs(json.dumps(records))] == [HOME, ""]
