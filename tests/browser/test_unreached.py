"""With the relay refusing one address, an admin who uses only the panel gets that person their mail."""

import csv
import io
import re

from playwright.sync_api import expect

from tests.rig import browsing
from tests.rig.service import NEW_PASSWORD
from tests.rig.waiting import wait_until


def test_an_admin_finds_whom_the_relay_refused_and_gets_them_their_mail(install, own_inbox, new_page):
    service = install(smtp_url=own_inbox.url).start()
    admin, ada = service.account(admin=True), service.account("sample-ada")
    bob = service.account("sample-bob", email="sample-bob@exmaple.example.com")
    own_inbox.replies[bob.email] = ["550 5.1.1 No such user"] * 9
    page = new_page(base_url=service.url, viewport={"width": 375, "height": 740})
    page.goto("/admin")
    browsing.sign_in(page, admin.username)

    browsing.press(page, "New bulk reset")
    page.get_by_label("All accounts").check()
    page.get_by_label("Force the reset").check()
    page.get_by_label("Where a row's username").select_option("email")
    page.get_by_label("Message").fill("A sample message.")
    browsing.press(page, "Preview")
    browsing.press(page, "Choose again")
    expect(page.get_by_label("Where a row's username")).to_have_value("email")
    browsing.press(page, "Preview")
    browsing.press(page, "Lock out and start")
    expect(page.locator("#unreached")).to_contain_text("550 5.1.1 No such user")
    browsing.inspect(page, "All accounts")
    everywhere_else_agrees(service, page.url.rpartition("/")[2], bob)

    browsing.press(page, "Failed")
    expect(page.locator("tbody tr")).to_have_text([re.compile(r"sample-bob.*Unreached", re.DOTALL)])
    browsing.inspect(page, "Failed")
    browsing.press(page, "Overview")
    expect(page.locator("#unreached tbody tr")).to_have_text(
        [re.compile(r"sample-bob.*Correct the", re.DOTALL)]
    )
    browsing.press(page, "Open the list")
    browsing.inspect(page, "Unreached")
    browsing.press(page, "Open account for sample-bob")
    page.get_by_label("Email address").fill("sample-bob@example.com")
    browsing.press(page, "Change address")
    expect(page.locator(".alert")).to_contain_text("Their new address has had no mail")
    with page.expect_navigation():
        page.locator(".alert").get_by_role("link").click()
    browsing.press(page, "Retry 1 mail")

    expect(page.locator("#progress")).to_contain_text(
        re.compile(r"2 of 2 mails sent.*Nobody is unreached", re.DOTALL)
    )
    mail = own_inbox.wait_for("sample-bob@example.com")
    assert "A sample message." in mail.text
    assert (
        service.confirm(mail.token).status_code
        == service.sign_in(bob.username, NEW_PASSWORD).status_code
        == 200
    )
    assert len(own_inbox.to(ada.email)) == 1

    short = service.start_job([ada], link_hours=0.0002)
    wait_until(lambda: service.admin.get(short).json()["unreached_because"]["link_expired"])


def everywhere_else_agrees(service, job_id, bob):
    path = f"/api/admin/bulk-resets/{job_id}"
    job = service.finished(path)
    (entry,) = job["unreached_entries"]
    assert (job["unreached"], entry["username"], entry["reason"]) == (1, bob.username, "refused")
    rows = csv.DictReader(io.StringIO(service.admin.get(f"{path}/report.csv").content.decode("utf-8-sig")))
    assert [(row["standing"], row["next_step"]) for row in rows if row["standing"]] == [
        ("has_link", ""),
        ("unreached", entry["next_step"]),
    ]
    assert 'sparekey_unreached{reason="refused"} 1.0' in service.admin.get("/metrics").text
    said = service.cli("bulk-reset", "--job", job_id, "--do", "start").stdout
    assert all(part in said for part in ("Nothing was started", bob.username, entry["next_step"]))
