from contextlib import ExitStack

import pytest
from playwright.sync_api import sync_playwright

from tests.rig.programs import missing, working

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


# Not for the whole session: while Playwright runs, no other test can start an event loop.
@pytest.fixture(scope="module")
def chromium():
    path = working(*_NAMES) or missing("Chromium", "chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture
def new_page(chromium):
    """Opens a page in a fresh profile. Takes the options of Playwright's new_context."""
    with ExitStack() as opened:
        yield lambda **options: opened.enter_context(chromium.new_context(**options)).new_page()
