import csv
import re
import secrets
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.rig import browsing
from tests.rig.accessibility import violations
from tests.rig.panel import Panel
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.waiting import wait_until

TIMEOUT_MS = 30_000  # milliseconds


@pytest.fixture(scope="module")
def admin(service):
    return service.account(admin=True)


@pytest.fixture
def open_panel(service, admin, new_page):
    def open_it(path, **options):
        page = new_page(base_url=service.url, **options)
        page.goto(path)
        page.locator("[name=username]").fill(admin.username)
        page.locator("[name=password]").fill(PASSWORD)
        page.keyboard.press("Enter")
        page.wait_for_url(service.url + path)
        return page

    return open_it


@pytest.fixture(scope="module")
def every_page(service, admin, inbox):
    """With something on each, and with a name that is too long for any column."""
    panel, mark = Panel.of(service, admin.username), secrets.token_hex(4)
    long = service.account(f"{mark}{'w' * 200}", email=f"{mark}{'w' * 50}@{'w' * 50}.example.com")
    bare = service.account(f"{mark}-bare{'w' * 100}", email=None, admin=True)
    others = [service.account(f"{mark}-off", active=False), service.account(f"{mark}-sso", password_hash="!")]
    inbox.replies[long.email] = [f"550 5.1.1 {'w' * 200}"]
    names = [person.username for person in (long, bare, *others, *service.accounts(2))]
    preview = panel.draft(names, name=f"{'w' * 100}.csv", force="on", message="w" * 300)
    job = panel.post(panel.draft(names, name=f"{'w' * 100}.csv", rate="0.01").target("/start"))
    service.http.post("/forgot-password", data={"username": bare.username})
    wait_until(lambda: "Retry failed" in panel.get(job.answer.url.path).text)
    wait_until(lambda: bare.username in panel.get("/admin/requests?page=9999").text)
    name = urlencode({"name": long.username})
    yield [
        "/admin",
        f"/admin/users?search={mark}",
        f"/admin/users?search=nobody{'w' * 100}",
        "/admin/users/invite",
        f"/admin/user?{name}",
        f"/admin/user/password?{name}",
        f"/admin/user/delete?{name}",
        "/admin/user?name=nobody",
        "/admin/requests?page=9999",
        "/admin/bulk-resets",
        "/admin/bulk-resets/new",
        preview.answer.url.path,
        job.answer.url.path,
        job.target("/cancel"),
        job.target("/undo"),
        job.target("/people/failed"),
        "/admin/users?locked=true",
        f"/admin/deliveries?username={long.username}",
        f"/admin/audit?username={long.username}",
    ]
    panel.post(job.target("/cancel"))


def press(page, name):
    page.get_by_role("button", name=name).click()


def test_a_list_from_excel_is_previewed_started_paused_resumed_and_reported(service, inbox, open_panel):
    people = [service.account(f"Zoë Müller {secrets.token_hex(4)}") for _ in range(4)]
    rows = ["Username;Abteilung", *(f"{person.username};Büro" for person in people), "Niemand Groß;Büro"]
    content = "\r\n".join(rows).encode("cp1252")
    page = open_panel("/admin/bulk-resets/new")

    page.locator("#file").set_input_files({"name": "leak.csv", "mimeType": "text/csv", "buffer": content})
    page.get_by_label("Force the reset").check()
    page.get_by_label("Mails a minute").fill("30")
    press(page, "Preview")
    expect(page.locator("main")).to_contain_text("4 accounts will be locked out")
    expect(page.locator(".reasons", has_text="Niemand Groß")).to_be_visible()

    inbox.replies[people[-1].email] = ["451 Not yet"] * 50  # so that the job cannot end before the pause
    press(page, "Lock out and start")
    press(page, "Pause")
    expect(page.locator("#state")).to_have_text("Paused", timeout=TIMEOUT_MS)
    assert service.sign_in(people[-1].username).status_code == 401
    inbox.replies[people[-1].email].clear()
    press(page, "Resume")
    expect(page.locator("#state")).to_have_text("Done", timeout=TIMEOUT_MS)  # with no reload
    expect(page.locator("#progress")).to_contain_text("4 of 4 mails sent")

    with page.expect_download() as download:
        page.get_by_role("link", name="Download report").click()
    report = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    outcomes = {row["username"]: row["outcome"] for row in report}
    assert outcomes == {person.username: "sent" for person in people} | {"Niemand Groß": "skipped"}
    assert [len(inbox.to(person.email)) for person in people] == [1] * 4


def test_copy_link_fills_the_clipboard(service, open_panel):
    page = open_panel("/admin/users", permissions=["clipboard-read", "clipboard-write"])
    page.goto(f"/admin/users?search={service.account().username}")

    press(page, "Copy link")

    expect(page.get_by_role("dialog")).to_contain_text("Copied", timeout=TIMEOUT_MS)
    assert violations(page) == []
    assert service.choose_password(page.evaluate("navigator.clipboard.readText()")).status_code == 200
    page.get_by_role("link", name="Done").click()
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_it_works_without_javascript(service, inbox, open_panel):
    person = service.account()
    page = open_panel("/admin/bulk-resets/new", java_script_enabled=False)
    page.get_by_label("Paste a list").check()
    page.locator("#pasted").fill(person.email)
    press(page, "Preview")
    press(page, "Start")
    assert inbox.wait_for(person.email).link

    page.goto(f"/admin/users?search={person.username}")
    press(page, "Copy link")
    assert service.choose_password(page.get_by_label("The link").input_value()).status_code == 200


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_every_page_is_accessible_and_asks_nobody_else(service, every_page, open_panel, scheme):
    page, requested, complaints, found = open_panel("/admin/users/invite", color_scheme=scheme), [], [], {}
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: complaints.append(error.message))
    page.on("console", lambda line: "Content Security" in line.text and complaints.append(line.text))
    for path in every_page:
        page.goto(path)
        found[path] = violations(page)

    assert {where: rules for where, rules in found.items() if rules} == {}
    assert complaints == []
    assert len(requested) > len(every_page)
    assert [url for url in requested if not url.startswith(f"{service.url}/")] == []


def test_no_page_scrolls_sideways(every_page, open_panel):
    page, too_wide = open_panel("/admin/users/invite"), []
    for path in every_page:
        page.goto(path)
        page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
        for width in (320, 390, 780, 1070):  # two phones, and just past each break in the layout
            page.set_viewport_size({"width": width, "height": 800})
            if page.evaluate("document.documentElement.scrollWidth") > width:
                too_wide.append((path[:40], width))

    assert too_wide == []


def test_a_leak_is_locked_the_old_password_is_refused_and_the_rest_is_undone(
    service, inbox, open_panel, new_page
):
    ada, bob, cy = service.accounts(3)
    page = open_panel("/admin/bulk-resets/new")
    page.get_by_label("Paste a list").check()
    page.locator("#pasted").fill(f"email,username\n{ada.email},\n{bob.email},{cy.username}")
    page.get_by_label("Force the reset").check()
    page.get_by_label("Hours that a link lasts").fill("72")
    page.get_by_label("Where a row's username").select_option("email")
    press(page, "Preview")
    press(page, "Lock out and start")
    assert [service.sign_in(each.username).status_code for each in (ada, bob, cy)] == [401, 401, 200]

    mail, owner = inbox.wait_for(ada.email), new_page()
    assert "for 72 hours" in mail.text
    owner.goto(mail.link)
    browsing.type_new_password(owner, PASSWORD)
    browsing.press(owner, "Save password")
    expect(owner.get_by_role("alert")).to_contain_text("has had this password before")
    browsing.type_new_password(owner)
    browsing.press(owner, "Save password")
    assert browsing.heading(owner) == "Your password was changed"

    page.reload()
    expect(page.locator("#timeline svg")).to_have_attribute(
        "aria-label", re.compile("Locked out: 2.*Recovered: 1")
    )
    page.get_by_role("link", name="Undo", exact=True).click()
    expect(page.locator("main")).to_contain_text("a leaked password will work again")
    press(page, "Undo the job")
    expect(page.locator("#state")).to_have_text("Undone", timeout=TIMEOUT_MS)
    assert [service.sign_in(each.username).status_code for each in (ada, bob)] == [401, 200]
    assert service.sign_in(ada.username, NEW_PASSWORD).status_code == 200


def test_the_preview_leads_to_other_columns(service, open_panel):
    ada, bob = service.accounts(2)
    file = {
        "name": "leak.csv",
        "mimeType": "text/csv",
        "buffer": f"Email,Contact\n{ada.email},{bob.email}".encode(),
    }
    page = open_panel("/admin/bulk-resets/new")
    page.locator("#file").set_input_files(file)
    press(page, "Preview")
    expect(page.locator("main")).to_contain_text(ada.username)

    page.get_by_role("link", name="Choose others").click()
    expect(page.get_by_label("Column of addresses")).to_have_value("Email")
    assert violations(page) == []
    page.get_by_label("Column of addresses").fill("Contact")
    page.locator("#file").set_input_files(file)
    press(page, "Preview")

    expect(page.locator("main")).to_contain_text(bob.username)
