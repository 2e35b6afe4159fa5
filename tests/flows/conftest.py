from contextlib import closing

import pytest

from tests.rig.bench import Bench


@pytest.fixture(params=["own", "postgres", "django", "crudauth", "rpodder"])
def bench(request, tmp_path):
    if request.param == "postgres":
        chosen = {"database_url": request.getfixturevalue("postgres").database()}
    else:
        chosen = {"store": request.param}
    with closing(Bench(tmp_path, **chosen)) as made:
        yield made
