"""Which entries are accounts, how they are found, and who is privileged."""

import pytest

from sparekey.core.errors import Unavailable, WriteFailed
from sparekey.stores.protocol import NewPassword, Reason
from sparekey.stores.search import Search
from tests.rig.directories import SUFFIX
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.slapd import BIND_DN, Slapd, access

pytestmark = pytest.mark.slow


def test_a_rename_is_no_new_person_but_a_namesake_is(directory, store_of):
    store, name = store_of(directory), directory.person()
    account = store.by_name(name)

    directory.rename(name, f"{name}-x")
    directory.person(name, mail="namesake@example.com")

    renamed = store.by_id(account.id)
    assert (renamed.username, renamed.stamp, renamed.identity) == (
        f"{name}-x",
        account.stamp,
        account.identity,
    )
    assert store.by_name(name).identity != account.identity
    store.set_password(account, NewPassword(NEW_PASSWORD), Reason.RESET)
    assert (directory.takes(f"{name}-x", NEW_PASSWORD), directory.takes(name, PASSWORD)) == (True, True)


def test_typed_text_stays_text_in_a_filter(directory, store_of):
    store, name = store_of(directory), directory.person()
    typed = [
        "*",
        f"{name[:-1]}*",
        f"{name})(objectClass=*",
        "*)(|(mail=*",
        f"\\73{name[1:]}",
        "*@example.com",
    ]

    assert store.by_names_or_addresses(typed) == store.by_ids(typed) == {}
    assert [store.count(Search(each)) for each in typed] == [0] * len(typed)


@pytest.mark.parametrize("name", ["O'Neil, Ada (ops)*", "a+b=c\\d #1", 'Zoë "Z" <z>;'])
def test_a_name_with_the_characters_of_filters_and_dns_is_an_ordinary_one(slapd, store_of, name):
    slapd.make_admin(slapd.person(name, mail="odd@example.com"))
    store = store_of(slapd, accounts_preset={"admins": slapd.admins_dn, "has_admins": True})

    changed = store.set_password(store.by_name(name), NewPassword(NEW_PASSWORD), Reason.ADMIN)

    assert (changed.username, changed in store.admins()) == (name, True)
    assert store.check_password(changed, NEW_PASSWORD)
    assert slapd.takes(name, NEW_PASSWORD)


def test_members_of_the_admins_group_are_privileged_however_deep(directory, store_of):
    direct, nested, other = (directory.person() for _ in range(3))
    preset = {} if directory.kind == "active-directory" else {"admins": directory.admins_dn}
    store = store_of(directory, accounts_preset=preset | {"has_admins": True})
    before = store.by_name(direct)
    directory.make_admin(direct)
    group_class = "group" if directory.kind == "active-directory" else "groupOfNames"
    inner = f"cn=of-{nested},{SUFFIX}"
    directory.add(inner, objectClass=group_class, cn=f"of-{nested}", member=directory.dn(nested).upper())
    directory.change(directory.admins_dn, "add", member=inner)

    found = store.by_names([direct, nested, other])

    assert [found[each].privileged for each in (direct, nested, other)] == ["in the admins' group"] * 2 + [
        None
    ]
    assert {direct, nested, other} & {each.username for each in store.admins()} == {direct, nested}
    assert found[direct].stamp != before.stamp
    allowed = store_of(directory, accounts_preset=preset | {"allow_privileged": True}).by_name(direct)
    assert (allowed.admin, allowed.privileged) == (False, None)


def test_a_posix_group_counts_by_name_and_as_the_primary_group(slapd, store_of):
    posix = {"objectClass": ["inetOrgPerson", "posixAccount"], "uidNumber": 1, "homeDirectory": "/"}
    listed, primary, other = (
        slapd.person(),
        slapd.person(**posix, gidNumber=10),
        slapd.person(**posix, gidNumber=11),
    )
    slapd.add(wheel := f"cn=wheel,{SUFFIX}", objectClass="posixGroup", gidNumber=10, memberUid=listed)

    admins = {
        each.username
        for each in store_of(slapd, accounts_preset={"admins": wheel, "has_admins": True}).admins()
    }

    assert (admins, other in admins) == ({listed, primary}, False)


def test_active_directorys_protected_accounts_are_privileged_and_its_machines_no_people(samba, store_of):
    marked, operator = samba.person(adminCount=1), samba.person()
    samba.change(f"cn=Account Operators,cn=Builtin,{SUFFIX}", "add", member=samba.dn(operator))

    for user in (samba.bind_dn, "sparekey@example.test", "EXAMPLE\\sparekey"):
        store = store_of(samba, accounts_url=f"{samba.server}/{SUFFIX}", accounts_user=user)
        why = {each.username: each.privileged for each in store.walk()}

        assert [why[each] for each in (marked, operator, "sparekey", "Administrator")] == [
            "marked with adminCount",
            "in a privileged group",
            "Sparekey's own service account",
            "in the admins' group",
        ]
        assert not {"krbtgt", "DC$"} & why.keys()


def test_the_service_account_is_never_locked_out(own, store_of):
    slapd = own(Slapd())
    slapd.change(BIND_DN, objectClass=["person", "uidObject"], uid="sparekey")
    whole = {"accounts_url": f"{slapd.server}/{SUFFIX}", "accounts_user": "CN=Sparekey, DC=example, DC=test"}
    assert store_of(slapd, **whole).by_name("sparekey").privileged

    store = store_of(slapd, **whole, accounts_preset={"allow_privileged": True})

    with pytest.raises(WriteFailed, match="own service account"):
        store.set_password(store.by_name("sparekey"), NewPassword(NEW_PASSWORD), Reason.FORCED)


def test_nobody_is_served_while_the_admins_group_cannot_be_read(slapd, store_of):
    store = store_of(slapd, accounts_preset={"admins": f"cn=misspelt,{SUFFIX}"})

    with pytest.raises(Unavailable, match="no group cn=misspelt"):
        store.by_name(slapd.person())


def test_a_preset_chooses_the_people_and_their_attributes(slapd, store_of):
    staff = {
        "employeeType": "staff",
        "description": "home@example.org",
        "preferredLanguage": "de-AT, en;q=0.5",
    }
    name, guest = slapd.person(**staff, employeeNumber="4711"), slapd.person(employeeNumber="4712")
    preset = {
        "filter": "employeeType=staff",
        "username": "employeeNumber",
        "addresses": ["mail", "description"],
    }
    preset["disabled"] = {"attribute": "title", "matches": "^left"}
    store = store_of(slapd, accounts_preset=preset)

    (account,) = store.by_address("Home@example.org")

    assert (account.username, account.language, account.active) == ("4711", "de", True)
    assert account.addresses == [f"{name}@example.com", "home@example.org"]
    assert store.by_address(f"{guest}@example.com") == []
    slapd.change(slapd.dn(name), title="left in May")
    assert not store.by_id(account.id).active
    slapd.change(slapd.dn(name), title=None, pwdAccountLockedTime="000001010000Z")
    assert not store.by_id(account.id).active


def test_active_directorys_other_names_and_addresses_find_an_account(samba, store_of):
    proxies = ["smtp:alias@example.org", "SMTP:main@example.org", "sip:phone@example.org"]
    name = samba.person(mail=None, proxyAddresses=proxies, userPrincipalName="upn@example.test")
    store = store_of(samba, accounts_preset={"addresses": ["mail", "proxyAddresses"]})

    found = store.by_names_or_addresses(["alias@example.org", "upn@example.test", "phone@example.org"])

    assert found == dict.fromkeys(["alias@example.org", "upn@example.test"], [store.by_name(name)])  # noqa: RUF024
    assert store.by_name(name).addresses == ["main@example.org", "alias@example.org"]


def test_expired_accounts_are_disabled_and_those_checked_elsewhere_are_sso(own, samba, store_of):
    slapd, shadow = own(Slapd(access("write"))), {"objectClass": ["inetOrgPerson", "shadowAccount"]}
    gone = [slapd.person(**shadow, shadowExpire=1), slapd.person(pwdEndTime="20010101000000Z")]
    here = [slapd.person(**shadow, shadowExpire=days) for days in (-1, 99999)]
    sso = slapd.person(userPassword="{SASL}ada@EXAMPLE.TEST")
    store = store_of(slapd)

    assert [store.by_name(each).active for each in gone + here] == [False, False, True, True]
    assert store.by_name(sso).sso_only
    assert not store_of(samba).by_name(samba.person(accountExpires=126 * 10**15)).active


def test_a_name_that_two_entries_have_finds_neither(slapd, store_of):
    name = slapd.person()
    other = slapd.person(f"{name}-2", uid=[name, f"{name}-2"])
    store = store_of(slapd)

    assert store.by_name(name) is None
    assert store.by_name(other).username == other


def many(directory, count):
    names = [f"many-{number:04}" for number in range(count)]
    return names, map(directory.ldif_of, names)


@pytest.mark.parametrize("limit", ["size.prtotal=unlimited", "size=500", "size=40", "size.pr=100"])
def test_everyone_is_read_past_openldaps_size_limit(own, store_of, limit):
    names, entries = many(Slapd(), 1100)
    store = store_of(
        own(Slapd(f'limits dn.exact="{BIND_DN}" {limit}\naccess to * by * read', entries=entries))
    )

    assert [account.username for account in store.walk()] == names
    assert len(store.by_names(names[:1000])) == 1000
    assert [account.username for account in store.page(Search(), 1098, 50)] == names[1098:]


def test_everyone_is_read_past_the_page_size_and_389s_size_limit(directory, store_of, monkeypatch):
    monkeypatch.setattr("sparekey.stores.ldap.paging.PAGE_SIZE", 2)
    names = {directory.person() for _ in range(7)}
    if directory.kind == "389-ds":
        directory.change(BIND_DN, nsSizeLimit=3, nsPagedSizeLimit=3)
    try:
        assert names <= {account.username for account in store_of(directory).walk()}
    finally:
        if directory.kind == "389-ds":
            directory.change(BIND_DN, nsSizeLimit=None, nsPagedSizeLimit=None)


def test_a_list_that_cannot_be_read_whole_is_never_taken_for_everyone(own, store_of):
    slapd = own(Slapd(entries=many(Slapd(), 600)[1], rules="access to * by * read"))

    with pytest.raises(Unavailable, match="cuts a search"):  # The server cannot compare two values of uid.
        list(store_of(slapd, accounts_preset={"id": "uid"}).walk())
