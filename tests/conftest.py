"""Most tests share one running service, and keep apart by making their own accounts."""

from contextlib import ExitStack, closing

import pytest

from tests.rig.inbox import Inbox
from tests.rig.mysql import MySql
from tests.rig.servers import MariaDb, Postgres, Redis
from tests.rig.service import Service

pytest_plugins = ["tests.rig.slow"]


@pytest.fixture(scope="session")
def inbox():
    with Inbox() as running:
        yield running


@pytest.fixture(scope="session")
def service(tmp_path_factory, inbox):
    with closing(
        Service(tmp_path_factory.mktemp("service"), smtp_url=inbox.url, registration="invite")
    ) as shared:
        yield shared.start()
        assert "Traceback" not in shared.output


@pytest.fixture
def install(tmp_path_factory):
    """Makes a service of the test's own, which is not yet started."""
    with ExitStack() as made:
        yield lambda **settings: made.enter_context(
            closing(Service(tmp_path_factory.mktemp("own"), **settings))
        )


@pytest.fixture
def own_inbox():
    """One that the test may stop or slow down."""
    with Inbox() as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="session")
def mariadb():
    with MariaDb() as running:
        yield running


@pytest.fixture(scope="session")
def mysql():
    with MySql() as running:
        yield running


@pytest.fixture
def redis_server(tmp_path):
    with Redis(tmp_path) as running:
        yield running
