"""From an app's database to a reset by mail, judged by that app's own code."""

import pytest

from tests.rig.attaching import changing_only
from tests.rig.real_apps import RealApp
from tests.rig.service import PASSWORD
from tests.rig.waiting import wait_until

NEW = "pâte à choux ｗｉｄｅ 密码 ﬁn"

# What `attach` calls it, and whether a reset ends its sessions and says so. None if it was not asked.
APPS = {
    "django": ("Django", True, True),
    "flask_appbuilder": ("Flask-AppBuilder", False, False),
    "flask_security": ("Flask-Security", True, True),
    "fastapi_users": ("fastapi-users", True, False),
    "jupyterhub": ("JupyterHub", True, False),
    "piccolo": ("Not one that Sparekey knows", None, False),
    "litestar_users": ("Not one that Sparekey knows", None, False),
}


@pytest.mark.timeout(600)  # The first one installs the apps.
@pytest.mark.parametrize("name", APPS)
def test_the_app_takes_the_new_password_and_ends_what_we_claim(name, install, inbox):
    service, (title, ends, claims) = install(smtp_url=inbox.url), APPS[name]
    ada, bob = (("ada", f"ada-{name}@example.com"), ("bob", f"bob-{name}@example.com"))
    if name == "flask_security":
        service.set(accounts_pepper="sample-pepper")
    with RealApp(name, path := service.folder / "app.db") as app:
        app.add(*ada, PASSWORD, False)
        app.add(*bob, PASSWORD, True)
        sessions, others = app.sign_in(*ada, PASSWORD), app.sign_in(*bob, PASSWORD)
        assert ends is None or all(map(app.is_signed_in, sessions))
        before = path.read_bytes()

        shown = service.cli("attach", "app.db", "--prove", ada[1], input=PASSWORD).stdout

        assert path.read_bytes() == before
        assert title in shown
        assert ("2 accounts, 1 admin" in shown) == (name != "litestar_users")
        assert "sample-pepper" not in (service.folder / "sparekey.yaml").read_text()
        service.start("--config", "sparekey.yaml")
        service.request_reset(ada[1])
        with changing_only(f"sqlite:///{path}", shown):
            page = service.choose_password(inbox.wait_for(ada[1]).link, NEW)
        assert page.status_code == 200, page.text
        assert ("signed out everywhere" in page.text) == claims
        if ends is not None:
            assert [app.is_signed_in(each) for each in sessions] == [not ends] * len(sessions)
            assert all(map(app.is_signed_in, others))
        assert app.sign_in(*ada, NEW)
        assert not app.sign_in(*ada, PASSWORD)
        assert service.sign_in(ada[1], NEW).status_code == 200

        body = {"accounts": [bob[1]], "force": True}
        job = f"/api/admin/bulk-resets/{service.admin.post('/api/admin/bulk-resets', json=body).json()['id']}"
        assert ("everywhere" in inbox.wait_for(bob[1]).text) == claims
        assert not app.sign_in(*bob, PASSWORD)
        service.admin.post(f"{job}/undo")
        wait_until(lambda: service.admin.get(job).json()["state"] == "undone")
        assert app.sign_in(*bob, PASSWORD)
