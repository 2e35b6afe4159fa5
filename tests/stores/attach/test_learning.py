"""`attach --prove` learns an unknown app's formula, and the app's own code then takes the new password."""

import hashlib

import bcrypt
import pytest

from sparekey.core.errors import Problem
from sparekey.flows.outcomes import Changed
from tests.rig.attaching import AWKWARD, Store
from tests.rig.formulas import FORMULAS, HEX, PEPPER, TEXT
from tests.rig.service import NEW_PASSWORD

pytestmark = pytest.mark.slow

MEMBERS = """
    CREATE TABLE members (id integer PRIMARY KEY, login varchar(40), mail varchar(99), bio text, pw {kind},
        sel {kind}, invite_code varchar(40));
    INSERT INTO members VALUES (1, 'ada', 'ada@example.com', 'A sample', :stored, :salt, 'Zx81Lm20Qp'),
        (2, 'bob', 'bob@example.com', 'A sample', :stored, :salt, 'Hh73Kd91Ws')
"""


@pytest.fixture(autouse=True)
def _no_hurry(monkeypatch):
    """What is found must not depend on how busy the machine is. `benchmarks.learning` has the times."""
    monkeypatch.setattr("sparekey.stores.sql.attach.proof.SEARCH_SECONDS", 150)


def as_bytes(cell):
    return cell.encode() if isinstance(cell, str) else cell


def members(folder, formula, server=None, binary="blob"):
    stored, salt = formula.make(AWKWARD.encode(), formula.salt), None if formula.inside else formula.salt
    if stored.isascii():
        return Store(
            folder,
            MEMBERS.format(kind="varchar(255)"),
            server,
            stored=stored.decode(),
            salt=salt and salt.decode(),
        )
    return Store(folder, MEMBERS.format(kind=binary), server, stored=stored, salt=salt)


def opens(store, formula, password):
    stored, salt = map(as_bytes, store.sql("SELECT pw, sel FROM members WHERE id = 1")[0])
    return formula.make(password.encode(), formula.inside(stored) if formula.inside else salt) == stored


@pytest.mark.parametrize("name", FORMULAS)
def test_the_formula_is_learned_and_written_with_a_fresh_salt(tmp_path, name):
    store = members(tmp_path, formula := FORMULAS[name])
    store.set(accounts_pepper=PEPPER * formula.is_peppered)

    shown = store.attach("--prove", "ada")
    with store.changing_only(shown):
        assert store.reset(NEW_PASSWORD) == Changed()

    assert (opens(store, formula, NEW_PASSWORD), opens(store, formula, AWKWARD)) == (True, False)
    first = store.sql("SELECT pw FROM members WHERE id = 1")
    store.reset(AWKWARD)
    store.reset(NEW_PASSWORD)
    assert (store.sql("SELECT pw FROM members WHERE id = 1") != first) == bool(formula.salt)
    assert PEPPER not in store.config.read_text()
    assert store.signs_in("ada", NEW_PASSWORD)
    assert not store.signs_in("ada", AWKWARD)


@pytest.mark.parametrize(
    ("engine", "binary"),
    [("sqlite", "blob"), ("postgres", "bytea"), ("mariadb", "varbinary(64)"), ("mysql", "tinyblob")],
)
@pytest.mark.parametrize("name", ["binary cells", "salt first"])
def test_a_forced_reset_and_its_undo_move_every_cell_of_the_hash(tmp_path, request, name, engine, binary):
    server = None if engine == "sqlite" else request.getfixturevalue(engine)
    store = members(tmp_path, formula := FORMULAS[name], server, binary)
    store.attach("--prove", "ada")
    before = store.sql("SELECT * FROM members ORDER BY id")

    with store.locked_out("ada"):
        assert not opens(store, formula, AWKWARD)

    assert store.sql("SELECT * FROM members ORDER BY id") == before
    assert store.reset(NEW_PASSWORD) == Changed()
    assert opens(store, formula, NEW_PASSWORD)


def test_a_salt_column_beside_bcrypt_is_found(tmp_path):
    stored = bcrypt.hashpw(AWKWARD.encode() + TEXT, bcrypt.gensalt(4)).decode()
    store = Store(tmp_path, MEMBERS.format(kind="text"), stored=stored, salt=TEXT.decode())

    store.attach("--prove", "ada")
    store.reset(NEW_PASSWORD)

    [(stored, salt)] = store.sql("SELECT pw, sel FROM members WHERE id = 1")
    assert bcrypt.checkpw((NEW_PASSWORD + salt).encode(), stored.encode())


def test_a_column_that_the_app_needs_for_something_else_is_read_and_never_written(tmp_path):
    def made(password):
        return hashlib.sha256(f"{password}Zx81Lm20Qp".encode()).hexdigest()

    store = Store(tmp_path, MEMBERS.format(kind="text"), stored=made(AWKWARD), salt=None)

    store.attach("--prove", "ada")
    store.reset(NEW_PASSWORD)

    assert store.sql("SELECT pw, invite_code FROM members WHERE id = 1") == [
        (made(NEW_PASSWORD), "Zx81Lm20Qp")
    ]


def test_a_cost_in_a_column_is_written_with_the_hash_and_follows_the_highest(tmp_path):
    def made(password, salt, rounds):
        return hashlib.pbkdf2_hmac("sha256", password.encode(), salt.encode(), rounds).hex()

    script = """
        CREATE TABLE users (id integer PRIMARY KEY, email text, password text, salt text, iterations integer);
        INSERT INTO users VALUES (1, 'ada@example.com', :old, :salt, 2000), (2, 'bob@example.com', :new, :salt, 12000)
    """
    salt = HEX.decode()
    store = Store(tmp_path, script, old=made(AWKWARD, salt, 2000), new=made("other", salt, 12000), salt=salt)

    assert "Weak hash" not in store.attach("--prove", "ada@example.com")
    store.reset(NEW_PASSWORD)

    [(stored, salt, rounds)] = store.sql("SELECT password, salt, iterations FROM users WHERE id = 1")
    assert (stored, rounds) == (made(NEW_PASSWORD, salt, 12000), 12000)


@pytest.mark.parametrize(
    ("name", "told"),
    [("unsalted md5", "has no salt and takes only 1 round,"), ("repeated in hex", "takes only 20 rounds")],
)
def test_a_weak_formula_is_called_weak(tmp_path, name, told):
    assert f"Weak hash    The app's formula {told}" in members(tmp_path, FORMULAS[name]).attach(
        "--prove", "ada"
    )


def test_a_pepper_that_the_database_holds_is_found_and_stays_there(tmp_path):
    store = members(tmp_path, formula := FORMULAS["peppered"])
    store.sql("CREATE TABLE settings (name text, value text)")
    store.sql(f"INSERT INTO settings VALUES ('title', 'A sample site'), ('password_pepper', '{PEPPER}')")

    assert "The app's own, from `settings.value`" in store.attach("--prove", "ada")
    store.reset(NEW_PASSWORD)

    assert opens(store, formula, NEW_PASSWORD)
    assert PEPPER not in store.config.read_text()


def test_a_search_that_finds_nothing_says_what_it_tried_and_what_else_could_work(tmp_path, monkeypatch):
    monkeypatch.setattr("sparekey.stores.sql.attach.proof.SEARCH_SECONDS", 1)
    store = members(tmp_path, FORMULAS["peppered"])

    with pytest.raises(
        Problem, match=r"no format that Sparekey knows, but it can learn one\. Add --prove NAME"
    ):
        store.attach("--yes")
    with pytest.raises(
        Problem, match=r"none of [\d,]+ formulas.*PBKDF2.*`sel`.*ACCOUNTS_PEPPER.*API or command"
    ):
        store.attach("--prove", "ada")

    assert not store.config.exists()


def test_a_salt_that_another_hash_may_share_is_kept(tmp_path):
    def made(text):
        return hashlib.sha256(TEXT + text.encode()).hexdigest()

    script = """
        CREATE TABLE users (email text, password text, pin_hash text, salt text);
        INSERT INTO users VALUES ('ada@example.com', :stored, :pin, :salt)
    """
    store = Store(tmp_path, script, stored=made(AWKWARD), pin=made("1234"), salt=TEXT.decode())

    store.attach("--prove", "ada@example.com")
    store.reset(NEW_PASSWORD)

    assert store.sql("SELECT password, salt FROM users") == [(made(NEW_PASSWORD), TEXT.decode())]


def test_a_proof_that_cannot_show_whether_names_are_lowered_is_refused(tmp_path):
    def made(name, password):
        return hashlib.sha1((name.lower() + password).encode()).hexdigest()

    script = """
        CREATE TABLE users (username text, email text, password text);
        INSERT INTO users VALUES ('ada', 'ada@example.com', :first), ('BobK', 'bob@example.com', :second)
    """
    store = Store(tmp_path, script, first=made("ada", AWKWARD), second=made("BobK", AWKWARD))

    with pytest.raises(Problem, match="whether the app lowers them"):
        store.attach("--prove", "ada")
    store.attach("--prove", "BobK")
    store.reset(NEW_PASSWORD, "bob@example.com")

    assert store.sql("SELECT password FROM users")[1] == (made("BobK", NEW_PASSWORD),)
