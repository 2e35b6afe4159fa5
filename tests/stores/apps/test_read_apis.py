"""The API presets that were only read, against stand-ins written after the source of their apps."""

from contextlib import closing
from copy import deepcopy

import pytest

from sparekey.core.values import Refused
from sparekey.stores import presets
from tests.rig.apps import services_in
from tests.rig.attaching import Store
from tests.rig.judging import NEW, credentials, reset
from tests.rig.service import PASSWORD
from tests.stores.apps.stand_ins import APPS, Guacamole, Jellyfin, Keycloak

ADA = "ada+sample@example.com"


def opened(app, folder):
    chosen = {"accounts_url": app.url, "accounts_kind": type(app).__name__.lower()}
    return closing(services_in(folder, **chosen, **credentials(app, by_token=app.token)))


def test_each_preset_that_says_it_was_read_has_a_stand_in():
    apis = {name: presets.load(name).api for name in presets.names()}

    assert {name for name, api in apis.items() if api and api.checked == "Read"} == APPS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("kind", APPS)
def test_the_app_is_recognised_and_a_reset_changes_only_the_password(kind, tmp_path):
    with APPS[kind]() as app:
        key, store = app.add(ADA), Store(tmp_path, "")
        app.sign_in(ADA, PASSWORD)
        before = deepcopy(app.records)
        store.set(accounts_token=app.token or "", accounts_password=app.admin_password)

        options = () if app.token else ("--user", app.admin)
        shown = store.attach("--prove", ADA, *options, password=PASSWORD, url=app.url)
        with store.opened() as services:
            reset(services, ADA)
            accounts = services.accounts
            assert not accounts.check_password(accounts.by_name(ADA), PASSWORD)
            assert accounts.by_id("404") is None
            stays = "sessions" in accounts.caveats()

    assert (store.settings.accounts_kind, "Warning" in shown) == (kind, False), shown
    assert (app.passwords[key], app.records) == (NEW, before)
    assert not app.keeps_sessions or list(app.sessions.values()) == [key] * stays


@pytest.mark.parametrize(
    ("kind", "words"), [("keycloak", "Invalid password."), ("portainer", "minimum strength")]
)
def test_a_refusal_comes_in_the_apps_words(kind, words, tmp_path):
    with APPS[kind]() as app, opened(app, tmp_path) as services:
        app.add(ADA)
        refused = reset(services, ADA, "wide-river-lamp-43")

    assert isinstance(refused, Refused)
    assert words in refused.message


def test_keycloaks_one_time_password_is_no_failure(tmp_path):
    with Keycloak() as app, opened(app, tmp_path) as services:
        app.records[key := app.add(ADA)]["totp"] = True

        assert not isinstance(reset(services, ADA), Refused)
        assert not services.accounts.check_password(services.accounts.by_name(ADA), "any-password")
    assert app.passwords[key] == NEW


def test_guacamole_does_not_ask_for_yet_another_password(tmp_path):
    with Guacamole() as app, opened(app, tmp_path) as services:
        before = deepcopy(record := app.records[app.add(ADA)])
        record["attributes"]["expired"] = "true"

        reset(services, ADA)

    assert record == before


def test_a_reset_lifts_jellyfins_lock_for_wrong_passwords_but_not_an_admins_ban(tmp_path):
    with Jellyfin() as app, opened(app, tmp_path) as services:
        before = deepcopy(locked := app.records[app.add(ADA)])
        locked["Policy"] |= {"IsDisabled": True, "InvalidLoginAttemptCount": 3}
        for name, tries, limit in (("banned", 2, 3), ("banned, with no limit", 9, -1)):
            app.records[app.add(name)]["Policy"] |= {"IsDisabled": True, "InvalidLoginAttemptCount": tries}
            app.records[app.names[name]]["Policy"]["LoginAttemptsBeforeLockout"] = limit
            assert not services.accounts.by_name(name).active

        reset(services, ADA)

    assert locked == before
