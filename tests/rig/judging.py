"""Takes a real app from `sparekey attach URL` to a reset by mail, and lets the app's own login judge it."""

import secrets

from sparekey.flows.admin_resets import make_link
from sparekey.flows.reset_password import confirm_reset
from tests.rig.apps import ORIGIN
from tests.rig.attaching import Store
from tests.rig.service import PASSWORD

NEW = 'pâte à "choux" ｗｉｄｅ 密码 {id} &=%2F\\'


def new_account(app):
    """Makes an account whose password is PASSWORD. Returns its name in the app, and its address."""
    name = f"sample{secrets.token_hex(4)}"
    return app.add(name, f"{name}@example.com", PASSWORD), f"{name}@example.com"


def credentials(app, *, by_token):
    """Returns the settings by which Sparekey calls the app as its admin."""
    if by_token:
        return {"accounts_token": app.token}
    return {"accounts_user": app.admin, "accounts_password": app.admin_password}


def reset(services, name, password=NEW):
    """Resets a password in this process by an admin's link, and returns the outcome."""
    return confirm_reset(services, ORIGIN, make_link(services, ORIGIN, name).token, password)


def judge(app, service, inbox, *, title, ends_sessions, has_addresses=True):
    """Fails unless a reset and a forced reset work in the running app, and change nothing else."""
    (ada, to_ada), (bob, to_bob) = new_account(app), new_account(app)
    session, other = app.sign_in(ada, PASSWORD), app.sign_in(bob, PASSWORD)
    before, count_sessions = app.stored(ada), getattr(app, "sessions", None)
    service.set(accounts_token=app.token)

    wrong = service.cli("attach", app.url, "--prove", ada, input="not-the-password", check=False)
    shown = service.cli("attach", app.url, "--prove", ada, input=PASSWORD).stdout

    assert "says that it is wrong" in wrong.stderr
    assert (title in shown, "Warning" in shown) == (True, False), shown
    assert app.token not in shown + (service.folder / "sparekey.yaml").read_text()
    assert not count_sessions or count_sessions(ada) == 1
    if not has_addresses:
        (service.folder / "addresses.csv").write_text(f"username,email\n{ada},{to_ada}\n{bob},{to_bob}\n")
        service.cli("addresses", "import", "addresses.csv", "--config", "sparekey.yaml")

    service.start("--config", "sparekey.yaml").request_reset(to_ada)
    link = inbox.wait_for(to_ada).link
    assert app.is_signed_in(session)  # An app may keep a token in memory while it is in use.
    page = service.choose_password(link, NEW)

    assert page.status_code == 200, page.text
    assert ends_sessions or "signed out everywhere" not in page.text
    assert (app.is_signed_in(session), app.is_signed_in(other)) == (not ends_sessions, True)
    assert not count_sessions or count_sessions(ada) == (0 if ends_sessions else 1)
    assert (bool(app.sign_in(ada, NEW)), bool(app.sign_in(ada, PASSWORD))) == (True, False)
    assert app.stored(ada) == before

    job = service.admin.post("/api/admin/bulk-resets", json={"accounts": [bob], "force": True})
    assert job.is_success, job.text
    link = inbox.wait_for(to_bob).link

    assert (bool(app.sign_in(bob, PASSWORD)), app.is_signed_in(other)) == (False, not ends_sessions)
    assert service.choose_password(link, NEW).status_code == 200
    assert app.sign_in(bob, NEW)
    assert not any(secret in service.output for secret in (app.token, "choux"))


def judge_on_its_database(app, folder, *, title, ends_sessions):
    """Fails unless the running app takes a password that Sparekey has written to its database."""
    name, _ = new_account(app)
    session, store = app.sign_in(name, PASSWORD), Store(folder, "")

    shown = store.attach("--prove", name, password=PASSWORD, url=app.database)
    store.reset_by_an_admins_link(name, NEW)

    assert title in shown
    assert app.is_signed_in(session) == (not ends_sessions)
    assert (bool(app.sign_in(name, NEW)), bool(app.sign_in(name, PASSWORD))) == (True, False)
