"""No command dies of a character that its terminal cannot show."""

import json

import bcrypt
import pytest
import yaml

from tests.rig.attaching import Store

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
PRESET = {
    "title": "Zoë's 日本 app",
    "table": "users",
    "columns": {"id": "id", "username": "name", "email": "email", "password_hash": "password"},
    "hashes": [{"scheme": "bcrypt", "cost": 4}],
}
TABLES = """
CREATE TABLE users (id integer PRIMARY KEY, name text UNIQUE, email text, password text);
INSERT INTO users VALUES (1, 'sample-zoë', 'zoë@example.com', :hash)
"""


@pytest.mark.parametrize("terminal", [ASCII, {"PYTHONIOENCODING": "ascii:strict"}], ids=["C", "strict"])
def test_what_the_terminal_lacks_is_shown_as_an_escape(install, tmp_path, terminal):
    service, store = install(), Store(tmp_path, TABLES, hash=bcrypt.hashpw(b"a", bcrypt.gensalt(4)).decode())
    (service.folder / "app.yaml").write_text(yaml.safe_dump(PRESET, allow_unicode=True), "utf-8")
    service.env |= terminal

    shown = service.cli("attach", store.url, "--preset", "app.yaml", "--out", "zoë.yaml", "--yes").stdout
    service.set(config="zoë.yaml")

    assert r"Zo\xeb's \u65e5\u672c app" in shown
    assert terminal != ASCII or "--config 'zoë.yaml'" in shown
    assert "sample-zo" in service.cli("users", "list").stdout
    assert json.loads(service.cli("export").stdout)["username"] == "sample-zoë"
    assert "accounts" in service.cli("doctor", check=False).stdout


def test_a_file_name_that_the_locale_cannot_spell_gets_advice(install):
    service = install(data_dir=None)
    (service.folder / "config.yaml").write_text("sparekey: {data_dir: zoë}", "utf-8")
    service.env |= ASCII

    assert "PYTHONUTF8=1" in service.cli("migrate", "--config", "config.yaml", check=False).stderr
