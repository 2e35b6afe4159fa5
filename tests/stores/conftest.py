from contextlib import ExitStack, closing

import pytest

from tests.rig.apps import ENGINES, App


@pytest.fixture(params=ENGINES)
def server(request):
    """The PostgreSQL server, or None for SQLite."""
    return request.getfixturevalue("postgres") if request.param == "postgres" else None


@pytest.fixture
def attached(tmp_path):
    """Makes an app's database and attaches to it."""
    with ExitStack() as made:

        def attach(kind, server=None, **settings):
            app = App(kind, tmp_path, server)
            return app, made.enter_context(closing(app.attach(**settings)))

        yield attach
