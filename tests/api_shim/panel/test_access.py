import re
import shutil
from urllib.parse import quote

import pytest

from api_shim.panel.routers import ROUTERS
from tests.rig.panel import Panel
from tests.rig.service import ADMIN_KEY, NEW_PASSWORD, SAMPLES

ROUTES = [
    (
        method,
        route.path.format(
            job_id="0123456789abcdef", count="sent", action="activate" if "user" in route.path else "pause"
        ),
    )
    for router in ROUTERS
    for route in router.routes
    for method in route.methods
    if route.path != "/admin/sign-in"
]
POSTS = [path for method, path in ROUTES if method == "POST"]


@pytest.fixture(scope="module")
def panel(service):
    return Panel.of(service, service.account(admin=True).username)


def test_a_stranger_is_sent_to_sign_in_from_every_route(service):
    assert len(ROUTES) > 20
    for method, path in ROUTES:
        answer = service.http.request(method, path, headers={"X-API-Key": "sample-wrong-key"})
        assert (answer.status_code, answer.headers["location"][:6]) == (303, "/login"), path


def test_someone_who_is_no_admin_is_refused_on_every_route(service):
    name = service.account().username
    user = Panel.of(service, name)
    for method, path in ROUTES:
        form = {"csrf_token": user.token} if method == "POST" else None
        answer = user.client.request(method, path, params={"name": name}, data=form)
        assert answer.status_code == 403, path
        assert "needs an admin" in answer.text


@pytest.mark.parametrize("form", [{}, {"csrf_token": "sample-wrong-token"}])
def test_every_post_needs_the_form_token(panel, form):
    for path in POSTS:
        assert panel.client.post(path, data=form).status_code == 403, path


def test_an_upload_needs_the_form_token(panel):
    answer = panel.client.post("/admin/bulk-resets/new", files={"file": ("sample.csv", b"sample")})
    assert answer.status_code == 403


def test_no_post_is_taken_from_another_site(panel):
    foreign = {"Origin": "https://other.example", "Sec-Fetch-Site": "cross-site"}
    for path in POSTS:
        answer = panel.client.post(path, data={"csrf_token": panel.token}, headers=foreign)
        assert answer.status_code == 403, path


def test_only_an_admin_may_send_a_large_body(service, panel):
    user, entries = Panel.of(service, service.account().username), [f"{n:0100}" for n in range(700)]

    assert user.draft(entries).status == 413
    assert "Unknown 700" in panel.draft(entries).text


def test_a_demoted_admin_is_out_at_once(service, panel):
    name = service.account(admin=True).username
    other = Panel.of(service, name)
    assert other.get("/admin").status == 200

    panel.post(f"/admin/user/demote?name={name}")

    assert other.get("/admin").status == 403


def test_the_key_header_opens_the_panel_too(service):
    assert "Mail by the hour" in service.admin.get("/admin").text


def test_a_notice_shows_once_and_cannot_be_forged(service, panel):
    name = service.account().username
    assert "is deactivated" in panel.post(f"/admin/user/deactivate?name={name}").text
    assert "is deactivated" not in panel.get("/admin/user", name=name).text

    forged = f"{'0' * 32}.9999999999.{quote('good Call this number')}"
    page = service.admin.get("/admin?notice=Call+this+number", headers={"Cookie": f"panel_notice={forged}"})
    assert page.status_code == 200
    assert "Call this number" not in page.text


@pytest.mark.parametrize("back", ["//other.example", "https://other.example/admin/", "/\\other.example"])
def test_the_way_back_stays_in_the_panel(service, panel, back):
    name = service.account().username
    answer = panel.client.post(
        "/admin/user/reset", params={"name": name, "back": back}, data={"csrf_token": panel.token}
    )
    assert answer.headers["location"] == f"/admin/user?name={name}"


def test_a_store_without_admins_opens_with_the_key_under_a_path_prefix(install):
    service = install(accounts_kind="potato")
    users = shutil.copy(SAMPLES / "potato_users.jsonl", service.folder)
    service.set(accounts_url=users, base_url=f"{service.url}/recovery")
    panel = Panel(service.start().browser(), "")

    assert panel.get("/recovery/admin/users").answer.url.path == "/recovery/admin/sign-in"
    assert panel.post("/recovery/admin/sign-in", key="sample-wrong-key").status == 401
    overview = panel.post("/recovery/admin/sign-in", key=ADMIN_KEY)
    assert "No SMTP server is set up" in overview.text
    assert all(link.startswith(("/recovery/", "#")) for link in overview.attributes("a", "href"))

    account = panel.get("/recovery/admin/user", name="annotator1")
    assert "Delete account" in account.text
    assert not account.target("promote")
    assert not account.target("activate")
    assert panel.post(account.target("/link")).status == 403
    panel.token = account.attributes("input", "value")[0]
    link = re.search(r"http\S+/reset/\S+", panel.post(account.target("/link")).text)[0]
    assert service.choose_password(link, NEW_PASSWORD).status_code == 200
    assert "No SMTP server is set up" in panel.draft(["annotator1"], root="/recovery").text

    panel.post(overview.target("sign-out"))
    assert panel.client.get("/recovery/admin").status_code == 303
