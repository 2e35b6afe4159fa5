"""A bulk reset takes from a list only who is meant, and keeps no password."""

import json
from pathlib import Path

import pytest

from sparekey.core.errors import Problem
from tests.rig.shell import Shell

pytestmark = pytest.mark.slow

ADA, BOB = "ada@example.com", "bob@example.com"
PASSWORDS = ["Hunter2", '"Hunter2', 'Hunter2, "x"; y|z:w', "Hunter2@ss.word", "cy", "Hunter2\udcff\x01"]
SHAPES = [
    "{}:{}",
    "{};{}",
    "{}|{}",
    "{},{}",
    "{}\t{}",
    "{} {}",
    "https://app.example:8443/login?a=b:{}:{}",
    "app.example/login {}:{}",
    "https://app.example|{}|{}",
    "7,{},{},Sample Breach",
]


@pytest.fixture
def shell(tmp_path, monkeypatch):
    made = Shell(tmp_path, monkeypatch)
    Path("list").write_text(f"username,email\nada,{ADA}\nbob,{BOB}\ncy,cy@example.com\n")
    made("import", "list")
    return made


def meant(shell, content, *options):
    """Who would be mailed. It also looks for the password in all that was printed or stored."""
    Path("list").write_bytes(content.encode(errors="surrogateescape"))
    said = shell("bulk-reset", "list", "--dry-run", "--report", "report.csv", *options)
    kept = [
        said.encode(),
        *(path.read_bytes() for path in [Path("report.csv"), *Path("sparekey-data").glob("*.db*")]),
    ]
    assert not any(b"hunter2" in each.lower() for each in kept)
    return [
        line.partition(",")[0] for line in Path("report.csv").read_text().splitlines() if ",pending," in line
    ]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_combo_list_gives_its_addresses(shell, shape):
    for password in PASSWORDS:
        lines = [shape.format(address, password) for address in (ADA, "nobody@example.com", BOB)]

        assert meant(shell, "\n".join(lines)) == ["ada", "bob"], password


@pytest.mark.parametrize("header", ["email,password", "password,email,verified", "Email,Breach"])
def test_no_cell_of_a_column_that_is_not_used_makes_it_refuse(shell, header):
    for password in PASSWORDS:
        cells = [{"email": address, "verified": "2026-01-02"} for address in (ADA, "nobody@example.com", BOB)]
        lines = [",".join(row.get(name.lower(), password) for name in header.split(",")) for row in cells]

        assert meant(shell, "\n".join([header, *lines])) == ["ada", "bob"], password


@pytest.mark.parametrize(
    "content",
    [
        f"Ada L <{ADA}>; Bob M <{BOB}>",
        f'To: "L, Ada" <{ADA}>, M, Bob <{BOB}>,\n',
        f"{ADA}; {BOB}",
        f"{ADA} {BOB}",
        f'"Ada L <{ADA}>"\t"Bob M <{BOB}>"',
        f"nobody@example.com, {ADA}\xa0 <{BOB}>",
        f"team,email\na,{ADA} and {BOB}\n",
        json.dumps([f"{ADA} {BOB}"]),
        f"{ADA},{BOB},nobody@example.com",
        "ada:Hunter2\nnobody:Hunter2@ss.word\nhttps://app.example/:bob:Hunter2\n",
        f"email\n{ADA}:Hunter2\n{BOB} Hunter2\nnobody@example.com;Hunter2\n".replace(";", "|"),
        f"email:password\n{ADA}:Hunter2\n{BOB}:Hunter2\n",
        f"URL: https://app.example\nLogin: {ADA}\nPassword: Hunter2@ss.word\nLogin: bob\nPassword: Hunter2\n",
        json.dumps([f"{ADA}:Hunter2", {"email": BOB, "password": ["Hunter2"], "active": "maybe"}]),
        f"{ADA},cy\n{BOB},Adobe\n",
        f"User,Email\nAda L,{ADA}\nBob M,{BOB}\n",
        f"+-------+\n| email |\n+-------+\n| {ADA} |\n| {BOB} |\n+-------+\n",
        json.dumps(
            {
                "BreachSearchResults": [
                    {"Alias": "ada", "DomainName": "example.com", "Breaches": [{"Name": "cy"}]}
                ],
                "PasteSearchResults": [{"Alias": "bob", "DomainName": "example.com"}],
            }
        ),
    ],
)
def test_other_lists_give_who_they_mean(shell, content):
    assert meant(shell, content) == ["ada", "bob"]


@pytest.mark.parametrize(
    "line", [f"{ADA} {BOB}x", f"{ADA}:{BOB}", f"7,{ADA},manager,{BOB}", f"{ADA} or {BOB}"]
)
def test_a_second_address_that_is_not_used_is_noted(shell, capsys, line):
    assert meant(shell, line) == ["ada"]

    said = shell("bulk-reset", "list", "--dry-run") + capsys.readouterr().err
    assert "more than one address: 1." in said


@pytest.mark.parametrize("aliases", [["ada"], ["ada", "bob", "accounts"]])
def test_a_breach_services_aliases_need_their_domain(shell, aliases):
    export = json.dumps({alias: ["cy"] for alias in aliases})

    with pytest.raises(Problem, match="--domain"):
        meant(shell, export)
    assert meant(shell, export, "--domain", "example.com") == aliases[:2]


def test_a_column_can_be_named_or_left_out(shell):
    rows = f"email,username,Contact\n{ADA},cy,{BOB}\n"

    assert meant(shell, rows) == []
    assert meant(shell, rows, "--column", "username=") == ["ada"]
    assert meant(shell, rows, "--column", "username=", "--column", "email=contact") == ["bob"]


def test_a_line_of_potatos_file_that_cannot_be_read_is_told_of(tmp_path, monkeypatch, capsys):
    shell = Shell(tmp_path, monkeypatch)
    Path("users.jsonl").write_bytes('{"username": "Zoë"}\n{"username": "bob"}\n'.encode("cp1252"))
    shell.set(accounts_kind="potato", accounts_url="users.jsonl")

    assert "no accounts: 1" in shell("bulk-reset", "--all", "--dry-run")
    shell("export")
    assert "no accounts: 1" in capsys.readouterr().err
