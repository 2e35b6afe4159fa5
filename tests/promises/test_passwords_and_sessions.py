"""A password is taken as typed, and a session lasts no longer than the password that opened it."""

import json
import re
import secrets
import unicodedata

import pytest

from tests.rig.families import FAMILIES, bearer, cookie
from tests.rig.service import NEW_PASSWORD, PASSWORD

TOO_COSTLY = {
    "four-gibibytes": f"$argon2id$v=19$m=4194304,t=1,p=1${'A' * 22}${'A' * 43}",
    "bcrypt-31": f"$2b$31${'.' * 53}",
    "endless-rounds": f"pbkdf2_sha256${2**31}$samplesalt${'A' * 43}=",
}


def credentials(site, name):
    """A session from each family, and a bearer."""
    sessions = [family.sign_in(site.http, name, PASSWORD).cookies["session_id"] for family in FAMILIES]
    token = site.http.post("/token", data={"username": name, "password": PASSWORD}).json()["access_token"]
    return [*map(cookie, sessions), bearer(token)]


def standing(site, held):
    return {
        site.http.get(path, headers=headers).status_code for headers in held for path in ("/me", "/api/2/me")
    }


def test_a_reset_ends_every_session_and_bearer_and_tells_the_owner(site, family, inbox):
    person = site.account()
    held = credentials(site, person.username)
    assert standing(site, held) == {200}

    assert family.confirm(site.http, site.make_token(person.username)).status_code == 200

    assert standing(site, held) == {401}
    assert inbox.wait_for(person.email, "password was changed")


def test_a_change_needs_the_current_password_and_keeps_only_its_own_session(site):
    name = site.account().username
    others, own = credentials(site, name), site.session(name)

    wrong = own.post("/change-password", json={"current_password": "not-it", "new_password": NEW_PASSWORD})
    missing = own.post("/api/2/me/password", json={"new_password": NEW_PASSWORD})
    right = own.post("/change-password", json={"current_password": PASSWORD, "new_password": NEW_PASSWORD})

    assert (wrong.status_code, missing.status_code, right.status_code) == (401, 403, 200)
    assert own.get("/me").status_code == 200
    assert standing(site, others) == {401}


@pytest.mark.parametrize(
    "steps", [["POST /deactivate", "POST /activate"], ["DELETE "]], ids=["disabled", "deleted"]
)
def test_sessions_end_with_their_account(site, steps):
    name = site.account().username
    held = credentials(site, name)

    for method, _, action in (step.partition(" ") for step in steps):
        assert site.admin.request(method, f"/api/admin/users/{name}{action}").status_code == 200

    assert standing(site, held) == {401}


def test_each_sign_in_has_a_token_of_its_own_which_signing_out_ends(service):
    name = service.account().username
    first, second = service.session(name), service.session(name)
    token = first.cookies["session_id"]

    assert first.post("/logout").status_code == 200

    assert re.fullmatch(r"[\w-]{32}", token)
    assert standing(service, [cookie(token)]) == {401}
    assert second.get("/me").status_code == 200


def test_another_site_cannot_act_for_a_session(service):
    browser = service.session(service.account().username)
    change = {"old_password": PASSWORD, "new_password": NEW_PASSWORD}

    for headers in (
        {"Origin": "http://elsewhere.example"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "null"},
    ):
        assert browser.post("/api/2/me/password", json=change, headers=headers).status_code == 403
        assert browser.post("/logout", headers=headers).status_code == 403
    assert browser.post("/logout", headers={"X-CSRF-Token": "wrong"}).status_code == 403
    assert browser.post("/sign-out").status_code == 403

    assert browser.post("/logout", headers={"Origin": service.url}).status_code == 200


def test_a_password_is_never_trimmed_cut_or_folded(site, family):
    name, password = site.account().username, f" 🔑+%41:&{'only lower case letters ' * 4}z "

    assert family.confirm(site.http, site.make_token(name), password).status_code == 200

    for near in (password.strip(), password[:72], password[:-1], password.upper()):
        assert family.sign_in(site.http, name, near).status_code == 401
    assert all("session_id" in other.sign_in(site.http, name, password).cookies for other in FAMILIES)


@pytest.mark.parametrize("chosen_as", ["NFC", "NFD"])
def test_both_forms_of_an_accent_sign_in(service, family, chosen_as):
    name, password = service.account().username, "crème brûlée à deux"

    family.confirm(service.http, service.make_token(name), unicodedata.normalize(chosen_as, password))

    for form in ("NFC", "NFD"):
        assert (
            "session_id" in family.sign_in(service.http, name, unicodedata.normalize(form, password)).cookies
        )


def test_password_fields_are_masked_and_open_to_password_managers(service):
    name = service.account().username
    browser = service.session(name)

    for path in ("/login", "/sign-up", "/settings", f"/reset/{service.make_token(name)}"):
        page = (browser if path == "/settings" else service.http).get(path).text
        fields = re.findall(r'<input[^>]* name="\w*password"[^>]*>', page)
        assert fields
        for field in fields:
            assert 'type="password"' in field
            assert re.search(r'autocomplete="(new|current)-password"', field)
            assert not re.search("maxlength|onpaste", field)


@pytest.mark.parametrize("name", TOO_COSTLY)
def test_a_hash_that_costs_too_much_is_refused_at_import_by_name(install, name):
    service = install()
    source = service.folder / "accounts.jsonl"
    source.write_text(json.dumps({"username": name, "password_hash": TOO_COSTLY[name]}) + "\n")

    done = service.cli("import", source, check=False)

    assert done.returncode
    assert name in done.stderr
    assert service.inside.accounts.count() == 0


@pytest.mark.parametrize("name", TOO_COSTLY)
def test_a_hash_that_costs_too_much_is_a_wrong_password_in_an_attached_store(attached, name):
    person = attached.account(password_hash=TOO_COSTLY[name])

    assert attached.sign_in(person.username).status_code == 401
    assert attached.confirm(attached.make_token(person.username)).status_code == 200
    assert attached.sign_in(person.username, NEW_PASSWORD).status_code == 200


def test_the_activation_page_never_lets_a_strangers_password_go_live(site, inbox):
    name = f"sample-{secrets.token_hex(5)}"
    site.http.post("/register", json={"username": name, "email": f"{name}@example.com", "password": PASSWORD})
    path = f"/activate/{inbox.wait_for(f'{name}@example.com').token}"

    assert site.http.post(path).status_code == 400
    assert site.sign_in(name).status_code == 401
    assert site.choose_password(path).status_code == 200
    assert site.sign_in(name).status_code == 401


def test_guessing_is_slowed_on_all_routes_together_and_a_reset_gets_the_owner_in(site):
    person = site.account()

    def guess(name, n):
        client = {"X-Forwarded-For": f"203.0.113.{n}"}
        return FAMILIES[n % 3].sign_in(site.http, name, f"guess-{n}", headers=client)

    for name in (person.username, f"not-{person.username}"):
        answers = [guess(name, n) for n in range(13)]
        assert [answer.status_code for answer in answers] == [401] * 10 + [429] * 3
        assert all(int(answer.headers["retry-after"]) > 0 for answer in answers[10:])

    site.confirm(site.make_token(person.username))
    assert site.sign_in(person.username, NEW_PASSWORD).status_code == 200
