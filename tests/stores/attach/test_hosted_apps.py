"""Real Gitea, MediaWiki and pgAdmin, installed with their defaults. Their own login judges the reset."""

import pytest

from tests.rig.attaching import changing_only
from tests.rig.gitea import Gitea
from tests.rig.mediawiki import MediaWiki
from tests.rig.pgadmin import PgAdmin
from tests.rig.service import PASSWORD
from tests.rig.waiting import wait_until

NEW = "pâte à choux ｗｉｄｅ 密码 ﬁn"

pytestmark = pytest.mark.timeout(900)  # The first run installs the app.


def attached(install, inbox, app, address, *options):
    """Returns a running service that `attach` has set up with no editing, and what `attach` showed."""
    service = install(smtp_url=inbox.url)
    shown = service.cli("attach", str(app.path), "--prove", address, *options, input=PASSWORD).stdout
    return service.start("--config", "sparekey.yaml"), shown


def reset_by_mail(service, inbox, app, shown, address):
    service.request_reset(address)
    with changing_only(f"sqlite:///{app.path}", shown):
        page = service.choose_password(inbox.wait_for(address).link, NEW)
    assert page.status_code == 200, page.text
    return page


@pytest.mark.parametrize(
    ("kind", "options", "title", "ends_sessions"),
    [
        (Gitea, (), "Gitea", False),
        (Gitea, ("--kind", "custom"), "Not one that Sparekey knows", False),
        (MediaWiki, (), "MediaWiki", True),
        (MediaWiki, ("--kind", "custom"), "Not one that Sparekey knows", True),
        (PgAdmin, (), "pgAdmin", True),
    ],
    ids=["gitea", "gitea without its preset", "mediawiki", "mediawiki without its preset", "pgadmin"],
)
def test_its_login_takes_the_new_password_and_refuses_the_old(
    tmp_path, install, inbox, kind, options, title, ends_sessions
):
    first, second = (f"{name}-{kind.__name__.lower()}{len(options)}@example.com" for name in ("ada", "bob"))
    with kind(tmp_path) as app:
        ada, bob = app.add("ada", first, PASSWORD), app.add("bob", second, PASSWORD)
        session, other = app.sign_in(ada, PASSWORD), app.sign_in(bob, PASSWORD)
        app.try_wrong_passwords(ada)
        assert kind is not PgAdmin or not app.sign_in(ada, PASSWORD)  # Only pgAdmin locks by default.
        service, shown = attached(install, inbox, app, first, *options)

        page = reset_by_mail(service, inbox, app, shown, first)

        assert title in shown
        assert ("signed out everywhere" in page.text) == (kind is PgAdmin)
        assert (app.is_signed_in(session), app.is_signed_in(other)) == (not ends_sessions, True)
        assert (bool(app.sign_in(ada, NEW)), bool(app.sign_in(ada, PASSWORD))) == (True, False)

        job = service.admin.post("/api/admin/bulk-resets", json={"accounts": [second], "force": True}).json()
        inbox.wait_for(second)
        assert not app.sign_in(bob, PASSWORD)
        service.admin.post(f"/api/admin/bulk-resets/{job['id']}/undo")
        wait_until(
            lambda: service.admin.get(f"/api/admin/bulk-resets/{job['id']}").json()["state"] == "undone"
        )
        assert app.sign_in(bob, PASSWORD)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [("bcrypt", ()), ("bcrypt", ("--kind", "custom")), ("argon2", ("--kind", "custom")), ("scrypt", ())],
    ids=["bcrypt", "bcrypt without the preset", "argon2 without the preset", "scrypt"],
)
def test_gitea_takes_it_for_a_row_that_is_still_on_its_former_algorithm(
    tmp_path, install, inbox, algorithm, options
):
    first, second = (f"{name}-{algorithm}{len(options)}@example.com" for name in ("ada", "bob"))
    with Gitea(tmp_path) as app:
        ada = app.add("ada", first, PASSWORD)
        app.restart(algorithm)
        app.add("bob", second, PASSWORD)
        service, shown = attached(install, inbox, app, second, *options)

        reset_by_mail(service, inbox, app, shown, first)

        assert (bool(app.sign_in(ada, NEW)), bool(app.sign_in(ada, PASSWORD))) == (True, False)
