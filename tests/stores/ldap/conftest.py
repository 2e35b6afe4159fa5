"""Most tests share one server of each kind, and keep apart by making their own people."""

from contextlib import ExitStack, closing

import pytest

from sparekey.settings import Settings
from sparekey.stores.protocol import StoreOptions
from sparekey.stores.registry import open_store
from tests.rig.ds389 import Ds389
from tests.rig.samba import Samba
from tests.rig.slapd import Slapd


@pytest.fixture(scope="session")
def slapd():
    with Slapd() as running:
        yield running


@pytest.fixture(scope="session")
def samba():
    with Samba() as running:
        yield running


@pytest.fixture(scope="session")
def ds389():
    with Ds389() as running:
        yield running


@pytest.fixture(params=["slapd", "samba", "ds389"])
def directory(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def own():
    """Starts a directory of the test's own."""
    with ExitStack() as running:
        yield running.enter_context


@pytest.fixture
def store_of(own):
    """Opens the store of a directory, with these settings changed."""

    def open_one(directory, **changed):
        settings = Settings.model_validate(directory.settings(**changed))
        return own(closing(open_store(StoreOptions(settings))))

    return open_one
