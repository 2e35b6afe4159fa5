"""`sparekey attach https://APP`."""

import os
import re
import ssl
from contextlib import closing
from pathlib import Path
from unittest import mock

import pytest
import trustme
import yaml
from typer.testing import CliRunner

from sparekey import cli, settings
from sparekey.core.errors import Problem
from sparekey.operations.startup import open_services
from sparekey.stores import presets
from sparekey.stores.api.address import Address
from sparekey.stores.protocol import NewPassword, Reason
from tests.rig.sample_api import ADMIN, ADMIN_PASSWORD, TOKEN, SampleApi
from tests.rig.service import NEW_PASSWORD, PASSWORD

pytestmark = pytest.mark.slow


@pytest.fixture
def attach(tmp_path):
    """Runs the command, and returns what it prints. Further keywords are settings."""

    def run(url, *options, preset=None, typed=PASSWORD, **chosen):
        if preset:
            (tmp_path / "own.yaml").write_text(yaml.safe_dump(preset))
            options += ("--preset", str(tmp_path / "own.yaml"))
        given = {"accounts_token": TOKEN} | chosen
        with mock.patch.dict(
            os.environ, {f"SPAREKEY_{name.upper()}": str(text) for name, text in given.items()}
        ):
            arguments = ["attach", url, "--out", str(tmp_path / "sparekey.yaml"), "--yes", *options]
            return CliRunner().invoke(cli.app, arguments, input=f"{typed}\n", catch_exceptions=False).output

    return run


@pytest.fixture
def ship(monkeypatch):
    """Adds a preset to those that ship."""
    added, names, shipped = {}, presets.names, presets._shipped
    monkeypatch.setattr(presets, "names", lambda: [*names(), *added])
    monkeypatch.setattr(presets, "_shipped", lambda kind: added.get(kind) or shipped(kind))
    return added.__setitem__


def opened(folder):
    """Sparekey, by the config that `attach` has written."""
    environ = {"SPAREKEY_ACCOUNTS_TOKEN": TOKEN, "SPAREKEY_DATA_DIR": str(folder / "data")}
    return closing(open_services(settings.load(folder / "sparekey.yaml", environ)))


def secrets_sent(app):
    return [call for call in app.calls if TOKEN in str(call) or "authorization" in call.headers]


def test_an_app_is_recognised_in_public_proved_and_left_as_it_was(app, attach, ship, tmp_path):
    ship("sample", app.preset())

    shown = attach(app.url + "/", "--prove", "ADA")

    assert "'ada' signed in with that password" in shown
    assert "3 (3 with an address, 1 with an admin's rights)" in shown
    assert "PUT /users/{id}" in shown
    assert "Set SPAREKEY_ACCOUNTS_TOKEN" in shown
    kinds = [call.kind for call in app.calls]
    assert kinds.index("about") < app.calls.index(secrets_sent(app)[0])
    assert ({"set", "sign_out"} & set(kinds), app.sessions) == (set(), {})
    assert TOKEN not in shown + (tmp_path / "sparekey.yaml").read_text()
    with opened(tmp_path) as services:
        assert (services.accounts.name, services.accounts.count()) == ("sample", 3)


@pytest.mark.parametrize("options", [(), ("--kind", "sample")])
@pytest.mark.parametrize(
    "answer", [(404, {}), (200, {}), (200, b"<html>Hello</html>"), (200, b"OK")], ids=str
)
def test_no_secret_goes_to_an_app_that_is_not_recognised(app, attach, ship, tmp_path, options, answer):
    ship("sample", app.preset())
    app.fault = lambda call: answer

    with pytest.raises(Problem, match="so no secret was sent"):
        attach(app.url, *options)

    assert (secrets_sent(app), (tmp_path / "sparekey.yaml").exists()) == ([], False)


def test_a_firewall_that_hangs_up_on_other_apps_paths_does_not_hide_the_app(app, attach, ship):
    def hang_up(call):
        if call.path.startswith("/api"):
            raise ConnectionError

    ship("sample", app.preset())
    app.fault = hang_up

    assert "Sample App, by its API" in attach(app.url)


def test_an_app_that_is_down_is_not_called_unknown(attach):
    with SampleApi() as app:
        pass

    with pytest.raises(Problem, match="gave no answer"):
        attach(app.url)


def test_an_app_that_fits_two_presets_needs_a_kind(app, attach, ship):
    ship("sample", app.preset()), ship("fork", app.preset())

    with pytest.raises(Problem, match=r"sample, fork\. Say which with --kind"):
        attach(app.url)

    assert "Wrote" in attach(app.url, "--kind", "Fork")


def test_an_own_preset_changes_single_keys_of_a_shipped_one_and_outlasts_another_attach(app, attach, ship):
    ship("sample", app.preset())

    assert "API keys" in attach(app.url, preset={"api": {"remains": ["api_keys"]}})
    assert "API keys" in attach(app.url)


def test_a_preset_in_yaml_keeps_its_numbers_all_the_way_to_the_app(app, attach, tmp_path):
    about = {"request": "POST /about", "json": {"number": 2, "text": "2"}, "ok": 200, "as": "about"}
    attach(app.url, preset=app.preset(recognised_by=about))

    with opened(tmp_path) as services:
        services.accounts.count()

    assert {call.body for call in app.calls if call.kind == "about"} == {b'{"number": 2, "text": "2"}'}


def test_the_manuals_sample_preset_resets_a_password(attach, tmp_path):
    manual = (Path(__file__).parents[3] / "docs/api-presets.md").read_text()
    (own := tmp_path / "sample.yaml").write_text(re.search(r"```yaml\n(.*?)```", manual, re.S)[1])
    with SampleApi("page") as app:
        app.add("sample")
        attach(app.url, "--preset", str(own), "--prove", "sample")
        with opened(tmp_path) as services:
            store = services.accounts
            store.set_password(store.by_name("sample"), NewPassword(NEW_PASSWORD), Reason.RESET)

        assert (app.password_of("sample"), app.sessions) == (NEW_PASSWORD, {})


def test_an_admin_signs_in_by_name_and_out_again(app, attach, tmp_path):
    shown = attach(app.url, "--user", ADMIN, preset=app.preset(), accounts_password=ADMIN_PASSWORD)

    assert f"'{ADMIN}' is the admin as whom Sparekey calls the app" in shown
    assert "Set SPAREKEY_ACCOUNTS_PASSWORD" in shown
    assert (app.sessions, ADMIN_PASSWORD in (tmp_path / "sparekey.yaml").read_text()) == ({}, False)


@pytest.mark.parametrize(
    ("options", "chosen", "fault"),
    [
        ((), {"accounts_token": ""}, "needs an admin's token in SPAREKEY_ACCOUNTS_TOKEN, or an admin's name"),
        ((), {"accounts_token": "outdated"}, "does not take ACCOUNTS_TOKEN"),
        ((), {"accounts_token": "two\nlines"}, "cannot hold a control character"),
        (("--user", ADMIN), {}, "SPAREKEY_ACCOUNTS_PASSWORD"),
        (("--user", ADMIN), {"accounts_password": "outdated"}, "Wrong name or password. Check ACCOUNTS_USER"),
        (("--prove", "ada"), {"typed": "not-hers"}, "the app says that it is wrong"),
        (("--prove", "nobody"), {}, "Expected one account named 'nobody'; found 0"),
    ],
)
def test_what_is_wrong_is_named_and_nothing_is_written(app, attach, tmp_path, options, chosen, fault):
    with pytest.raises(Problem, match=fault):
        attach(app.url, *options, preset=app.preset(), **chosen)

    assert not (tmp_path / "sparekey.yaml").exists()


@pytest.mark.parametrize(
    "url", ["http://ada:hunter2@127.0.0.1", "http://127.0.0.1/?key=hunter2", "http://[", "http://"]
)
def test_a_malformed_url_is_refused_without_repeating_it(attach, url):
    with pytest.raises(Problem, match="URL") as refused:
        attach(url)

    assert "hunter2" not in str(refused.value)


def test_a_certificate_is_trusted_only_by_its_ca(attach, tmp_path):
    ca, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    ca.issue_cert("127.0.0.1").configure_cert(tls)
    ca.cert_pem.write_to_path(pem := tmp_path / "ca.pem")
    with SampleApi(tls=tls) as app:
        with pytest.raises(Problem, match=r"not trusted .* set SPAREKEY_ACCOUNTS_CA_FILE"):
            attach(app.url, preset=app.preset())
        attach(app.url, preset=app.preset(), accounts_ca_file=pem)

    assert f"accounts_ca_file: {pem}" in (tmp_path / "sparekey.yaml").read_text()


def test_only_plain_http_beyond_loopback_is_warned_of():
    urls = ["http://app.invalid:3000", "https://app.invalid", "http://localhost", "http://[::1]:80"]

    assert [url for url in urls if Address(url, {}).warning] == urls[:1]
