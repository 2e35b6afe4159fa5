"""sparekey users."""

import json

import pytest

from sparekey.core.errors import Problem
from tests.rig.contracts import newcomer
from tests.rig.service import PASSWORD
from tests.rig.shell import Shell


@pytest.fixture
def shell(tmp_path, monkeypatch):
    return Shell(tmp_path, monkeypatch)


def test_an_account_from_add_to_delete(shell):
    shell("users", "add", "root", "--admin", input=f"{PASSWORD}\n")
    shell("users", "add", "ada", "--email", "ada@example.com", input=f"{PASSWORD}\n{PASSWORD}\n")
    assert shell.who_signs_in({"ada": PASSWORD})

    shell("users", "promote", "ada")
    shell("users", "deactivate", "ada")
    assert not shell.who_signs_in({"ada": PASSWORD})
    listed = [line.split() for line in shell("users", "list").splitlines()]
    assert listed == [["ada", "ada@example.com", "admin", "inactive"], ["root", "-", "admin"]]

    shell("users", "activate", "ada")
    shell("users", "demote", "ada")
    ada = json.loads(shell("users", "list", "--json"))[0]
    assert (ada["active"], ada["admin"], "password_hash" in ada) == (True, False, False)

    shell("users", "delete", "ada")
    assert list(shell.accounts()) == ["root"]


@pytest.mark.parametrize("command", ["demote", "deactivate", "delete"])
def test_the_last_admin_goes_only_by_force(shell, command):
    shell("users", "add", "root", "--admin", input=PASSWORD)
    before = shell.accounts()

    with pytest.raises(Problem, match=r"'root' is the last admin.*--force"):
        shell("users", command, "root")
    assert shell.accounts() == before

    shell("users", command, "root", "--force")
    assert shell.accounts() != before


@pytest.mark.parametrize(
    ("arguments", "typed", "message"),
    [
        (["add", "ADA"], PASSWORD, "already taken"),
        (["add", "bob"], "seven77", "at least 8 characters"),
        (["add", "bob"], f"{PASSWORD}\nanother\n", "do not match"),
        (["add", "bob"], "caf\udce9 au lait", "not UTF-8"),
        (["add", "bob", "--email", "bob"], PASSWORD, "must have an @-sign"),
        (["add", "b\nb"], PASSWORD, "no control characters"),
        (["promote", "bob"], "", "User 'bob' not found"),
        (["delete", "caf\udce9"], "", "not UTF-8"),
    ],
    ids=ascii,
)
def test_bad_input_is_explained_and_changes_nothing(shell, arguments, typed, message):
    shell("users", "add", "ada", input=PASSWORD)

    with pytest.raises(Problem, match=message):
        shell("users", *arguments, input=typed)

    assert list(shell.accounts()) == ["ada"]


def test_an_invitation_that_cannot_be_mailed_says_what_to_do(shell):
    assert "make them a link" in shell("users", "add", "ada", "--email", "ada@example.com", "--invite")


def test_a_running_service_mails_the_invitation(service, inbox):
    name, address = newcomer()

    service.cli("users", "add", name, "--email", address, "--invite")

    assert service.choose_password(inbox.wait_for(address, "invited").link, PASSWORD).status_code == 200
    assert service.sign_in(name).status_code == 200
