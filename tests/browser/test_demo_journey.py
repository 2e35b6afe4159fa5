from contextlib import closing

import pytest
from playwright.sync_api import expect

from sparekey.cli.serve import DEMO_PASSWORD
from tests.rig.browsing import heading, inspect, press, sign_in, strays, type_new_password
from tests.rig.logo import png
from tests.rig.service import NEW_PASSWORD, Service

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    (folder / "logo.png").write_bytes(png())
    with closing(Service(folder, logo=folder / "logo.png", support_address="help@example.com")) as service:
        yield service.start("--demo")


def test_a_newcomer_resets_a_password_on_a_phone_through_the_demos_inbox(demo, new_page):
    page = new_page(viewport={"width": 320, "height": 640}, is_mobile=True, has_touch=True)
    strayed = strays(page, demo.url)

    page.goto(demo.url)
    inspect(page, "Sign in")
    press(page, "Forgot password?")
    inspect(page, "Reset your password")
    page.get_by_label("Username or email address").fill("sample@example.com")
    press(page, "Send me a link")
    inspect(page, "Check your email")
    press(page, "Open the demo inbox")
    mail = page.get_by_role("article").filter(has_text="To sample@example.com")
    expect(mail).to_be_visible()
    inspect(page, "Demo inbox")
    mail.get_by_role("link", name="Follow the link").click()
    type_new_password(page)
    inspect(page, "Choose a new password")
    press(page, "Save password")
    inspect(page, "Your password was changed")
    press(page, "Sign in")
    sign_in(page, "sample", DEMO_PASSWORD)
    expect(page.get_by_role("alert")).to_contain_text("Incorrect username or password")
    sign_in(page, "sample", NEW_PASSWORD)

    assert heading(page) == "Change your password"
    assert strayed == []


def test_the_inbox_shows_a_mail_as_it_arrives_and_its_html_leads_on(demo, new_page):
    page = new_page()
    strayed = strays(page, demo.url)
    page.goto(f"{demo.url}/demo/inbox")

    demo.request_reset("sample-01@example.com")
    mail = page.get_by_role("article").filter(has_text="To sample-01@example.com")
    with page.expect_navigation():
        mail.get_by_role("link", name="View as HTML").click()

    assert page.get_by_role("img", name="Sparekey").evaluate("logo => logo.naturalWidth") == 240
    press(page, "Choose a new password")
    expect(page.get_by_label("Account")).to_have_value("sample-01")
    assert strayed == []


def test_the_inbox_answers_only_under_a_loopback_name(demo, service):
    assert demo.http.get("/demo/inbox", headers={"Host": "elsewhere.example"}).status_code == 403
    assert service.http.get("/demo/inbox").status_code == 404
