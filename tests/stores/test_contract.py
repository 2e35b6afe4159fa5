"""What every store of accounts promises. A new store adds itself to `services`, `STORES` and `LACKS`."""

import secrets
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from sparekey.core.account import Contact
from sparekey.core.errors import Unsupported
from sparekey.passwords import formats
from sparekey.stores import registry
from sparekey.stores.abilities import (
    CanActivate,
    CanChangeAddress,
    CanCompareHashes,
    CanDelete,
    CanLockOut,
    CanPromote,
    CanRegister,
    NewAccount,
)
from sparekey.stores.hash_store import HashStore
from sparekey.stores.protocol import Depth, Reason, Stale
from sparekey.stores.search import Search
from tests.rig import apps, plain_store
from tests.rig.apps import APPS, ENGINES, App, services_in
from tests.rig.service import NEW_PASSWORD, PASSWORD, SAMPLES

STORES = ["file", "plain", *(f"{kind}-{engine}" for kind in ("own", *APPS, "custom") for engine in ENGINES)]
ABILITIES = {CanRegister, CanActivate, CanPromote, CanDelete, CanChangeAddress, CanLockOut, CanCompareHashes}
LACKS = {
    "own": set(),
    "potato": {CanActivate, CanPromote},
    "rpodder": set(),
    "crudauth": {CanDelete},
    "django": {CanDelete},
    "custom": {CanRegister, CanDelete},
    "plain": ABILITIES,
}


@pytest.fixture(scope="module", params=STORES)
def services(request, tmp_path_factory):
    kind, _, engine = request.param.partition("-")
    folder = tmp_path_factory.mktemp(kind)
    server = request.getfixturevalue("postgres") if engine == "postgres" else None
    if kind == "file":
        path = shutil.copyfile(SAMPLES / "potato_users.jsonl", folder / "users.jsonl")
        made = services_in(folder, accounts_kind="potato", accounts_url=str(path))
    elif kind == "plain":
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(registry.STORES, plain_store.URL_START, plain_store.OPENER)
            made = services_in(folder, accounts_url=f"plain://{folder}/people.json")
    elif kind == "own":
        made = services_in(folder, database_url=server and server.database())
    else:
        made = App(kind, folder, server).attach()
    with closing(made):
        yield made


def add(services, name, email=None):
    """Makes an account, by the app's own means where Sparekey has none."""
    email = email or f"{name}@example.com"
    if isinstance(services.accounts, HashStore):
        return apps.add(services, name, email=email)
    return services.accounts.make_in_app(name, Contact(email))


def needing(*abilities):
    """Narrows a test to the kinds of store that can have these abilities."""
    return pytest.mark.parametrize(
        "services",
        [each for each in STORES if each != "plain" or not LACKS[each] & {*abilities}],
        indirect=True,
    )


def reset(store, account, password=NEW_PASSWORD):
    return store.set_password(account, store.prepare_password(account, password), Reason.RESET)


@pytest.fixture
def store(services):
    return services.accounts


@pytest.fixture
def name():
    return f"sample-{secrets.token_hex(4)}"


def test_an_added_account_is_found_by_id_name_and_address(services, store, name):
    account = add(services, name)

    assert (account.username, account.email, account.active) == (name, f"{name}@example.com", True)
    assert store.by_id(account.id) == store.by_name(name) == account
    assert store.by_address(f" {name.upper()}@Example.COM ") == [account]
    assert store.by_names_or_addresses([name, account.email, "nobody"]) == {
        name: [account],
        account.email: [account],
    }


@pytest.mark.parametrize(
    ("stored", "typed"),
    [
        (".OBrien@Example.COM", ".obrien@example.com"),
        ("Émile@Example.org", "Émile@example.org"),
        ("@straße.example", "@xn--strae-oqa.example"),
        ("@xn--strae-oqa.example", "@straße.example"),
    ],
)
def test_an_address_is_found_in_another_spelling(services, store, name, stored, typed):
    account = add(services, name, email=name + stored)

    assert store.by_address(name + typed) == [account]
    assert store.by_address(f"{name}+work{typed}") == []


def test_strange_keys_find_nothing(store):
    strange = ["\0", "%", "_", "' OR ''='", "9" * 19, "9" * 10, "-", "z" * 8 + "-zzzz" * 3 + "-" + "z" * 12]
    strange += ["", str(uuid.uuid4()), "x" * 5000, "%@example.com", "a\0@example.com"]

    assert store.by_ids(strange) == store.by_names(strange) == store.by_addresses(strange) == {}
    assert [store.count(Search(text)) for text in ("\0", "%", "sampl_-", "\\")] == [0, 0, 0, 0]


@needing(CanRegister)
def test_a_name_is_given_out_once(services, name):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n: add(services, name, email=f"{name}-{n}@example.com"), range(4)))

    assert results.count(None) == 3


def test_names_differ_by_case_only_where_the_app_lets_them(services, store, name):
    account = add(services, name)

    assert store.by_name(name.upper()) == (account if store.name in ("own", "rpodder") else None)
    twin = add(services, name.upper(), email=f"twin-{name}@example.com")
    assert (twin is None) == (store.name in ("own", "rpodder", "potato"))


def test_a_new_password_replaces_the_old_and_changes_the_stamp_of_that_account_only(services, store, name):
    account, bystander = reset(store, add(services, name), PASSWORD), add(services, f"{name}-2")

    changed = reset(store, account)

    assert changed == store.by_id(account.id)
    assert changed.stamp != account.stamp
    assert [store.check_password(changed, each) for each in (NEW_PASSWORD, PASSWORD)] == [True, False]
    assert not store.check_password(None, NEW_PASSWORD)
    assert store.by_id(bystander.id) == bystander


def test_a_prepared_password_is_not_shown_and_changes_nothing_yet(services, store, name):
    account = add(services, name)

    new = store.prepare_password(account, NEW_PASSWORD)

    assert new.secret not in repr(new)
    assert store.by_id(account.id) == account


def test_of_several_changes_from_one_reading_one_is_made(services, store, name):
    account = add(services, name)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n: reset(store, account, f"{NEW_PASSWORD}-{n}"), range(4)))

    assert [result for result in results if not isinstance(result, Stale)] == [store.by_id(account.id)]


@pytest.mark.parametrize("depth", Depth)
def test_a_sound_store_finds_no_failure_and_is_left_as_it_was(store, depth):
    before = list(store.walk())

    assert [finding for finding in store.diagnose(depth) if finding.status == "failed"] == []
    assert list(store.walk()) == before


@needing(CanCompareHashes)
def test_a_new_hash_is_known_again_and_is_among_the_kinds_that_set_a_failures_time(services, store, name):
    stored = (account := reset(store, add(services, name))).password_hash

    assert [store.matches_any(account, each, [stored]) for each in (NEW_PASSWORD, PASSWORD)] == [True, False]
    assert formats.hash_kind_of(stored) in store.hash_kinds()


@needing(CanLockOut, CanChangeAddress)
def test_a_lockout_of_many_leaves_out_the_one_that_changed_meanwhile(services, store, name):
    moved, *others = (add(services, f"{name}-{n}") for n in range(3))
    moved_now = store.set_address(moved, f"new-{name}@example.com", None)

    changed = store.lock_out([moved, *others], store.lock_hash())

    assert {account.id for account in changed} == {account.id for account in others}
    assert store.by_address(moved_now.email) == [moved_now]
    assert store.by_address(moved.email) == []


@needing(CanLockOut)
def test_a_lockout_stops_the_password_until_it_is_restored(services, store, name):
    account = reset(store, add(services, name))

    (locked,) = store.lock_out([account], store.lock_hash())
    assert (store.check_password(locked, NEW_PASSWORD), locked.sso_only) == (False, False)

    (restored,) = store.restore({locked: account.password_hash})
    assert store.check_password(restored, NEW_PASSWORD)


@needing(CanRegister)
def test_an_account_without_a_password_is_not_taken_for_sso_only(services, store, name):
    account = store.add(NewAccount(name, f"{name}@example.com"))

    assert not account.sso_only


def test_flags_are_kept_where_the_store_has_them(services, store, name):
    account, kept = add(services, name), CanPromote not in LACKS[store.name]

    if promoting := store.ability(CanPromote):
        promoting.set_admin(account, True)
    admin = store.by_id(account.id)
    assert (admin.admin, admin in store.admins()) == (kept, kept)

    if activating := store.ability(CanActivate):
        activating.set_active(admin, False)
    gone = store.by_id(account.id)
    assert (gone.active, gone in store.admins()) == (not kept, False)


def test_what_a_store_cannot_do_is_refused_by_name(services, store, name):
    account = add(services, name)

    assert {ability for ability in ABILITIES if not store.ability(ability)} == LACKS[store.name]
    for ability in LACKS[store.name]:
        with pytest.raises(Unsupported, match=f"The {store.name} store cannot {ability.verb} accounts"):
            store.require(ability)
    if store.ability(CanDelete):
        store.delete(account)
        assert (store.by_id(account.id), store.by_address(account.email)) == (None, [])
    elif isinstance(store, CanDelete):
        with pytest.raises(Unsupported):
            store.delete(account)


@pytest.mark.parametrize("typed", ["émile.", "ÉMILE.", "e\u0301mile."])
def test_a_search_ignores_the_case_of_any_letter_but_not_its_accent(services, store, name, typed):
    emile, _ = (
        add(services, f"Émile.{name}", f"1-{name}@example.com"),
        add(services, f"Emile.{name}", f"2-{name}@example.com"),
    )

    assert store.page(Search(typed + name), 0, 50) == [emile]
    assert store.count(Search(typed + name)) == 1


def test_accounts_are_searched_paged_and_walked_in_order(services, store, name, monkeypatch):
    monkeypatch.setattr("sparekey.stores.table_store.CHUNK", 2)
    added = {n: add(services, f"{name}-{n}") for n in (3, 0, 4, 1, 2)}
    ordered = [added[n] for n in range(5)]

    assert store.count(Search(name.upper())) == 5
    assert store.page(Search(name), offset=1, limit=3) == ordered[1:4]
    assert store.page(Search(f"{name}-4@example"), 0, 50) == ordered[4:]
    walked = list(store.walk())
    assert [account for account in walked if name in account.username] == ordered
    assert len(set(walked)) == len(walked) == store.count()
