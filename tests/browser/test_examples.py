"""Each example runs from a copy in which only the ports differ."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect

from tests.rig.browsing import press, type_new_password
from tests.rig.inbox import free_port
from tests.rig.service import NEW_PASSWORD, PASSWORD, Service, client
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"


class Example:
    def __init__(self, name, folder, running):
        self.service, self._running, self.port = Service(folder / name), running, free_port()
        running.callback(self.service.close)
        self.folder, self.url = self.service.folder, f"http://127.0.0.1:{self.port}"
        leftovers = shutil.ignore_patterns("sparekey-data", "site.db*", "__pycache__", "react")
        shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True, ignore=leftovers)
        ports = {":8000": f":{self.service.port}", ":3000": f":{self.port}", "1025": str(free_port())}
        for path in (path for path in folder.rglob("*") if path.is_file()):
            text = path.read_text()
            for usual, free in ports.items():
                text = text.replace(usual, free)
            path.write_text(text)
        self._mail = self._spawn("../print_mail.py")

    def run(self, *arguments, **env):
        subprocess.run([sys.executable, *arguments], cwd=self.folder, env=os.environ | env, check=True)

    def start(self, *arguments):
        self._spawn(*arguments)
        self.service.start("--config", "sparekey.yaml")

        def answers():
            with suppress(httpx.TransportError), client(self.url) as http:
                return http.get("/").is_success

        wait_until(answers, what="the example's site")

    def link(self, start):
        def printed():
            return next(
                (line for line in self._mail.read_text().splitlines() if line.startswith(start)), None
            )

        return wait_until(printed, what=f"a link to {start}")

    def _spawn(self, *arguments):
        log = self.folder / f"{Path(arguments[0]).stem}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, *arguments], cwd=self.folder, stdout=output, stderr=output
            )
        self._running.callback(process.wait)
        self._running.callback(process.terminate)
        return log


@pytest.fixture(scope="module")
def frontend(tmp_path_factory):
    with ExitStack() as running:
        example = Example("plain-html", tmp_path_factory.mktemp("example"), running)
        example.start("-m", "http.server", str(example.port), "--bind", "127.0.0.1")
        yield example


@pytest.fixture
def django_site(tmp_path):
    with ExitStack() as running:
        example = Example("django-site", tmp_path, running)
        example.run("manage.py", "migrate")
        user = ["--username", "sample", "--email", "sample@example.com", "--noinput"]
        example.run("manage.py", "createsuperuser", *user, DJANGO_SUPERUSER_PASSWORD=PASSWORD)
        example.start("manage.py", "runserver", str(example.port), "--noreload")
        yield example


def test_the_plain_frontend_signs_up_activates_and_resets(frontend, new_page):
    page = new_page()

    def submit(button, answer, **fields):
        for label, text in fields.items():
            page.get_by_label(label.replace("_", " ")).fill(text)
        page.get_by_role("button", name=button).click()
        expect(page.get_by_role("status")).to_contain_text(answer)

    page.goto(frontend.url)
    submit("Sign up", "check your inbox", username="sample", email="sample@example.com", password=PASSWORD)
    page.goto(frontend.link(f"{frontend.url}/verify-email?token="))
    submit("Activate", "Verified successfully.", password=PASSWORD)
    page.goto(frontend.url)
    submit("Send me a link", "If an account exists", your_address="sample@example.com")
    page.goto(frontend.link(f"{frontend.url}/reset-password?token="))
    submit("Save", "at least 8 characters", new_password="short")
    submit("Save", "Password reset successfully.", new_password=NEW_PASSWORD)
    submit("Save", "Invalid or expired token", new_password=NEW_PASSWORD)

    assert frontend.service.sign_in("sample", NEW_PASSWORD).status_code == 200


def test_the_frontends_origin_can_hold_a_cookie_session(frontend, new_page):
    page, person = new_page(), frontend.service.account()
    page.goto(frontend.url)

    statuses = page.evaluate(
        """async ([api, username, password]) => {
            const call = (path, options) => fetch(api + path, { credentials: "include", ...options });
            const body = new URLSearchParams({ username, password });
            const login = await call("/login", { method: "POST", body });
            const headers = { "X-CSRF-Token": (await login.json()).csrf_token };
            const before = await call("/me"), logout = await call("/logout", { method: "POST", headers });
            return [before.status, logout.status, (await call("/me")).status];
        }""",
        [frontend.service.url, person.username, PASSWORD],
    )

    assert statuses == [200, 200, 401]


def test_cors_allows_no_other_origin(frontend, service):
    def allowed(by, origin):
        asking = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        return by.http.options("/password/reset-request", headers=asking).headers.get(
            "access-control-allow-origin"
        )

    assert allowed(frontend.service, frontend.url) == frontend.url
    assert allowed(frontend.service, "https://elsewhere.example") is None
    assert allowed(service, frontend.url) is None


def test_the_django_site_signs_out_and_takes_the_new_password(django_site, new_page):
    page = new_page()

    def sign_in(password):
        page.goto(django_site.url)
        page.get_by_label("Username").fill("sample")
        page.get_by_label("Password").fill(password)
        press(page, "Sign in")
        return "Signed in as sample." in page.content()

    assert sign_in(PASSWORD)
    press(page, "Forgot password?")
    page.get_by_label("Username or email address").fill("sample@example.com")
    press(page, "Send me a link")
    page.goto(django_site.link(f"{django_site.service.url}/reset/"))
    type_new_password(page)
    press(page, "Save password")

    assert not sign_in(PASSWORD)
    assert sign_in(NEW_PASSWORD)
