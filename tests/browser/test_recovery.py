"""Whole journeys in a real browser, with and without JavaScript."""

from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.rig.accessibility import violations
from tests.rig.contracts import newcomer
from tests.rig.service import NEW_PASSWORD, PASSWORD, Service


@pytest.fixture(scope="module")
def service(tmp_path_factory, inbox):
    chosen = {"smtp_url": inbox.url, "reset_method": "code", "password_strength": 2}
    with closing(Service(tmp_path_factory.mktemp("recovery"), **chosen)) as own:
        yield own.start()


@pytest.fixture(params=[True, False], ids=["javascript", "none"])
def scripted(request):
    return request.param


@pytest.fixture
def page(service, new_page, scripted):
    return new_page(base_url=service.url, java_script_enabled=scripted)


@pytest.fixture
def arrives(page, scripted):
    def at(heading):
        expect(page.get_by_role("heading", level=1)).to_have_text(heading)
        assert not scripted or violations(page) == []  # The checker is a script itself.

    return at


def press(page, name, **options):
    page.get_by_role("button", name=name, exact=True).click(**options)


def choose(page, password):
    for label in ("New password", "Repeat the password"):
        page.get_by_label(label, exact=True).fill(password)


def test_a_reset_by_code_survives_a_double_click(service, inbox, page, arrives, scripted):
    person = service.account()
    page.goto("/forgot-password")
    arrives("Reset your password")
    page.get_by_label("Username or email address").fill(person.username)
    press(page, "Send me a code")
    arrives("Check your email")
    if not scripted:
        page.get_by_label("Username or email address").fill(person.email)
    page.locator("[autocomplete=one-time-code]").fill("1234 5678")
    press(page, "Continue")
    arrives("Enter your code")
    page.locator("[autocomplete=one-time-code]").fill(inbox.wait_for(person.email).code)
    press(page, "Continue")
    arrives("Choose a new password")
    if scripted:
        choose(page, person.email)
        expect(page.get_by_role("status")).to_contain_text("too close to your name")
        arrives("Choose a new password")

    choose(page, NEW_PASSWORD)
    press(page, "Save password", click_count=2, delay=10)

    arrives("Your password was changed")
    assert service.sign_in(person.username, NEW_PASSWORD).status_code == 200


def test_an_address_is_changed_and_taken_back_from_the_old_mailbox(service, inbox, page, arrives):
    person, (_, new) = service.account(), newcomer()
    page.goto("/settings")
    page.get_by_label("Username or email address").fill(person.username)
    page.get_by_label("Password", exact=True).fill(PASSWORD)
    press(page, "Sign in")
    page.get_by_text("Change your email address").click()
    for password, heading in (("wrong", "Change your password"), (PASSWORD, "Check your email")):
        page.get_by_label("New email address").fill(new)
        page.get_by_label("Your password").fill(password)
        with page.expect_navigation():
            press(page, "Send me a link")
        arrives(heading)
    page.goto(inbox.wait_for(new).link)
    arrives("Confirm your address")
    press(page, "Confirm your address", click_count=2)
    arrives("Your address was changed")

    page.goto(inbox.wait_for(person.email).link)
    arrives("Take the change back")
    press(page, "Take the change back", click_count=2)
    arrives("Choose a new password")
    assert service.sign_in(person.username).status_code == 401
    choose(page, NEW_PASSWORD)
    press(page, "Save password")

    arrives("Your password was changed")
    assert service.sign_in(person.email, NEW_PASSWORD).status_code == 200


def test_the_pages_solve_the_challenge_or_say_that_they_cannot(install, inbox, new_page):
    service = install(smtp_url=inbox.url, challenge=True).start()
    person, page, plain = service.account(), new_page(), new_page(java_script_enabled=False)

    page.goto(f"{service.url}/forgot-password")
    page.get_by_label("Username or email address").fill(person.username)
    press(page, "Send me a link", click_count=2)
    plain.goto(f"{service.url}/forgot-password")

    expect(page.get_by_role("heading", level=1)).to_have_text("Check your email", timeout=60_000)
    assert inbox.wait_for(person.email).link
    assert "needs JavaScript" in plain.inner_text("main")
