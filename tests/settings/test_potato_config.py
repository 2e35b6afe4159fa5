"""The keys of Potato's config that count."""

from pathlib import Path

import pytest

from sparekey.core.errors import Problem
from sparekey.settings import load


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("project/task").mkdir(parents=True)

    def read(config, **environ):
        (path := Path("project/config.yaml")).write_text(f"annotation_task_name: Sample task\n{config}")
        return load(path, environ)

    return read


@pytest.mark.parametrize(
    ("section", "store"),
    [
        ("", None),
        ("{method: in_memory}", None),
        ("{method: oauth}", None),
        ("{user_config_path: users.jsonl}", "users.jsonl"),
        ("{method: clerk, user_config_path: users.jsonl}", "users.jsonl"),
        ("{method: database}", "sqlite:///potato_users.db"),
        ("{method: database, database_url: 'sqlite:////srv/users.db'}", "sqlite:////srv/users.db"),
        ("{method: database, database_url: 'postgresql://localhost/app'}", "postgresql://localhost/app"),
    ],
)
def test_the_authentication_section_names_the_store(read, section, store):
    chosen = read(f"authentication: {section}")

    assert (chosen.accounts_url, chosen.accounts_kind) == (store, store and "potato")


def test_potatos_variable_gives_way_to_its_config(read):
    environ = {"POTATO_DB_CONNECTION": "sqlite:///variable.db"}
    written = "authentication: {method: database, database_url: 'sqlite:///written.db'}"

    assert read("authentication: {method: database}", **environ).accounts_url == "sqlite:///variable.db"
    assert read(written, **environ).accounts_url == "sqlite:///written.db"


@pytest.mark.parametrize(
    ("section", "scheme"),
    [
        ("{user_config_path: users}", ""),
        ("{method: database, database_url: 'sqlite:///users'}", "sqlite:///"),
    ],
)
def test_a_store_is_looked_for_here_and_then_where_potato_runs(read, section, scheme):
    config = f"task_dir: task\nauthentication: {section}"

    Path("project/task/users").touch()
    assert read(config).accounts_url == f"{scheme}project/task/users"
    Path("users").touch()
    assert read(config).accounts_url == f"{scheme}users"


def test_a_key_that_names_an_unset_variable_is_no_key(read, caplog):
    assert read("admin_api_key: ${SAMPLE_KEY}", SAMPLE_KEY="filled-in").admin_api_key == "filled-in"
    assert read("admin_api_key: ${SAMPLE_KEY}").admin_api_key is None
    assert "SAMPLE_KEY is not set" in caplog.text


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (
            "authentication: {method: database, user_config_path: users.jsonl}",
            "database and user_config_path are mutually exclusive",
        ),
        (
            "authentication: {method: database, database_url: 'mysql://app:secret@localhost/app'}",
            r"database_url must start with 'sqlite:///' or 'postgresql://'\.$",
        ),
        ("authentication: {method: ldap}", "method must be one of: in_memory, database.*Got: 'ldap'"),
        ("authentication: database", "authentication must be a dictionary"),
        ("require_password: perhaps", "require_password must be true or false"),
    ],
)
def test_a_wrong_key_is_named(read, config, message):
    with pytest.raises(Problem, match=f"^project/config.yaml: .*{message}"):
        read(config)
