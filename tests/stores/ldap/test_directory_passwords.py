"""Setting and checking passwords on real directories, judged by `ldapwhoami`."""

import time

import pytest

from sparekey.core.errors import WriteFailed
from sparekey.core.times import DAY
from sparekey.stores.abilities import CanLockOut
from sparekey.stores.ldap import refusals
from sparekey.stores.protocol import NewPassword, Reason, Stale
from tests.rig.directories import ADMIN_PASSWORD, MAX_FAILURES, MIN_LENGTH, SUFFIX
from tests.rig.ds389 import Ds389, aci
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.slapd import BIND_DN, POLICY_DN, Slapd, access

pytestmark = pytest.mark.slow

SECOND = "Quiet-Harbour-Kettle-2"
UNKNOWN = "Nobody-Knows-This-One-58"
NT_HASH_OF_NEW_PASSWORD = "58644BE7FF0A97F6F6E2FCA260A8C550"  # From `iconv -t utf-16le | openssl md4`.
SAMBA_ACCOUNT = {"objectClass": ["inetOrgPerson", "sambaSamAccount", "shadowAccount"], "shadowLastChange": 1}
SAMBA_ACCOUNT |= {"sambaNTPassword": "0" * 32, "sambaLMPassword": "1" * 32, "sambaPwdLastSet": 1}


def set_password(store, name, password=NEW_PASSWORD, reason=Reason.RESET, current=None):
    return store.set_password(store.by_name(name), NewPassword(password, current), reason)


def change(store, name, current, password):
    return set_password(store, name, password, Reason.CHANGE, current)


@pytest.mark.parametrize("password", [NEW_PASSWORD, ' Ünï "ｃode" (*\\ 🔑 e\u0301\u00a01 '])
def test_after_a_reset_the_directory_takes_the_new_password_and_not_the_old(directory, store_of, password):
    store, name = store_of(directory), directory.person()

    changed = set_password(store, name, password)

    assert [directory.takes(name, each) for each in (password, PASSWORD)] == [True, False]
    assert store.check_password(changed, password)


def test_a_change_goes_under_the_persons_own_name_so_that_the_history_applies(directory, store_of):
    store, name = store_of(directory), directory.person()
    change(store, name, PASSWORD, SECOND)
    change(store, name, SECOND, NEW_PASSWORD)

    assert change(store, name, NEW_PASSWORD, SECOND) == refusals.REUSED
    if directory.kind == "openldap":
        assert directory.read(name, "modifiersName") == [directory.dn(name)]
    assert [directory.takes(name, each) for each in (NEW_PASSWORD, SECOND)] == [True, False]


def test_a_change_with_a_password_that_is_no_longer_the_current_one_changes_nothing(directory, store_of):
    store, name = store_of(directory), directory.person()

    assert isinstance(change(store, name, UNKNOWN, NEW_PASSWORD), Stale)
    assert directory.takes(name, PASSWORD)


def test_a_refusal_says_which_rule_was_broken(directory, store_of):
    store, name = store_of(directory), directory.person()

    short = set_password(store, name, "Sh0rt-one")

    assert short.message == f"The password must have at least {MIN_LENGTH} characters."
    if directory.kind != "openldap":  # Its only check of quality is the length.
        assert set_password(store, name, "onlylowercaseletters") == refusals.TOO_SIMPLE
    assert directory.takes(name, PASSWORD)


def test_a_reset_meets_the_history_except_in_active_directory(directory, store_of):
    store, name = store_of(directory), directory.person()
    set_password(store, name, SECOND)
    set_password(store, name)

    outcome = set_password(store, name, SECOND)

    assert (outcome == refusals.REUSED) == (directory.kind != "active-directory")


def test_a_reset_ends_a_lock_that_wrong_tries_made(directory, store_of):
    store, name = store_of(directory), directory.person()
    directory.lock_by_wrong_tries(name)
    assert not directory.takes(name, PASSWORD)
    assert store.by_name(name).active

    changed = set_password(store, name)

    assert store.check_password(changed, NEW_PASSWORD)
    assert directory.takes(name, NEW_PASSWORD)


@pytest.mark.parametrize("reason", [Reason.RESET, Reason.FORCED])
def test_no_password_enables_an_account_that_was_disabled_meanwhile(directory, store_of, reason):
    store, name = store_of(directory), directory.person()
    account = store.by_name(name)
    directory.disable(name)

    if directory.kind == "openldap":
        with pytest.raises(WriteFailed, match="is disabled"):
            store.set_password(account, NewPassword(NEW_PASSWORD), reason)
    else:
        store.set_password(account, NewPassword(NEW_PASSWORD), reason)

    assert not store.by_name(name).active
    assert [directory.takes(name, each) for each in (NEW_PASSWORD, PASSWORD)] == [False, False]


def test_no_password_is_set_while_we_cannot_see_whether_an_account_is_disabled(own, store_of):
    slapd = own(Slapd("access to attrs=pwdAccountLockedTime by * none" + access()))
    slapd.disable(name := slapd.person())

    with pytest.raises(WriteFailed, match="may not read pwdAccountLockedTime"):
        set_password(store_of(slapd), name)

    assert slapd.read(name, "pwdAccountLockedTime") == ["000001010000Z"]


def test_an_empty_password_is_no_sign_in(own, store_of):
    slapd = own(Slapd(first="allow bind_anon_dn"))
    store, name = store_of(slapd), slapd.person()
    assert slapd.takes(name, "")

    assert not store.check_password(store.by_name(name), "")


def test_guesses_never_lock_an_account_even_after_wrong_tries_elsewhere(directory, store_of):
    store, name = store_of(directory), directory.person()
    account = store.by_name(name)
    directory.takes(name, "wrong elsewhere")

    assert not any(store.check_password(account, f"guess-{n}") for n in range(2 * MAX_FAILURES))

    assert store.by_name(name).stamp == account.stamp
    assert directory.takes(name, PASSWORD)
    assert store.check_password(account, PASSWORD)


def test_a_reset_clears_the_count_of_wrong_tries_that_held_our_sign_in_back(directory, store_of):
    store, name = store_of(directory), directory.person()
    for attempt in range(MAX_FAILURES - 1):
        directory.takes(name, f"wrong-{attempt}")
    assert not store.check_password(store.by_name(name), PASSWORD)

    assert store.check_password(set_password(store, name), NEW_PASSWORD)


@pytest.mark.parametrize("since", ["00000101000000Z", "19700101000000Z", "20200202020202Z"])
def test_a_lock_that_no_wrong_tries_made_is_an_admins_and_stays(slapd, store_of, since):
    slapd.change(slapd.dn(name := slapd.person()), pwdAccountLockedTime=since)

    with pytest.raises(WriteFailed, match="is disabled"):
        set_password(store_of(slapd), name)

    assert not slapd.takes(name, PASSWORD)


def test_the_limit_on_guesses_is_the_directorys_or_the_presets(slapd, samba, ds389, store_of):
    limits = [store_of(each).guess_limit() for each in (slapd, samba, ds389)]

    assert limits == [(MAX_FAILURES, None), (MAX_FAILURES, 1800), (3, None)]
    assert store_of(ds389, accounts_preset={"max_failures": 0}).guess_limit() is None


def test_samba_and_shadow_attributes_follow_the_password(slapd, store_of):
    name = slapd.person(**SAMBA_ACCOUNT, sambaAcctFlags="[UL         ]", sambaBadPasswordCount=5)
    began = time.time()

    set_password(store_of(slapd), name)

    assert slapd.read(name, "sambaNTPassword") == [NT_HASH_OF_NEW_PASSWORD]
    assert slapd.read(name, "sambaLMPassword") == []
    assert slapd.read(name, "sambaAcctFlags") + slapd.read(name, "sambaBadPasswordCount") == [
        "[U          ]",
        "0",
    ]
    assert int(began) <= int(*slapd.read(name, "sambaPwdLastSet")) <= time.time()
    assert began // DAY <= int(*slapd.read(name, "shadowLastChange")) <= time.time() // DAY


def test_a_samba_account_is_not_half_reset(own, store_of):
    slapd = own(Slapd("access to attrs=sambaNTPassword by * none" + access()))
    name = slapd.person(**SAMBA_ACCOUNT)

    with pytest.raises(WriteFailed, match="sambaNTPassword"):
        set_password(store_of(slapd), name)
    assert slapd.takes(name, PASSWORD)

    set_password(store_of(slapd, accounts_preset={"keep_in_step": "shadow"}), name)
    assert (slapd.takes(name, NEW_PASSWORD), slapd.read(name, "sambaPwdLastSet")) == (True, ["1"])


def with_a_minimum_age(own, kind):
    if kind == "slapd":
        directory = own(Slapd(f'access to attrs=pwdReset by dn.exact="{BIND_DN}" write' + access()))
        directory.change(POLICY_DN, pwdMinAge=DAY, pwdMustChange="TRUE")
    else:
        directory = own(Ds389())
        directory.change("cn=config", passwordMinAge=DAY, passwordMustChange="on")
        written = '="passwordExpirationTime || passwordAllowChangeTime"'
        directory.change(SUFFIX, "add", aci=aci(written, "read,write"))
    return directory


@pytest.mark.parametrize("kind", ["slapd", "ds389"])
def test_the_minimum_age_stops_neither_a_forced_reset_nor_the_reset_after_it(own, store_of, kind):
    directory = with_a_minimum_age(own, kind)
    store, name = store_of(directory), directory.person()
    set_password(store, name, SECOND)
    assert set_password(store, name) == refusals.TOO_YOUNG

    set_password(store, name, UNKNOWN, Reason.FORCED)
    assert not directory.takes(name, SECOND)
    set_password(store, name)

    signed_in = directory.run("ldapwhoami", "-e", "ppolicy", user=directory.dn(name), password=NEW_PASSWORD)
    assert "must be changed" not in signed_in.stderr


def test_a_reset_by_the_rootdn_demands_no_second_change(own, store_of):
    slapd = own(Slapd())
    slapd.change(POLICY_DN, pwdMustChange="TRUE")
    slapd.set_password(name := slapd.person(), UNKNOWN)
    assert slapd.read(name, "pwdReset") == ["TRUE"]
    as_root = {"accounts_user": slapd.admin_dn, "accounts_password": ADMIN_PASSWORD}

    set_password(store_of(slapd, **as_root), name)

    assert (slapd.takes(name, NEW_PASSWORD), slapd.read(name, "pwdReset")) == (True, [])


def test_someone_whom_the_policy_forbids_a_change_is_told_so(own, store_of):
    slapd = own(Slapd())
    slapd.change(POLICY_DN, pwdAllowUserChange="FALSE")

    assert change(store_of(slapd), slapd.person(), PASSWORD, NEW_PASSWORD) == refusals.NOT_ALLOWED


def test_a_missing_right_is_named_and_is_not_taken_for_a_weak_password(samba, store_of):
    store = store_of(samba, accounts_user=samba.service_account("without-rights"))

    with pytest.raises(WriteFailed, match="may not set the password of"):
        set_password(store, name := samba.person())

    assert samba.takes(name, PASSWORD)


def test_a_lockout_has_an_undo_only_where_the_hash_can_be_read_and_written_back(own, store_of):
    slapd = own(Slapd(access("write")))
    store, name = store_of(slapd), slapd.person()
    account = store.by_name(name)

    (locked,) = store.require(CanLockOut).lock_out([account], store.lock_hash())
    assert not slapd.takes(name, PASSWORD)
    store.restore({locked: account.password_hash})
    assert slapd.takes(name, PASSWORD)

    for attributes in (SAMBA_ACCOUNT, {"userPassword": "kept-in-plaintext"}):
        other = slapd.person(**attributes)
        assert not store_of(slapd).ability(CanLockOut)
        assert "plaintext" not in store.by_name(other).password_hash
        slapd.delete(other)
    slapd.change(POLICY_DN, pwdCheckQuality=2)
    assert not store_of(slapd).ability(CanLockOut)
