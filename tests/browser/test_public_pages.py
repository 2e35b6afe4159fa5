import json
import secrets

import pytest
from playwright.sync_api import expect

from sparekey.core.account import SSO_ONLY
from sparekey.core.delivery_kinds import MAILS
from sparekey.flows.admin_accounts import first_admin_link
from sparekey.mail.renderer import Renderer, sample
from sparekey.settings import Settings
from tests.rig.browsing import heading, inspect, press, sign_in, strays, type_new_password
from tests.rig.service import NEW_PASSWORD, PASSWORD

PHONE = {"width": 320, "height": 640}


@pytest.fixture
def page(new_page, service):
    """As narrow as a phone, since what fits there fits anywhere."""
    opened = new_page(viewport=PHONE, base_url=service.url)
    strayed = strays(opened, service.url)
    yield opened
    assert strayed == []


def test_a_reset_works_without_javascript(new_page, service, inbox):
    page, person = new_page(java_script_enabled=False), service.account()
    page.goto(f"{service.url}/forgot-password")
    page.get_by_label("Username or email address").fill(person.username)
    press(page, "Send me a link")

    page.goto(inbox.wait_for(person.email).link)
    expect(page.get_by_role("button", name="Show")).to_have_count(0)
    type_new_password(page)
    press(page, "Save password")
    press(page, "Sign in")
    sign_in(page, person.username, NEW_PASSWORD)

    assert heading(page) == "Change your password"


def test_a_reset_works_by_keyboard_alone(page, service, inbox):
    person = service.account()

    def tab_to(target):
        for _ in range(8):
            page.keyboard.press("Tab")
            if target.evaluate("element => element.matches(':focus-visible')"):
                return
        pytest.fail(f"Tab does not reach {target}")

    def enter():
        with page.expect_navigation():
            page.keyboard.press("Enter")

    page.goto("/login")
    tab_to(page.get_by_role("link", name="Forgot password?"))
    enter()
    expect(page.get_by_label("Username or email address")).to_be_focused()
    page.keyboard.type(person.email)
    enter()
    page.goto(inbox.wait_for(person.email).link)
    expect(page.get_by_label("New password")).to_be_focused()
    page.keyboard.type(NEW_PASSWORD)
    tab_to(page.get_by_label("Repeat the password"))
    page.keyboard.type(NEW_PASSWORD)
    enter()

    assert service.sign_in(person.username, NEW_PASSWORD).status_code == 200


def test_the_form_suits_password_managers_and_shows_the_password_on_request(page, service):
    person = service.account()
    page.goto(f"/reset/{service.make_token(person.username)}")
    field = page.get_by_label("New password")

    expect(page.locator("[autocomplete=username]")).to_have_value(person.username)
    expect(page.locator("[autocomplete=new-password]")).to_have_count(2)
    expect(field).to_have_accessible_description("At least 8 characters. Common passwords are refused.")
    page.get_by_role("button", name="Show").first.click()
    expect(field).to_have_attribute("type", "text")
    page.get_by_role("button", name="Hide").click()
    expect(field).to_have_attribute("type", "password")


def test_a_mistake_is_read_out_with_the_focused_field_and_spends_nothing(page, service):
    page.goto(f"/reset/{service.make_token(service.account().username)}")

    type_new_password(page, repeated="something-else")
    press(page, "Save password")
    expect(page.locator(":focus")).to_have_accessible_description(
        "The two passwords do not match. At least 8 characters. Common passwords are refused."
    )
    assert page.title().startswith("Error")
    inspect(page, "Choose a new password")
    type_new_password(page, "password123")
    press(page, "Save password")
    expect(page.get_by_role("alert")).to_contain_text("too common")
    type_new_password(page)
    press(page, "Save password")

    assert heading(page) == "Your password was changed"


def test_an_expired_link_offers_a_new_one(page, service, inbox):
    person = service.account()
    page.goto(f"/reset/{service.make_token(person.username, ttl_hours=1e-9)}")
    inspect(page, "This link no longer works")

    press(page, "Get a new link")
    page.get_by_label("Username or email address").fill(person.email)
    press(page, "Send me a link")
    page.goto(inbox.wait_for(person.email).link)

    assert heading(page) == "Choose a new password"


def test_someone_signs_up_and_activates_their_account(page, service, inbox):
    name = f"sample-{secrets.token_hex(5)}"
    page.goto("/login")
    press(page, "Create an account")
    inspect(page, "Create an account")
    page.get_by_label("Username").fill(name)
    page.get_by_label("Email address").fill("not an address")
    type_new_password(page)
    press(page, "Create an account")
    expect(page.get_by_label("Username")).to_have_value(name)
    page.get_by_label("Email address").fill(f"{name}@example.com")
    type_new_password(page)
    press(page, "Create an account")
    inspect(page, "Check your email")
    assert service.sign_in(name, NEW_PASSWORD).status_code == 401

    page.goto(link := inbox.wait_for(f"{name}@example.com").link)
    inspect(page, "Activate your account")
    type_new_password(page)
    press(page, "Activate account")
    assert heading(page) == "Your account is active"
    assert service.sign_in(name, NEW_PASSWORD).status_code == 200

    page.goto(link)
    press(page, "Get a new link")
    inspect(page, "Get a new activation link")


def test_someone_invited_chooses_their_password(page, service, inbox):
    name = f"sample-{secrets.token_hex(5)}"
    service.admin.post("/api/admin/users", json={"username": name, "email": f"{name}@example.com"})

    page.goto(inbox.wait_for(f"{name}@example.com", "invited").link)
    type_new_password(page)
    press(page, "Activate account")

    assert service.sign_in(name, NEW_PASSWORD).status_code == 200


def test_someone_changes_their_password_and_signs_out(page, service):
    person = service.account()
    page.goto("/settings")
    sign_in(page, person.username)

    page.get_by_label("Current password").fill("not-the-password")
    type_new_password(page)
    press(page, "Save password")
    expect(page.get_by_role("alert")).to_have_text("The current password is not correct.")
    page.get_by_label("Current password").fill(PASSWORD)
    type_new_password(page)
    press(page, "Save password")
    expect(page.get_by_role("status")).to_have_text("Your password was changed")
    inspect(page, "Change your password")
    press(page, "Sign out")
    page.goto("/settings")

    assert heading(page) == "Sign in"
    assert service.sign_in(person.username, NEW_PASSWORD).status_code == 200


def test_an_sso_hand_off_leads_to_a_first_password_and_works_once(page, service):
    person = service.account(password_hash=SSO_ONLY)
    link = service.admin.post(f"/api/admin/users/{person.username}/sso-session").json()["login_link"]

    page.goto(link)
    inspect(page, "Sign in")
    press(page, "Continue")
    assert heading(page) == "Choose a password"
    expect(page.get_by_label("Current password")).to_have_count(0)
    type_new_password(page)
    press(page, "Save password")
    page.goto(link)

    assert heading(page) == "This link no longer works"
    assert service.sign_in(person.username, NEW_PASSWORD).status_code == 200


def test_the_first_admin_is_made_on_a_page_that_works_once(new_page, install):
    service, page = install().start(), new_page(viewport=PHONE)
    link = service.url + "/setup/" + first_admin_link(service.inside).rpartition("/")[2]

    page.goto(link)
    inspect(page, "Create the first admin")
    page.get_by_label("Username").fill("sample-admin")
    type_new_password(page)
    press(page, "Create an account")

    assert page.url.startswith(f"{service.url}/admin")
    assert service.session("sample-admin", NEW_PASSWORD).get("/me").json()["is_superuser"]
    assert service.http.get(link).status_code == 400


def test_the_api_reference_sends_a_request_and_is_accessible_like_the_error_page(page, service, inbox):
    person = service.account()
    page.goto("/docs")
    page.get_by_text("Request reset", exact=True).click()
    expect(page.get_by_text("a password reset email has been sent")).to_be_visible()
    inspect(page, "Sparekey API")

    page.get_by_role("button", name="Try it out").click()
    page.locator("textarea").fill(json.dumps({"email": person.email}))
    page.get_by_role("button", name="Execute").click()
    assert inbox.wait_for(person.email).link

    assert page.goto("/no-such-page").status == 404
    inspect(page, "That did not work")


def test_every_mail_fits_a_phone_and_loads_nothing(new_page):
    page, letters = (
        new_page(viewport=PHONE),
        Renderer(Settings(base_url="https://example.com/" + "long" * 30)),
    )
    requested = strays(page, "nowhere")

    for kind in MAILS:
        page.set_content(letters.render(sample(kind, "de")._replace(username="x" * 100)).html)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], kind

    assert requested == []
