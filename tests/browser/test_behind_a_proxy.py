from contextlib import closing

import pytest

from tests.rig.browsing import heading, inspect, press, sign_in, strays, type_new_password
from tests.rig.logo import png
from tests.rig.proxy import Proxy
from tests.rig.service import NEW_PASSWORD, Service, client

pytestmark = pytest.mark.slow

NAME = "Tom & Jerry's <b>"


@pytest.fixture(scope="module")
def proxy():
    with Proxy("/my/account") as running:
        yield running


@pytest.fixture(scope="module")
def branded(tmp_path_factory, proxy, inbox):
    folder = tmp_path_factory.mktemp("branded")
    (folder / "logo.png").write_bytes(png(900, 72))
    brand = {
        "site_name": NAME,
        "logo": folder / "logo.png",
        "brand_color": "#fd0",
        "support_address": "help@example.com",
    }
    with closing(Service(folder, base_url=proxy.url, smtp_url=inbox.url, language="fr", **brand)) as service:
        proxy.upstream_port = service.port
        yield service.start()


@pytest.mark.parametrize("strips", [True, False], ids=["stripping the prefix", "passing it on"])
def test_the_whole_journey_stays_under_the_prefix(branded, proxy, inbox, new_page, strips):
    proxy.strips, page, person = strips, new_page(locale="en"), branded.account()
    strayed = strays(page, proxy.url)

    page.goto(f"{proxy.url}/")
    press(page, "Forgot password?")
    page.get_by_label("Username or email address").fill(person.email)
    press(page, "Send me a link")
    page.goto(inbox.wait_for(person.email).link)
    type_new_password(page)
    press(page, "Save password")
    press(page, "Sign in")
    sign_in(page, person.username, NEW_PASSWORD)
    assert page.url == f"{proxy.url}/settings"
    assert page.get_by_role("img", name=NAME).evaluate("logo => logo.naturalWidth") == 900
    press(page, "Sign out")

    assert heading(page) == "Sign in"
    assert strayed == proxy.missed == []
    with client(proxy.origin) as http:
        assert http.get(proxy.prefix).headers["location"] == f"{proxy.prefix}/login?next=/"
        assert http.get(f"{proxy.url}/openapi.json").json()["servers"] == [{"url": proxy.url}]


def test_pages_wear_the_brand_and_stay_legible(branded, proxy, new_page):
    page = new_page(locale="en", viewport={"width": 320, "height": 640})
    page.goto(f"{proxy.url}/login")
    colours = "button => [getComputedStyle(button).backgroundColor, getComputedStyle(button).color]"

    assert page.title() == f"Sign in · {NAME}"
    assert page.get_by_role("button", name="Sign in").evaluate(colours) == [
        "rgb(255, 221, 0)",
        "rgb(0, 0, 0)",
    ]
    assert page.get_by_role("link", name="Questions?").get_attribute("href") == "mailto:help@example.com"
    assert 'fill="#fd0"' in branded.http.get("/static/key.svg").text
    inspect(page, "Sign in")


def test_mail_wears_the_brand_and_carries_its_logo(branded, inbox):
    branded.request_reset((person := branded.account()).email)
    mail = inbox.wait_for(person.email)
    (logo,) = (part for part in mail.message.walk() if part.get_content_type() == "image/png")

    assert mail.message["From"].addresses[0].display_name == NAME
    assert mail.message["Reply-To"] == "help@example.com"
    assert logo.get_content() == png(900, 72)
    assert f'src="cid:{logo["Content-ID"].strip("<>")}"' in mail.html
    assert "background:#fd0" in mail.html
    assert NAME in mail.text
    assert "<b>" not in mail.html


def test_the_language_setting_is_the_last_resort(branded, inbox):
    branded.request_reset((person := branded.account()).email)

    assert "Réinitialisez votre mot de passe" in inbox.wait_for(person.email).subject
    assert "Se connecter" in branded.http.get("/login", headers={"Accept-Language": "nl"}).text


def test_closed_registration_is_neither_offered_nor_served(branded):
    assert "/sign-up" not in branded.http.get("/login").text
    assert branded.http.get("/sign-up").status_code == 403
