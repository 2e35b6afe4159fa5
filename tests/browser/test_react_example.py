"""The React example, built against a client that is generated from the running service."""

import shutil
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect

from tests.rig.browsing import inspect
from tests.rig.inbox import free_port
from tests.rig.programs import program
from tests.rig.service import NEW_PASSWORD, client
from tests.rig.waiting import wait_until

EXAMPLE = Path(__file__).parents[2] / "examples" / "react"
LEFTOVERS = shutil.ignore_patterns(
    "node_modules", "package-lock.json", "generated.ts", "dist", "sparekey-data"
)


@pytest.fixture
def site(install, inbox, tmp_path):
    """The service, and the URL of the built example. Settings not given here are the example's own."""
    npm, port = program("npm", "npm"), free_port()
    url, folder = f"http://127.0.0.1:{port}", shutil.copytree(EXAMPLE, tmp_path / "react", ignore=LEFTOVERS)

    def run(*arguments):
        done = subprocess.run([npm, *arguments], cwd=folder, text=True, capture_output=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def answers():
        with suppress(httpx.TransportError), client(url) as http:
            return http.get("/").is_success

    service = install(smtp_url=inbox.url, frontend_url=url, min_password_length=10)
    service.start("--config", folder / "sparekey.yaml")
    run("install", "--no-audit", "--no-fund", "--prefer-offline")
    run("run", "generate", "--", service.url)
    run("run", "build")
    # Not through npm, whose child would outlive it.
    preview = [folder / "node_modules/.bin/vite", "preview", "--host", "127.0.0.1", "--port", str(port)]
    with ExitStack() as running:
        running.callback(running.enter_context(subprocess.Popen(preview, cwd=folder)).terminate)
        wait_until(answers, what="the example's site")
        yield service, url


# One test, so that there is one build however the tests are spread over workers.
@pytest.mark.timeout(600)
def test_the_react_frontend_resets_by_code_and_by_link_and_knows_a_dead_link(site, inbox, new_page):
    service, url = site
    page, by_code, by_link, errors = new_page(), service.account(), service.account(), []
    page.on("pageerror", lambda error: errors.append(error.message))

    def arrives(title):
        expect(page.get_by_role("heading", level=1)).to_have_text(title)
        inspect(page, title)

    def submit(label, text, button, **options):
        page.get_by_label(label).fill(text)
        page.get_by_role("button", name=button).click(**options)

    def is_refused(why, title):
        expect(page.get_by_role("alert")).to_contain_text(why)
        arrives(title)

    def ask(address):
        page.get_by_text("I'm not a robot").click()
        expect(page.locator("input[name=altcha]")).not_to_have_value("", timeout=90_000)
        submit("Email address", address, "Send me a code")

    page.goto(url)
    arrives("Reset your password")
    ask("no address")
    is_refused("address", "Reset your password")
    ask(by_code.email)
    arrives("Check your email")
    submit("Code", "1234 5678", "Continue")
    is_refused("Invalid or expired code", "Check your email")
    submit("Code", inbox.wait_for(by_code.email).code, "Continue")
    arrives("Choose a new password")
    expect(page.get_by_label("at least 10 characters")).to_have_attribute("minlength", "10")
    submit("New password", "1234567890", "Save password")
    is_refused("common", "Choose a new password")
    submit("New password", NEW_PASSWORD, "Save password", click_count=2)
    arrives("Your password was changed")
    assert service.sign_in(by_code.username, NEW_PASSWORD).status_code == 200

    page.goto(url)
    ask(by_link.email)
    link = inbox.wait_for(by_link.email).link
    assert link.startswith(f"{url}/reset-password?token=")
    page.goto(link)
    submit("New password", NEW_PASSWORD, "Save password")
    arrives("Your password was changed")
    assert service.sign_in(by_link.username, NEW_PASSWORD).status_code == 200

    for dead in (link, f"{url}/reset-password"):
        page.goto(dead)
        arrives("This reset has expired")
        expect(page.get_by_label("New password")).to_have_count(0)

    service.stop()
    page.goto(link)
    arrives("Please try again")
    assert errors == []
