"""`sparekey attach` in this process, on a database that the test describes in SQL."""

import os
import re
from collections import Counter
from contextlib import closing, contextmanager
from unittest import mock

import sqlalchemy as sa
from typer.testing import CliRunner

from sparekey import cli, settings
from sparekey.flows.admin_resets import make_link
from sparekey.flows.bulk import drafts, job_actions, runner
from sparekey.flows.outcomes import SignedIn
from sparekey.flows.reset_password import confirm_reset
from sparekey.flows.sign_in import sign_in
from sparekey.operations.startup import open_services
from tests.rig.apps import ORIGIN, ask, mailed_token

AWKWARD = "pâte à choux 密码 ﬁn"


class Store:
    def __init__(self, folder, script, server=None, **parameters):
        """Names stand in double quotes, on MariaDB too."""
        self.folder, self.config = folder, folder / "sparekey.yaml"
        self.url = server.database() if server else f"sqlite:///{folder}/app.db"
        self._engine = engine_for(self.url)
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

    def reset_by_an_admins_link(self, name, password):
        with self.opened() as services:
            return confirm_reset(services, ORIGIN, make_link(services, ORIGIN, name).token, password)

    def signs_in(self, name, password):
        """Whether Sparekey's own sign-in takes the password."""
        with self.opened() as services:
            return isinstance(sign_in(services, ORIGIN, name, password), SignedIn)

    def changing_only(self, shown):
        return changing_only(self.url, shown)

    @contextmanager
    def locked_out(self, *names):
        """Runs a forced reset of these accounts, yields its summary, and undoes it."""
        with self.opened() as services:
            job = drafts.draft_list(services, ORIGIN, drafts.Options(force=True), names)
            job_actions.start_job(services, ORIGIN, job.id)
            while runner.advance_all(services):
                pass
            yield services.bulk_counts.summary(services.bulk_jobs.get(job.id))
            job_actions.steer_job(services, ORIGIN, job.id, "undo")
            while runner.advance_all(services):
                pass


def engine_for(url):
    driven = url.replace("mysql:", "mysql+pymysql:").replace("postgresql:", "postgresql+psycopg:")
    return sa.create_engine(driven, poolclass=sa.NullPool)


def snapshot(url):
    """Every row of every table."""
    with (engine := engine_for(url)).connect() as connection:
        quote = engine.dialect.identifier_preparer.quote
        return {
            name: [
                dict(row._mapping) for row in connection.exec_driver_sql(f"SELECT * FROM {quote(name)}", ())
            ]
            for name in sa.inspect(connection).get_table_names()
        }


@contextmanager
def changing_only(url, shown):
    """Fails unless all that changes in the database meanwhile is what `attach` showed for one account."""
    may_set = set(re.findall(r"(?m)^  sets +`(.+?)`\.`(.+?)` to", shown))
    deletes = Counter()
    for count, table in re.findall(r"(?m)^  deletes +(\d+) rows? of `(.+?)`", shown):
        deletes[table] += int(count)
    before = snapshot(url)
    yield
    after = snapshot(url)
    assert after.keys() == before.keys()
    assert after != before
    for table, rows in before.items():
        gone, new = (
            [row for row in rows if row not in after[table]],
            [row for row in after[table] if row not in rows],
        )
        assert (table, len(gone) - len(new), len(new) <= 1) == (table, deletes[table], True)
        for row in new:
            assert any(
                {(table, name) for name in row if row[name] != old[name]} <= may_set for old in gone
            ), row
