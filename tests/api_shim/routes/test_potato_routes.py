"""Potato's admin scripts and forms work unchanged."""

from contextlib import closing

import pytest

from sparekey.core.account import SSO_ONLY
from sparekey.core.links import Purpose
from sparekey.core.times import MINUTE
from tests.rig.contracts import FOREIGN_ORIGINS, age, answer, newcomer, refusal, waiting
from tests.rig.service import ADMIN_KEY, NEW_PASSWORD, PASSWORD, Service
from tests.rig.waiting import wait_until

RESET, TOKEN = "/admin/reset_password", "/admin/create_reset_token"
CONFIG = """
annotation_task_name: Sample task
admin_api_key: ${SAMPLE_KEY}
require_password: false
"""


@pytest.fixture(scope="module")
def configured(tmp_path_factory):
    """Runs on Potato's config alone, and so with no SMTP."""
    with closing(Service(tmp_path_factory.mktemp("potato"), admin_api_key=None)) as own:
        own.env["SAMPLE_KEY"] = ADMIN_KEY
        (own.folder / "config.yaml").write_text(CONFIG)
        yield own.start("--config", "config.yaml")


def body(username, **more):
    return {"username": username, "new_password": NEW_PASSWORD, **more}


def forgot(service, typed):
    response = service.http.post("/forgot-password", data={"username": typed})
    return response.status_code, response.text


def test_an_admin_sets_a_password(service, inbox):
    ada = service.account()
    browser = service.session(ada.username)

    response = service.admin.post(RESET, json=body(ada.username))

    assert answer(response) == (200, {"message": "Password updated successfully", "status": "success"})
    assert service.sign_in(ada.username, NEW_PASSWORD).status_code == 200
    assert browser.get("/me").status_code == 401
    inbox.wait_for(ada.email, "was changed")


@pytest.mark.parametrize("path", [RESET, TOKEN])
def test_the_key_or_an_admins_session_is_needed(service, path):
    ada, admin = service.account(), service.session(service.account(admin=True).username)

    for client in (service.http, service.browser(headers={"X-API-Key": "x"}), service.session(ada.username)):
        assert refusal(client.post(path, json=body(ada.username))) == 403
    assert refusal(admin.post(path, json=body(ada.username), headers=FOREIGN_ORIGINS[0])) == 403
    assert admin.post(path, json=body(ada.username)).status_code == 200


@pytest.mark.parametrize("path", [RESET, TOKEN])
def test_unknown_missing_and_sso_only_users(service, path):
    sso = service.account(password_hash=SSO_ONLY)

    assert answer(service.admin.post(path, json=body(newcomer()[0]))) == (404, {"error": "User not found"})
    assert refusal(service.admin.post(path, json=body(sso.username))) == 409
    for bad in (None, {}, body(""), body(None)):
        assert refusal(service.admin.post(path, json=bad)) == 400


def test_a_missing_or_refused_password_changes_nothing(service):
    ada = service.account()

    for password in (None, "", "seven77", "password"):
        assert refusal(service.admin.post(RESET, json=body(ada.username, new_password=password))) == 400
    assert service.sign_in(ada.username).status_code == 200


def test_a_link_is_handed_over_unmailed_and_voids_the_earlier_one(service, inbox):
    ada = service.account()
    earlier = service.make_token(ada.username)

    made = service.admin.post(TOKEN, json={"username": ada.username}).json()

    link = f"{service.url}/reset/{made['token']}"
    assert made == {"reset_link": link, "token": made["token"], "expires_in_hours": 24, "status": "success"}
    service.settle()
    assert inbox.to(ada.email) == []
    assert service.http.get(f"/reset/{earlier}").status_code == 400
    assert service.http.get(link).status_code == 200


@pytest.mark.parametrize("hours", [0.5, 48])
def test_a_link_lasts_as_long_as_was_asked(service, hours):
    made = service.admin.post(TOKEN, json={"username": service.account().username, "ttl_hours": hours}).json()

    assert repr(made["expires_in_hours"]) == repr(hours)
    age(service, made["token"], (hours * 60 - 1) * MINUTE, Purpose.RESET)
    assert service.http.get(made["reset_link"]).status_code == 200
    age(service, made["token"], MINUTE, Purpose.RESET)
    assert service.http.get(made["reset_link"]).status_code == 400


@pytest.mark.parametrize("hours", [0, -1, "soon", "nan", 1e9])
def test_a_senseless_life_is_refused(service, hours):
    asked = {"username": service.account().username, "ttl_hours": hours}

    assert refusal(service.admin.post(TOKEN, json=asked)) == 400


def test_the_forgot_page_is_the_same_for_anyone_and_the_link_goes_by_mail(service, inbox):
    ada, bob, no_address = service.account(), service.account(), service.account(email=None)

    pages = {
        forgot(service, typed) for typed in (newcomer()[0], ada.username, bob.email, no_address.username)
    }

    assert [status for status, _ in pages] == [200]
    assert all(inbox.wait_for(person.email, "Reset").link for person in (ada, bob))
    assert wait_until(lambda: waiting(service).get(no_address.username)) == "no_address"


def test_a_mismatch_does_not_spend_the_link(service):
    ada = service.account()
    link = f"/reset/{service.make_token(ada.username)}"

    mismatch = service.http.post(link, data={"password": NEW_PASSWORD, "confirm_password": PASSWORD})

    assert (mismatch.status_code, "do not match" in mismatch.text) == (400, True)
    tries = NEW_PASSWORD, "yet-another-one-93"
    assert [service.choose_password(link, each).status_code for each in tries] == [200, 400]
    assert service.sign_in(ada.username, NEW_PASSWORD).status_code == 200


def test_without_smtp_a_request_waits_until_an_admin_makes_the_link(configured):
    ada = configured.account()

    assert forgot(configured, ada.username) == forgot(configured, newcomer()[0])

    assert wait_until(lambda: waiting(configured)) == {ada.username: "no_smtp"}
    assert configured.choose_password(f"/reset/{configured.make_token(ada.username)}").status_code == 200
    assert waiting(configured) == {}


def test_the_configs_key_is_filled_in_from_the_environment(configured):
    literal = configured.http.post(TOKEN, json=body("nobody"), headers={"X-API-Key": "${SAMPLE_KEY}"})

    assert (literal.status_code, configured.admin.post(TOKEN, json=body("nobody")).status_code) == (403, 404)


def test_require_password_false_hides_the_link_but_lets_nobody_in(configured):
    assert "Forgot password?" not in configured.http.get("/login").text
    assert configured.sign_in(configured.account(password_hash="").username, "anything").status_code == 401


def test_nobody_registers_by_default(configured):
    new = {"username": "sample", "email": "sample@example.com", "password": PASSWORD}

    assert refusal(configured.http.post("/api/2/register", json=new)) == 403
