import pytest

from tests.rig.recovery import TURNED_ON


@pytest.fixture(autouse=True)
def turned_on(bench):
    bench.restart(**TURNED_ON)


@pytest.fixture
def account(bench, turned_on):
    return bench.account()
