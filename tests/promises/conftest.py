"""A promise holds on every family of routes, for our own accounts and for an app's."""

from contextlib import closing

import pytest

from tests.rig.bench import app_store
from tests.rig.families import FAMILIES
from tests.rig.service import Service

LONG_BASE_URL = "http://accounts.sample.example/" + "a-long-path/" * 9 + "to-sparekey"


@pytest.fixture(scope="session")
def attached(tmp_path_factory, inbox):
    """Beside an rpodder, under a long public address, 14 hours east of UTC. Its links lead nowhere."""
    folder = tmp_path_factory.mktemp("attached")
    chosen = {"smtp_url": inbox.url, "registration": "invite", "base_url": LONG_BASE_URL}
    with closing(Service(folder, **chosen, **app_store(folder, "rpodder"))) as service:
        service.env["TZ"] = "LINT-14"
        yield service.start()
        assert "Traceback" not in service.output


@pytest.fixture(params=["service", "attached"], ids=["own", "attached"])
def site(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=FAMILIES, ids=lambda family: family.name)
def family(request):
    return request.param
