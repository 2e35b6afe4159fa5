"""`sparekey attach` on real directories. Each rule that it prints is pasted, and must then be enough."""

import os
import re
import shlex
import subprocess
from unittest import mock

import pytest
import yaml
from typer.testing import CliRunner

from sparekey import cli, settings
from sparekey.core.errors import Problem
from sparekey.stores.protocol import NewPassword, Reason
from tests.rig.directories import ADMIN_PASSWORD, BIND_PASSWORD, SUFFIX, tool
from tests.rig.ds389 import Ds389, aci
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.slapd import BIND_DN, POLICY_DN, Slapd, access

pytestmark = pytest.mark.slow

OWN_PASSWORDS = "access to attrs=userPassword by self write by anonymous auth\n"
SAMBA_ACCOUNT = {"objectClass": ["inetOrgPerson", "sambaSamAccount", "shadowAccount"]}


@pytest.fixture
def attach(tmp_path):
    """Runs the command, and returns what it printed. An error is its last line."""

    def run(directory, *options, url=None, user=None, password=BIND_PASSWORD, typed=""):
        environ = {
            "SPAREKEY_ACCOUNTS_PASSWORD": password,
            "SPAREKEY_ACCOUNTS_CA_FILE": str(directory.ca_file),
        }
        arguments = ["attach", url or directory.url, "--bind", user or directory.bind_dn, "--yes", *options]
        with mock.patch.dict(os.environ, environ):
            done = CliRunner().invoke(
                cli.app, [*map(str, arguments), "--out", str(run.config)], input=f"{typed}\n"
            )
        if done.exception and not isinstance(done.exception, Problem):
            raise done.exception
        return done.output + (f"Error: {done.exception}" if done.exception else "")

    run.config = tmp_path / "sparekey.yaml"
    return run


def written(attach):
    return yaml.safe_load(attach.config.read_text())["sparekey"]


def paste_ldif(directory, printed):
    changes = "\n".join(re.findall(r"^dn: .*\n(?:.+\n)+", printed, re.MULTILINE))
    assert changes, printed
    directory.run("ldapmodify", input=changes, user="cn=config" if directory.kind == "openldap" else None)


def resets(store, directory, name):
    store.set_password(store.by_name(name), NewPassword(NEW_PASSWORD), Reason.RESET)
    return directory.takes(name, NEW_PASSWORD)


def test_it_tells_the_servers_apart_proves_a_password_and_changes_nothing(directory, attach):
    name = directory.person()
    assert directory.takes(name, PASSWORD)  # A first sign-in leaves its own marks.
    everything = ("ldapsearch", "-LLL", "-b", directory.dn(name), "*", "entryCSN", "modifyTimestamp")
    before = directory.run(*everything).stdout

    printed = attach(directory, "--prove", name, typed=PASSWORD)

    assert f"The service account may reset it, and the link would go to {name}@example.com." in printed
    assert not re.search("^(Lacks|Failed|Error)", printed, re.MULTILINE), printed
    assert ("passes over the domain's password history" in printed) == (directory.kind == "active-directory")
    assert "A forced reset has none, since the old hashes cannot be read back" in printed
    assert directory.run(*everything).stdout == before
    chosen = settings.load(attach.config, {})
    assert (chosen.accounts_kind, chosen.accounts_user) == (directory.kind, directory.bind_dn)
    assert (chosen.accounts_url, chosen.accounts_ca_file) == (directory.url, directory.ca_file)
    assert BIND_PASSWORD not in attach.config.read_text() + printed


def test_it_finds_the_base_the_admins_and_a_second_address(own, attach):
    slapd = own(Slapd(access("write")))
    slapd.make_admin(slapd.person("root"))
    slapd.disable(slapd.person("gone"))
    slapd.person("ada", objectClass=["inetOrgPerson", "extensibleObject"], janetMailbox="ada@home.example")
    slapd.person("unreachable", mail=None)

    printed = attach(slapd, url=slapd.server)

    assert f"4 under {SUFFIX}, 1 disabled, 1 privileged, 1 without an address" in printed
    assert "Addresses in janetmailbox" in printed
    assert "A forced reset can be undone" in printed
    assert written(attach)["accounts_url"] == f"{slapd.server}/{SUFFIX}"
    assert written(attach)["accounts_preset"] == {"admins": [slapd.admins_dn]}


def test_a_preset_is_kept_when_the_config_is_updated(slapd, attach, tmp_path):
    slapd.person()
    (preset := tmp_path / "ours.yaml").write_text("addresses: [description, mail]\nadmins: []\n")

    attach(slapd, "--preset", preset)
    printed = attach(slapd, url=f"ldap://{slapd.host}:{slapd.port}/{slapd.base}")

    assert "addresses=description and mail" in printed
    assert "Admins get a public reset as anyone does" in printed
    assert written(attach)["accounts_preset"] == {"addresses": ["description", "mail"], "admins": []}


@pytest.mark.parametrize(
    "rules",
    [
        OWN_PASSWORDS + "access to * by * read",
        OWN_PASSWORDS + 'access to dn.base="" by * read\naccess to * by self read',
        "access to attrs=mail,pwdAccountLockedTime by * none" + access(),
        "access to attrs=member by * none" + access(),
    ],
    ids=["debians-default", "nothing", "hidden-attributes", "hidden-admins"],
)
def test_the_access_rule_that_it_prints_for_openldap_is_enough(own, attach, store_of, rules):
    slapd = own(Slapd(rules))
    names = [slapd.person(), slapd.person(**SAMBA_ACCOUNT)]

    paste_ldif(slapd, attach(slapd))
    if "Lacks" in (printed := attach(slapd)):  # It learns of Samba's accounts only once it can read them.
        assert "self read" in rules
        paste_ldif(slapd, printed)

    assert re.findall("^(?:Lacks|Failed|Warning|Error).*", attach(slapd), re.MULTILINE) == []
    assert all(resets(store_of(slapd), slapd, name) for name in names)


def test_the_aci_that_it_prints_for_389_ds_is_enough(own, attach, store_of):
    ds389 = own(Ds389())
    ds389.change(SUFFIX, aci=aci('="userPassword"', "write", "self"))
    name = ds389.person()

    printed = attach(ds389)
    assert printed.endswith("Nothing was written.")
    paste_ldif(ds389, printed)

    assert re.findall("^(?:Lacks|Failed|Error).*", attach(ds389), re.MULTILINE) == []
    assert resets(store_of(ds389), ds389, name)


def test_the_delegation_that_it_prints_for_active_directory_is_enough(samba, attach, store_of):
    user = samba.service_account("to-be-delegated")
    samba.lock_by_wrong_tries(name := samba.person())

    printed = attach(samba, user=user)
    assert f'dsacls "{samba.base}" /I:S /G "{user}:CA;Reset Password;user"' in printed
    for command in re.findall("^samba-tool (.*)", printed, re.MULTILINE):
        subprocess.run([tool("samba-tool", "samba"), *shlex.split(command), *samba.database], check=True)

    assert "Lacks" not in attach(samba, user=user)
    assert resets(store_of(samba, accounts_user=user), samba, name)


def test_it_says_when_a_reset_passes_over_openldaps_history(own, slapd, attach):
    slapd.person()
    (manager := own(Slapd(access("manage")))).person()
    said = "passes over the server's password policy and its history"

    assert said not in attach(slapd)
    assert said in attach(slapd, user=slapd.admin_dn, password=ADMIN_PASSWORD)
    assert said in attach(manager)


@pytest.mark.parametrize("rule", [{"pwdSafeModify": "TRUE"}, {"pwdMinAge": 3600}])
def test_it_prints_what_a_reset_needs_under_a_stricter_policy(own, attach, store_of, rule):
    slapd = own(Slapd())
    slapd.change(POLICY_DN, **rule)
    name, store = slapd.person(), store_of(slapd)

    paste_ldif(slapd, attach(slapd))

    store.set_password(store.by_name(name), NewPassword("Nobody-Knows-This-One-58"), Reason.FORCED)
    assert resets(store_of(slapd), slapd, name)


def test_a_server_that_sets_passwords_only_over_tls_is_not_trusted_without(ds389, attach):
    ds389.person()

    printed = attach(ds389, url=f"ldap://{ds389.host}:{ds389.port}/{ds389.base}?tls=off")

    assert "Failed       389 Directory Server sets no password without TLS" in printed


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"password": ""}, "Set SPAREKEY_ACCOUNTS_PASSWORD"),
        ({"password": "mistyped"}, f"does not let {BIND_DN} sign in"),
        ({"user": "sparekey"}, "does not let sparekey sign in"),
        ({"base": "ou=nobody,dc=example,dc=test"}, "No account could be read"),
        ({"options": ["--prove", "nobody"]}, "No accounts have the name or address 'nobody'"),
        ({"options": ["--prove", "{name}"], "typed": "mistyped"}, "cannot sign in with this password"),
        ({"options": ["--kind", "django"]}, "must be one of 389-ds, active-directory, openldap"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(slapd, attach, change, said):
    name, change = slapd.person(), dict(change)
    options = [each.format(name=name) for each in change.pop("options", [])]

    printed = attach(slapd, *options, url=f"{slapd.server}/{change.pop('base', slapd.base)}", **change)

    assert said in printed.rpartition("Error: ")[2]
    assert not attach.config.exists()
