"""The app changes its tables while Sparekey runs."""

import pytest
import yaml

from sparekey.core.caveats import Caveat
from sparekey.stores.protocol import Depth
from tests.rig.attaching import Store

TABLES = """
CREATE TABLE users (
  id integer PRIMARY KEY, name varchar(40) UNIQUE, email varchar(80), password varchar(200),
  banned integer, epoch integer, nickname varchar(40)
);
CREATE TABLE logins (token varchar(40), user_id integer)
"""
PRESET = {
    "table": "users",
    "columns": {"id": "id", "username": "name", "email": "email", "password_hash": "password"},
    "hashes": [{"scheme": "bcrypt", "cost": 4}],
    "deactivated": [{"column": "banned"}],
    "sign_out": [{"delete": "logins", "join": {"logins.user_id": "id"}}, {"increment": "epoch"}],
    "remains": {"sessions": False},
}


def attached(folder, server=None):
    store = Store(folder, TABLES, server)
    chosen = {"accounts_url": store.url, "accounts_kind": "custom", "accounts_preset": PRESET}
    store.config.write_text(yaml.safe_dump({"sparekey": chosen}))
    return store


@pytest.fixture(params=["sqlite", "postgres", "mariadb"])
def server(request):
    return None if request.param == "sqlite" else request.getfixturevalue(request.param)


def test_whatever_a_reset_needs_is_named_when_it_is_gone_and_nothing_else_is(tmp_path, server):
    store = attached(tmp_path, server)
    with store.opened() as services:

        def outages():
            return [each.detail for each in services.accounts.diagnose(Depth.OUTAGE)]

        for name in ("users.email", "users.password", "users.banned", "users.epoch", "logins.user_id"):
            table, column = name.split(".")
            store.sql(f"ALTER TABLE {table} RENAME COLUMN {column} TO other")
            assert f"no longer has `{table}`.`{column}`." in outages()[0]
            store.sql(f"ALTER TABLE {table} RENAME COLUMN other TO {column}")

        store.sql("ALTER TABLE users DROP COLUMN nickname")
        assert outages() == []
        store.sql("DROP TABLE logins")
        assert "no longer has `logins`." in outages()[0]


@pytest.mark.parametrize("renamed", ["users RENAME COLUMN epoch", "logins RENAME COLUMN user_id"])
def test_a_sign_out_whose_column_is_gone_is_no_longer_claimed_after_a_restart(tmp_path, renamed):
    store = attached(tmp_path)
    with store.opened() as services:
        assert Caveat.SESSIONS not in services.accounts.caveats()

    store.sql(f"ALTER TABLE {renamed} TO other")

    with store.opened() as services:
        assert Caveat.SESSIONS in services.accounts.caveats()
        assert any("does not sign" in each.detail for each in services.accounts.diagnose(Depth.SETUP))
