"""What every store of accounts promises."""

import secrets
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from sparekey.core.errors import Unsupported
from sparekey.passwords import formats
from sparekey.passwords.hasher import PasswordMatch
from sparekey.stores.protocol import Ability, AccountChange, NewAccount
from tests.rig.apps import APPS, ENGINES, App, add, services_in
from tests.rig.service import NEW_PASSWORD, SAMPLES

STORES = ["file", *(f"{kind}-{engine}" for kind in ("own", *APPS, "custom") for engine in ENGINES)]
LACKS = {
    "own": set(),
    "potato": {Ability.ACTIVATE, Ability.PROMOTE},
    "rpodder": set(),
    "crudauth": {Ability.DELETE},
    "django": {Ability.DELETE},
    "custom": {Ability.REGISTER, Ability.DELETE},
}


@pytest.fixture(scope="module", params=STORES)
def services(request, tmp_path_factory):
    kind, _, engine = request.param.partition("-")
    folder = tmp_path_factory.mktemp(kind)
    server = request.getfixturevalue("postgres") if engine == "postgres" else None
    if kind == "file":
        path = shutil.copyfile(SAMPLES / "potato_users.jsonl", folder / "users.jsonl")
        made = services_in(folder, accounts_kind="potato", accounts_url=str(path))
    elif kind == "own":
        made = services_in(folder, database_url=server and server.database())
    else:
        made = App(kind, folder, server).attach()
    with closing(made):
        yield made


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
    assert [store.count(text) for text in ("\0", "%", "sampl_-", "\\")] == [0, 0, 0, 0]


def test_a_name_is_given_out_once(services, name):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n: add(services, name, email=f"{name}-{n}@example.com"), range(4)))

    assert results.count(None) == 3


def test_names_differ_by_case_only_where_the_app_lets_them(services, store, name):
    account = add(services, name)

    assert store.by_name(name.upper()) == (account if store.name in ("own", "rpodder") else None)
    twin = add(services, name.upper(), email=f"twin-{name}@example.com")
    assert (twin is None) == (store.name in ("own", "rpodder", "potato"))


def test_a_new_password_is_stored_and_changes_the_stamp_of_that_account_only(services, store, name):
    account, bystander = add(services, name), add(services, f"{name}-2")

    (changed,) = store.update([account], AccountChange(services.hasher.make(NEW_PASSWORD), sign_out=True))

    assert changed == store.by_id(account.id)
    assert changed.stamp != account.stamp
    assert services.hasher.verify(NEW_PASSWORD, changed.password_hash) is PasswordMatch.RIGHT
    assert formats.hash_kind_of(changed.password_hash) in store.hash_kinds()
    assert store.by_id(bystander.id) == bystander


def test_of_several_changes_from_one_reading_one_is_made(services, store, name):
    account = add(services, name)
    changes = [AccountChange(store.scheme.unmatchable(), sign_out=True) for _ in range(4)]

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda change: store.update([account], change), changes))

    assert [changed for result in results for changed in result] == [store.by_id(account.id)]


def test_a_change_of_many_leaves_out_the_one_that_changed_meanwhile(services, store, name):
    moved, *others = (add(services, f"{name}-{n}") for n in range(3))
    (moved_now,) = store.update([moved], AccountChange(email=f"new-{name}@example.com"))

    changed = store.update([moved, *others], AccountChange(store.scheme.unmatchable(), sign_out=True))

    assert {account.id for account in changed} == {account.id for account in others}
    assert store.by_address(moved_now.email) == [moved_now]
    assert store.by_address(moved.email) == []


def test_an_account_without_a_password_is_not_taken_for_sso_only(services, store, name):
    account = store.add(NewAccount(name, f"{name}@example.com", ""))

    assert not account.sso_only


def test_flags_are_kept_where_the_store_has_them(services, store, name):
    kept = Ability.PROMOTE in store.abilities

    (admin,) = store.update([add(services, name)], AccountChange(admin=True))
    assert (admin.admin, admin in store.admins()) == (kept, kept)

    (gone,) = store.update([admin], AccountChange(active=False))
    assert (gone.active, gone in store.admins()) == (not kept, False)


def test_what_a_store_cannot_do_is_refused_by_name(services, store, name):
    account = add(services, name)

    assert set(Ability) - store.abilities == LACKS[store.name]
    for ability in LACKS[store.name]:
        with pytest.raises(Unsupported, match=f"The {store.name} store cannot {ability} accounts"):
            store.require(ability)
    if Ability.DELETE in store.abilities:
        store.delete(account)
        assert (store.by_id(account.id), store.by_address(account.email)) == (None, [])
    else:
        with pytest.raises(Unsupported):
            store.delete(account)


def test_accounts_are_searched_paged_and_walked_in_order(services, store, name, monkeypatch):
    monkeypatch.setattr("sparekey.stores.table_store.CHUNK", 2)
    added = {n: add(services, f"{name}-{n}") for n in (3, 0, 4, 1, 2)}
    ordered = [added[n] for n in range(5)]

    assert store.count(name.upper()) == 5
    assert store.page(name, offset=1, limit=3) == ordered[1:4]
    assert store.page(f"{name}-4@example") == ordered[4:]
    walked = list(store.walk())
    assert [account for account in walked if name in account.username] == ordered
    assert len(set(walked)) == len(walked) == store.count()
