"""What every store of accounts promises. `tests/rig/store_case.py` says how a new store joins."""

import importlib
import secrets
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from pathlib import Path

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
from tests.rig.apps import ENGINES, App, services_in
from tests.rig.service import NEW_PASSWORD, PASSWORD, SAMPLES
from tests.rig.store_case import ABILITIES, StoreCase


def with_add(services):
    return services, lambda name, email: apps.add(services, name, email=email) is not None


def start_table(kind, engine, request, folder):
    server = request.getfixturevalue("postgres") if engine == "postgres" else None
    if kind == "own":
        yield with_add(services_in(folder, database_url=server and server.database()))
    else:
        yield with_add(App(kind, folder, server).attach())


def start_potato_file(request, folder):
    path = shutil.copyfile(SAMPLES / "potato_users.jsonl", folder / "users.jsonl")
    yield with_add(services_in(folder, accounts_kind="potato", accounts_url=str(path)))


def start_plain(request, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(registry.STORES, plain_store.URL_START, plain_store.OPENER)
        services = services_in(folder, accounts_url=f"plain://{folder}/people.json")
    yield services, lambda name, email: services.accounts.make_in_app(name, Contact(email))


POTATO = {"lacks": {CanActivate, CanPromote}, "allows_twins": False}
TABLES = {
    "own": {"lacks": set(), "finds_any_case": True, "allows_twins": False},
    "potato": POTATO,
    "rpodder": {"lacks": set(), "finds_any_case": True, "allows_twins": False},
    "crudauth": {"lacks": {CanDelete}},
    "django": {"lacks": {CanDelete}},
    "custom": {"lacks": {CanRegister, CanDelete}},
}
CASES = [
    StoreCase("file", start_potato_file, **POTATO),
    StoreCase("plain", start_plain),
    *(
        StoreCase(f"{kind}-{engine}", partial(start_table, kind, engine), **traits)
        for kind, traits in TABLES.items()
        for engine in ENGINES
    ),
    *(
        case
        for path in sorted(Path(__file__).parent.glob("*/contract.py"))
        for case in importlib.import_module(f"tests.stores.{path.parent.name}.contract").CASES
    ),
]


def pytest_generate_tests(metafunc):
    """Runs each test on every case that it suits."""
    suits = getattr(metafunc.function, "suits", lambda case: True)
    chosen = [case for case in CASES if suits(case)]
    metafunc.parametrize(
        "case",
        [pytest.param(case, id=case.id, marks=[pytest.mark.slow] if case.slow else []) for case in chosen],
    )


def only(suits):
    """Narrows a test to the cases of which this is true."""

    def narrow(test):
        test.suits = suits
        return test

    return narrow


def needing(*abilities):
    return only(lambda case: not {*abilities} & {*case.lacks})


@pytest.fixture(scope="module")
def started(request, tmp_path_factory):
    """Returns a case's `(services, add)`. It is started when a test first needs it."""
    with ExitStack() as running:

        @cache
        def start(case):
            services, add = running.enter_context(
                contextmanager(case.start)(request, tmp_path_factory.mktemp(case.id))
            )
            return running.enter_context(closing(services)), add

        yield start


@pytest.fixture
def store(case, started):
    return started(case)[0].accounts


@pytest.fixture
def add(case, started, store):
    """Makes an account by the app's own means, and returns it, or None if its name is taken."""

    def add(name, email=None):
        return (
            None if started(case)[1](name, email or f"{name}@example.com") is False else store.by_name(name)
        )

    return add


def reset(store, account, password=NEW_PASSWORD):
    return store.set_password(account, store.prepare_password(account, password), Reason.RESET)


@pytest.fixture
def name():
    return f"sample-{secrets.token_hex(4)}"


def test_an_added_account_is_found_by_id_and_name(add, store, name):
    account = add(name)

    assert (account.username, account.active) == (name, True)
    assert store.by_id(account.id) == store.by_name(name) == account


@only(lambda case: case.has_addresses)
def test_an_added_account_is_found_by_address(add, store, name):
    account = add(name)

    assert account.email == f"{name}@example.com"
    assert store.by_address(f" {name.upper()}@Example.COM ") == [account]
    assert store.by_names_or_addresses([name, account.email, "nobody"]) == {
        name: [account],
        account.email: [account],
    }


@only(lambda case: case.has_addresses)
def test_an_address_is_found_in_another_spelling(case, add, store, name):
    spellings = {
        ".OBrien@Example.COM": ".obrien@example.com",
        "Émile@Example.org": "Émile@example.org",
        "-1@straße.example": "-1@xn--strae-oqa.example",
        "-2@xn--strae-oqa.example": "-2@straße.example",
    }
    for n, (stored, typed) in enumerate(spellings.items()):
        if stored.isascii() or not case.ascii_addresses:
            account = add(f"{name}-{n}", email=name + stored)

            assert store.by_address(name + typed) == [account]
            assert store.by_address(f"{name}+work{typed}") == []


def test_strange_keys_find_nothing(store):
    strange = ["\0", "%", "_", "' OR ''='", "9" * 19, "9" * 10, "-", "z" * 8 + "-zzzz" * 3 + "-" + "z" * 12]
    strange += ["", str(uuid.uuid4()), "x" * 5000, "%@example.com", "a\0@example.com"]

    assert store.by_ids(strange) == store.by_names(strange) == store.by_addresses(strange) == {}
    assert [store.count(Search(text)) for text in ("\0", "%", "sampl_-", "\\")] == [0, 0, 0, 0]


@needing(CanRegister)
def test_a_name_is_given_out_once(add, name):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n: add(name, email=f"{name}-{n}@example.com"), range(4)))

    assert results.count(None) == 3


def test_names_differ_by_case_only_where_the_app_lets_them(case, add, store, name):
    account = add(name)

    assert store.by_name(name.upper()) == (account if case.finds_any_case else None)
    twin = add(name.upper(), email=f"twin-{name}@example.com")
    assert (twin is not None) == case.allows_twins


def test_a_new_password_replaces_the_old_and_changes_the_stamp_of_that_account_only(case, add, store, name):
    account, bystander = reset(store, add(name), PASSWORD), add(f"{name}-2")

    changed = reset(store, account)

    assert changed == store.by_id(account.id)
    assert changed.stamp != account.stamp or not case.stamps_passwords
    assert [store.check_password(changed, each) for each in (NEW_PASSWORD, PASSWORD)] == [True, False]
    assert not store.check_password(None, NEW_PASSWORD)
    assert store.by_id(bystander.id) == bystander


def test_a_prepared_password_is_not_shown_and_changes_nothing_yet(add, store, name):
    account = add(name)

    new = store.prepare_password(account, NEW_PASSWORD)

    assert new.secret not in repr(new)
    assert store.by_id(account.id) == account


@only(lambda case: case.stamps_passwords)
def test_of_several_changes_from_one_reading_one_is_made(add, store, name):
    account = add(name)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n: reset(store, account, f"{NEW_PASSWORD}-{n}"), range(4)))

    assert [result for result in results if not isinstance(result, Stale)] == [store.by_id(account.id)]


@pytest.mark.parametrize("depth", Depth)
def test_a_sound_store_finds_no_failure_and_is_left_as_it_was(store, depth):
    before = list(store.walk())

    assert [finding for finding in store.diagnose(depth) if finding.status == "failed"] == []
    assert list(store.walk()) == before


@needing(CanCompareHashes)
def test_a_new_hash_is_known_again_and_is_among_the_kinds_that_set_a_failures_time(add, store, name):
    stored = (account := reset(store, add(name))).password_hash

    assert [store.matches_any(account, each, [stored]) for each in (NEW_PASSWORD, PASSWORD)] == [True, False]
    assert not isinstance(store, HashStore) or formats.hash_kind_of(stored) in store.hash_kinds()


@needing(CanLockOut, CanChangeAddress)
def test_a_lockout_of_many_leaves_out_the_one_that_changed_meanwhile(add, store, name):
    moved, *others = (add(f"{name}-{n}") for n in range(3))
    moved_now = store.set_address(moved, f"new-{name}@example.com", None)

    changed = store.lock_out([moved, *others], store.lock_hash())

    assert {account.id for account in changed} == {account.id for account in others}
    assert store.by_address(moved_now.email) == [moved_now]
    assert store.by_address(moved.email) == []


@needing(CanLockOut)
def test_a_lockout_stops_the_password_until_it_is_restored(add, store, name):
    account = reset(store, add(name))

    (locked,) = store.lock_out([account], store.lock_hash())
    assert (store.check_password(locked, NEW_PASSWORD), locked.sso_only) == (False, False)

    (restored,) = store.restore({locked: account.password_hash})
    assert store.check_password(restored, NEW_PASSWORD)


@needing(CanRegister)
def test_an_account_without_a_password_is_not_taken_for_sso_only(add, store, name):
    account = store.add(NewAccount(name, f"{name}@example.com"))

    assert not account.sso_only


def test_flags_are_kept_where_the_store_has_them(case, add, store, name):
    account, kept = add(name), CanPromote not in case.lacks

    if promoting := store.ability(CanPromote):
        promoting.set_admin(account, True)
    admin = store.by_id(account.id)
    assert (admin.admin, admin in store.admins()) == (kept, kept)

    if activating := store.ability(CanActivate):
        activating.set_active(admin, False)
    gone = store.by_id(account.id)
    assert (gone.active, gone in store.admins()) == (not kept, False)


def test_what_a_store_cannot_do_is_refused_by_name(case, add, store, name):
    account = add(name)

    assert {ability for ability in ABILITIES if not store.ability(ability)} == {*case.lacks}
    for ability in case.lacks:
        with pytest.raises(Unsupported, match=f"The {store.name} store cannot {ability.verb} accounts"):
            store.require(ability)
    if store.ability(CanDelete):
        store.delete(account)
        assert (store.by_id(account.id), store.by_address(f"{name}@example.com")) == (None, [])
    elif isinstance(store, CanDelete):
        with pytest.raises(Unsupported):
            store.delete(account)


@only(lambda case: not case.ascii_names)
@pytest.mark.parametrize("typed", ["émile.", "ÉMILE.", "e\u0301mile."])
def test_a_search_ignores_the_case_of_any_letter_but_not_its_accent(add, store, name, typed):
    emile, _ = (
        add(f"Émile.{name}", f"1-{name}@example.com"),
        add(f"Emile.{name}", f"2-{name}@example.com"),
    )

    assert store.page(Search(typed + name), 0, 50) == [emile]
    assert store.count(Search(typed + name)) == 1


def test_accounts_are_searched_paged_and_walked_in_order(case, add, store, name, monkeypatch):
    monkeypatch.setattr("sparekey.stores.table_store.CHUNK", 2)
    added = {n: add(f"{name}-{n}") for n in (3, 0, 4, 1, 2)}
    ordered = [added[n] for n in range(5)]

    assert store.count(Search(name.upper())) == 5
    assert store.page(Search(name), offset=1, limit=3) == ordered[1:4]
    assert store.page(Search(f"{name}-4@example"), 0, 50) == (ordered[4:] if case.has_addresses else [])
    walked = list(store.walk())
    assert [account for account in walked if name in account.username] == ordered
    assert len(set(walked)) == len(walked) == store.count()
