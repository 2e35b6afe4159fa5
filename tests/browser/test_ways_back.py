"""Recovery on a phone, for a file of accounts that has no addresses. Real nginx judges the passwords."""

import secrets

import pytest

from tests.rig.browsing import heading, inspect, press, sign_in, strays, type_new_password
from tests.rig.password_files import cheap_hash, nginx
from tests.rig.service import ADMIN_KEY, NEW_PASSWORD, PASSWORD


@pytest.fixture
def name():
    return f"sample-{secrets.token_hex(4)}"


@pytest.fixture
def site(install, name):
    """It is attached as a user would do that, and is not yet started."""
    service = install()
    (service.folder / "htpasswd").write_text(f"{name}:{cheap_hash()}\nsample-other:{cheap_hash()}\n")
    shown = service.cli(
        "attach", "htpasswd", "--site-name", "Sample App", "--sign-in-url", "https://example.com/"
    )
    assert "RECOVERY_ADDRESSES is turned on" in shown.stdout
    service.set(config=service.folder / "sparekey.yaml")
    return service


@pytest.fixture
def app_takes(site):
    with nginx(site.folder / "htpasswd", site.folder) as accepts:
        yield accepts


@pytest.fixture
def phone(site, new_page):
    page = new_page(base_url=site.url, viewport={"width": 360, "height": 740})
    found = strays(page, site.url)
    yield page
    assert found == []


def choose_password(page, password=NEW_PASSWORD):
    inspect(page, "Choose a new password")
    type_new_password(page, password)
    press(page, "Save password")
    inspect(page, "Your password was changed")


def test_someone_adds_an_address_and_later_resets_by_mail(site, name, inbox, phone, app_takes):
    site.set(smtp_url=inbox.url, recovery_codes=True)
    site.start()
    phone.goto("/recovery")
    inspect(phone, "Sign in")
    sign_in(phone, name)
    inspect(phone, "Account recovery")
    phone.get_by_label("Email address").fill(home := f"{name}@example.org")
    for password in ("a-wrong-password", PASSWORD):
        phone.locator("#password").fill(password)
        press(phone, "Send me a link")
        inspect(phone, "Account recovery")
    phone.goto(inbox.wait_for(home, "Confirm your recovery address for Sample App").link)
    inspect(phone, "Confirm your address")
    press(phone, "Confirm your address")
    inspect(phone, "Your recovery address is confirmed")

    phone.context.clear_cookies()
    phone.goto("/forgot-password")
    inspect(phone, "Reset your password")
    phone.get_by_label("Username or email address").fill(name)
    press(phone, "Send me a link")
    phone.goto(inbox.wait_for(home, "Reset").link)
    choose_password(phone)

    assert (app_takes(name, NEW_PASSWORD), app_takes(name, PASSWORD)) == (True, False)
    phone.goto("/recovery")
    sign_in(phone, name, NEW_PASSWORD)
    inspect(phone, "Account recovery")
    phone.locator("#password").fill(NEW_PASSWORD)
    press(phone, "Remove the recovery address")
    assert home not in phone.content()
    phone.goto(inbox.wait_for(home, "recovery settings").link)
    inspect(phone, "Take the change back")
    press(phone, "Take the change back")
    assert not app_takes(name, NEW_PASSWORD)


def test_someone_saves_a_code_and_resets_by_it_with_no_relay(site, name, phone, app_takes):
    site.set(recovery_codes=True)
    site.start()
    phone.goto("/recovery")
    sign_in(phone, name)
    inspect(phone, "Account recovery")
    phone.get_by_label("Your password").fill(PASSWORD)
    press(phone, "Make a recovery code")
    inspect(phone, "Save your recovery code")
    with phone.expect_download() as saved:
        phone.get_by_role("link", name="Download").click()
    code = phone.locator("#recovery-code").inner_text()
    assert saved.value.path().read_text().split() == [
        *("Sample", "App:", "Recovery", "code", "Account:", name, code, f"{site.url}/recovery-code")
    ]

    phone.context.clear_cookies()
    phone.goto("/forgot-password")
    inspect(phone, "Reset your password")
    press(phone, "Use a recovery code")
    phone.get_by_label("Username or email address").fill(name)
    for typed in ("a wrong code", code.lower().replace("-", " ")):
        inspect(phone, "Use a recovery code")
        phone.get_by_label("Recovery code").fill(typed)
        press(phone, "Continue")
    choose_password(phone)

    assert (app_takes(name, NEW_PASSWORD), app_takes(name, PASSWORD)) == (True, False)
    assert phone.locator("#recovery-code").inner_text() != code


def test_an_admin_sees_who_has_no_way_back_and_a_handed_link_leads_to_one(site, name, inbox, phone):
    site.set(smtp_url=inbox.url)
    site.start()
    phone.goto("/admin/recovery")
    phone.locator("[type=password]").fill(ADMIN_KEY)
    with phone.expect_navigation():
        phone.keyboard.press("Enter")
    phone.goto("/admin/recovery")
    inspect(phone, "Who can recover")
    assert "0 of 2 accounts" in phone.inner_text("main")
    assert phone.get_by_label("The link to hand them").input_value() == f"{site.url}/recovery"
    press(phone, "Enter an address for sample-other")
    phone.get_by_label("Recovery address").fill("other@example.org")
    press(phone, "Save address")
    inspect(phone, "sample-other")

    phone.goto(f"/reset/{site.make_token(name)}")
    choose_password(phone)
    phone.get_by_label("Recovery address").fill(home := f"{name}@example.org")
    press(phone, "Send me a link")
    inspect(phone, "Check your email")
    phone.goto(inbox.wait_for(home).link)
    press(phone, "Confirm your address")

    assert heading(phone) == "Your recovery address is confirmed"
    phone.goto("/admin/recovery")
    assert "2 of 2 accounts" in phone.inner_text("main")
