"""`sparekey attach` in this process, on a database that the test describes in SQL."""

import os
from contextlib import closing
from unittest import mock

import sqlalchemy as sa
from typer.testing import CliRunner

from sparekey import cli, settings
from sparekey.flows.reset_password import confirm_reset
from sparekey.operations.startup import open_services
from tests.rig.apps import ORIGIN, ask, mailed_token

AWKWARD = "pâte à choux 密码 ﬁn"


class Store:
    def __init__(self, folder, script, server=None, **parameters):
        """Names stand in double quotes, on MariaDB too."""
        self.folder, self.config = folder, folder / "sparekey.yaml"
        self.url = server.database() if server else f"sqlite:///{folder}/app.db"
        driven = self.url.replace("mysql:", "mysql+pymysql:").replace("postgresql:", "postgresql+psycopg:")
        self._engine = sa.create_engine(driven, poolclass=sa.NullPool)
        for statement in filter(str.strip, script.split(";\n")):
            self.sql(statement, **parameters)
        self.environ = {"SPAREKEY_DATA_DIR": str(folder / "data"), "SPAREKEY_SMTP_URL": "smtp://127.0.0.1:9"}

    def sql(self, statement, **parameters):
        with self._engine.begin() as connection:
            if self.url.startswith("mysql"):
                connection.exec_driver_sql("SET sql_mode = 'ANSI_QUOTES'")
            result = connection.execute(sa.text(statement), parameters)
            return [tuple(row) for row in result] if result.returns_rows else None

    def set(self, **chosen):
        self.environ |= {f"SPAREKEY_{name.upper()}": text for name, text in chosen.items()}

    def attach(self, *options, password=AWKWARD, url=None):
        """What it prints. It raises what would end the command."""
        arguments = ["attach", url or self.url, "--out", str(self.config), *options]
        with mock.patch.dict(os.environ, self.environ):
            done = CliRunner().invoke(
                cli.app, arguments, input=f"{password}\n" * ("--prove" in options), catch_exceptions=False
            )
        assert done.exit_code == 0, done.output
        return done.output

    @property
    def settings(self):
        return settings.load(self.config if self.config.exists() else None, self.environ)

    def opened(self):
        return closing(open_services(self.settings))

    def reset(self, password, address="ada@example.com"):
        with self.opened() as services:
            ask(services, address)
            return confirm_reset(
                services,
                ORIGIN,
                mailed_token(services, services.accounts.by_address(address)[0].username),
                password,
            )
