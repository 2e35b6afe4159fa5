"""What the tests of the public pages do in a browser."""

from playwright.sync_api import expect

from tests.rig.accessibility import violations
from tests.rig.service import NEW_PASSWORD, PASSWORD

expect.set_options(timeout=30_000)


def press(page, name):
    """A button or a link, and waits for the page that it leads to."""
    target = page.get_by_role("button", name=name, exact=True).or_(
        page.get_by_role("link", name=name, exact=True)
    )
    with page.expect_navigation():
        target.first.click()


def heading(page):
    return page.locator("h1").inner_text()


def sign_in(page, username, password=PASSWORD):
    page.get_by_label("Username or email address").fill(username)
    page.get_by_label("Password", exact=True).fill(password)
    press(page, "Sign in")


def type_new_password(page, password=NEW_PASSWORD, repeated=None):
    page.locator("#password").fill(password)
    page.get_by_label("Repeat the password").fill(repeated or password)


def inspect(page, title):
    """The page has this heading, fits its window, and axe finds nothing on it, light or dark."""
    assert heading(page) == title
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert violations(page) == []
    page.emulate_media(color_scheme="dark")  # which changes only colours, and axe is loaded by now
    dark = page.evaluate("axe.run({runOnly: ['color-contrast', 'link-in-text-block']})")
    assert not dark["violations"], dark["violations"]
    page.emulate_media(color_scheme="light")


def strays(page, origin):
    """A list that grows by each request to another origin, blocked resource and script error."""
    found = []
    page.on("request", lambda request: request.url.startswith(f"{origin}/") or found.append(request.url))
    page.on("console", lambda note: "Content Security Policy" in note.text and found.append(note.text))
    page.on("pageerror", lambda error: found.append(error.message))
    return found
