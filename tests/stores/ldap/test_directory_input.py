"""URLs, presets and the answers of servers that the tests cannot run. None of this needs a server."""

import pytest

from sparekey.core.errors import Problem
from sparekey.stores.ldap import preset, refusals, url
from sparekey.stores.ldap.client import Result
from sparekey.stores.ldap.syntax import dn_key
from sparekey.stores.ldap.url import Tls


@pytest.mark.parametrize(
    ("text", "servers", "base"),
    [
        ("ldaps://a.test/dc=x", [("a.test", 636, Tls.IMPLICIT)], "dc=x"),
        ("ldap://a.test:1389/ou=Our%20People,dc=x", [("a.test", 1389, Tls.STARTTLS)], "ou=Our People,dc=x"),
        (
            "ldap://localhost,a.test/o=A@B",
            [("localhost", 389, Tls.IF_OFFERED), ("a.test", 389, Tls.STARTTLS)],
            "o=A@B",
        ),
        (
            "ldaps://a.test ldap://b.test/o=A B",
            [("a.test", 636, Tls.IMPLICIT), ("b.test", 389, Tls.STARTTLS)],
            "o=A B",
        ),
        ("ldap://[::1]/dc=x?tls=off", [("::1", 389, Tls.OFF)], "dc=x"),
        ("ldaps://a.test/", [("a.test", 636, Tls.IMPLICIT)], ""),
    ],
)
def test_a_url_names_servers_and_a_base(text, servers, base):
    assert url.parse(text) == (tuple(servers), base)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("ldap://a.test/dc=x?tls=off", "Only loopback may go without TLS"),
        ("ldap://localhost,a.test/dc=x?tls=off", "a.test is not loopback"),
        ("ldaps://admin:secret@a.test/dc=x", "takes no name or password"),
        ("ldaps://cn=admin,dc=x:secret@a.test/dc=x", "takes no name or password"),
        ("ldaps://a.test/dc=x??sub?(uid=*)", "A filter goes in a preset"),
        ("ldaps://a.test:secret/dc=x", "wrong host or port"),
        ("ldaps:///dc=x", "wrong host or port"),
        ("ldaps://a.test/example.com", "must be a DN"),
        ("ldaps://a.test/dc=x ldaps://b.test/dc=y", "different bases"),
    ],
)
def test_a_wrong_url_is_refused_without_repeating_a_secret(text, said):
    with pytest.raises(Problem, match=said) as refusal:
        url.parse(text)

    assert "secret" not in str(refusal.value)


def test_a_base_is_added_before_the_option():
    assert url.with_base("ldap://localhost?tls=off", "o=50%") == "ldap://localhost/o=50%25?tls=off"


def test_spellings_of_a_dn_compare_equal_and_other_dns_do_not():
    same = ["cn=Doe\\, Zoë,dc=x", "CN = doe\\2c  zo\\c3\\ab, DC=X", 'cn="Doe, Zoë",dc=x']

    assert len(set(map(dn_key, same))) == 1
    assert dn_key("cn=a\\,dc=x") != dn_key("cn=a,dc=x")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("filter: (&(objectClass=person)(uid={login}))", "leave out the part with {login}"),
        ("filter: (&(objectClass=person)", "`filter` is wrong: write an LDAP filter"),
        ("filter: (a=b)(c=d)", "`filter` is wrong"),
        ("username: uid)(cn", "not the name of an attribute"),
        ("username: []", "`username` is wrong"),
        ("admins: [cn=admins,dc=x]", "a DN needs quotes"),
        ("table: users", "`table` is wrong: a directory's preset has no such key"),
        ("password: unicodePwd", "no such key"),
        ("disabled: {attribute: title}", "give one of matches"),
        ("disabled: {attribute: title, matches: '('}", "`disabled.0.matches` is wrong"),
        ("- filter", "must be a YAML mapping"),
    ],
)
def test_a_wrong_preset_is_refused_with_its_key(tmp_path, text, said):
    (path := tmp_path / "ours.yaml").write_text(text)

    with pytest.raises(Problem) as refusal:
        preset.own_keys(path)

    assert said in str(refusal.value)


@pytest.mark.parametrize(
    ("password", "message"),
    [("short", "The password must have at least 14 characters."), ("x" * 14, refusals.UNEXPLAINED.message)],
)
def test_windows_gives_no_reason_so_only_the_length_can_be_told(password, message):
    said = Result(53, "unwillingToPerform", "0000052D: SvcErr: problem 5003 (WILL_NOT_PERFORM), data 0", None)

    assert refusals.refusal_in(said, password, 14).message == message
