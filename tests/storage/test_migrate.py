"""The schema, and what stops a part from starting on it."""

import multiprocessing
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from sparekey.core.errors import Problem
from sparekey.storage import Database, migrate, schema
from tests.rig.apps import ENGINES, App
from tests.rig.inbox import free_port


@pytest.fixture(params=ENGINES)
def new_url(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres").database
    names = iter(range(10))
    return lambda: f"sqlite:///{tmp_path}/{next(names)}.db"


def shape(db):
    with db.read() as connection:
        found = sa.inspect(connection)
        return {
            table: (
                [(c["name"], str(c["type"]), c["nullable"], c["default"]) for c in found.get_columns(table)],
                found.get_pk_constraint(table),
                sorted(str(unique["column_names"]) for unique in found.get_unique_constraints(table)),
                [
                    (i["name"], i["column_names"], [*map(str, i.get("dialect_options", {}).values())])
                    for i in found.get_indexes(table)
                ],
            )
            for table in schema.metadata.tables
        }


def test_the_migrations_build_the_tables_that_the_code_expects(new_url):
    with closing(Database(new_url())) as migrated, closing(Database(new_url())) as declared:
        assert [migrate.migrate(migrated), migrate.migrate(migrated)] == [True, False]
        schema.metadata.create_all(declared.engine)

        assert shape(migrated) == shape(declared)
        with migrated.read() as connection:
            context = MigrationContext.configure(connection, opts={"version_table": migrate.VERSION_TABLE})
            assert compare_metadata(context, schema.metadata) == []


def test_of_many_migrations_at_once_one_does_the_work(new_url):
    url, forking = new_url(), multiprocessing.get_context("fork")
    together, results = forking.Barrier(8), forking.Queue()

    def run():
        together.wait(60)
        results.put(migrate.migrate(Database(url)))

    processes = [forking.Process(target=run) for _ in range(8)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(60)

    assert [process.exitcode for process in processes] == [0] * 8
    assert sum(results.get() for _ in processes) == 1


def test_a_database_with_anothers_tables_is_left_as_it_was(tmp_path):
    app = App("rpodder", tmp_path)
    app.sql("PRAGMA journal_mode = DELETE")
    before = app.snapshot()

    with closing(Database(app.url)) as db, pytest.raises(Problem, match="`sessions` that is not Sparekey's"):
        migrate.migrate(db)

    assert not app.changes_since(before)


@pytest.mark.parametrize("command", [["api", "--port", "0"], ["worker"], ["migrate"]], ids=lambda c: c[0])
def test_a_part_refuses_a_broker_without_a_key_and_a_newer_schema(install, postgres, command):
    url = postgres.database()
    with closing(Database(url)) as db:
        migrate.migrate(db)
        db.run(sa.text(f"UPDATE {migrate.VERSION_TABLE} SET version_num = '9999'"))
    service = install(
        database_url=url, broker_url=f"redis://127.0.0.1:{free_port()}", base_url="https://a.example"
    )

    without_key = service.cli(*command, check=False)
    service.set(secret_key="sample-secret-key-0123456789")
    too_new = service.cli(*command, check=False)

    assert without_key.returncode == too_new.returncode == 1
    assert "SPAREKEY_SECRET_KEY" in without_key.stderr
    assert "is version 9999, newer than" in too_new.stderr
    assert len(without_key.stderr.splitlines()) == len(too_new.stderr.splitlines()) == 1
