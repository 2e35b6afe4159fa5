from contextlib import ExitStack, closing

import pytest

from sparekey.stores import pacing
from tests.rig.apps import services_in
from tests.rig.sample_api import SampleApi


@pytest.fixture
def app():
    """The sample app, with the accounts `ada` and `bob` beside its admin."""
    with SampleApi() as running:
        running.add("ada", theme="dark", quota=5)
        running.add("bob")
        yield running


@pytest.fixture
def connect(tmp_path):
    """Opens Sparekey on an app, as one more process would. Keywords replace keys of the preset."""
    with ExitStack() as made:
        yield lambda app, settings=(), **changes: made.enter_context(
            closing(services_in(tmp_path, **app.settings(**changes) | dict(settings)))
        )


@pytest.fixture
def waits(monkeypatch):
    """Skips the waits by which calls are paced, and lists their seconds. No allowance grows meanwhile."""

    class Clock:
        sleep, monotonic = (skipped := []).append, staticmethod(lambda: 0)

    monkeypatch.setattr(pacing, "time", Clock)
    return Clock.skipped
