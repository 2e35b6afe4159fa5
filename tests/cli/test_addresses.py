"""`sparekey addresses import` and `export`."""

import csv
import io
import json
from contextlib import closing

import pytest

from tests.rig.service import Service

pytestmark = pytest.mark.slow


@pytest.fixture
def site(tmp_path):
    with closing(Service(tmp_path, recovery_addresses=True)) as made:
        for name in ("sample-a", "sample-é", "=sample"):
            made.account(name, email=None)
        yield made


def load(site, text, *options, encoding="utf-8", check=True):
    (file := site.folder / "list.csv").write_text(text, encoding)
    return site.cli("addresses", "import", file, *options, check=check)


def exported(site):
    return [row[:3] for row in csv.reader(io.StringIO(site.cli("addresses", "export").stdout))][1:]


def test_a_list_is_previewed_imported_and_exported_in_a_form_that_imports(site):
    rows = "Login;E-Mail\nsample-a;a@example.org\nsample-é;e@example.org\n=sample;=f@example.org\n"
    rows += "sample-nobody;n@example.org\nsample-a;\nsample-a;no address\n"

    preview = load(site, rows, "--dry-run", encoding="utf-16")
    assert "Would add 3 and replace 0" in preview.stdout
    assert "line 5, 'sample-nobody': no such account" in preview.stderr
    assert exported(site) == []

    assert "Skipped: 1 (no such account), 1 (no address), 1 (not a valid address)." in load(site, rows).stdout
    assert exported(site) == [
        ["'=sample", "'=f@example.org", "admin"],
        ["sample-a", "a@example.org", "admin"],
        ["sample-é", "e@example.org", "admin"],
    ]
    again = json.loads(load(site, site.cli("addresses", "export").stdout, "--json").stdout)
    assert (again["added"], again["replaced"], again["unchanged"]) == (0, 0, 3)
    assert site.sql("SELECT count(*) FROM outbox") == [(0,)]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (
            "username,email\nsample-é,e@example.org\nsample-a,a@example.org\nsample-a,b@example.org\n",
            "line 4",
        ),
        ("a@example.org\nb@example.org\n", "No row has both a username and an address"),
    ],
)
def test_a_list_that_is_in_doubt_changes_nothing(site, rows, said):
    refused = load(site, rows, check=False)

    assert refused.returncode == 1
    assert said in refused.stderr
    assert exported(site) == []


def test_it_names_the_setting_that_turns_it_on(site):
    site.set(recovery_addresses=None)

    assert "SPAREKEY_RECOVERY_ADDRESSES" in load(site, "sample-a,a@example.org\n", check=False).stderr


def test_a_column_of_recovery_addresses_wins_and_a_numeric_name_is_exported_as_text(site):
    site.account("007", email="bond@example.com")

    load(site, "Email Address,Recovery Email\nbond@example.com,bond@example.org\n")

    assert exported(site) == [["'007", "bond@example.org", "admin"]]
    assert json.loads(load(site, site.cli("addresses", "export").stdout, "--json").stdout)["unchanged"] == 1
