"""Bulk resets, deliveries, the audit trail and the overview."""

import pytest

from tests.rig.panel import Panel
from tests.rig.waiting import wait_until

NEW = "/admin/bulk-resets/new"


@pytest.fixture(scope="module")
def admin(service):
    return service.account(admin=True)


@pytest.fixture(scope="module")
def panel(service, admin):
    return Panel.of(service, admin.username)


def once_it_says(panel, page, words):
    return wait_until(lambda: words in (now := panel.get(str(page.answer.url))).text and now, what=words)


def test_a_preview_says_who_is_skipped_and_locked_and_changes_nothing(service, panel):
    fine, bare = service.account(), service.account(email=None)
    off, sso = service.account(active=False), service.account(password_hash="!")
    pasted = [fine.username, fine.email, bare.username, off.username, sso.username, "nobody<img src=x>"]

    preview = panel.post(NEW, source="pasted", pasted="\r\n".join(pasted), force="on")

    for words in (
        "3 accounts will be locked out, of which 2 cannot be mailed",
        f"Listed twice 1 {fine.email}",
        f"Without an address 1 {bare.username}",
        f"Deactivated 1 {off.username}",
        f"SSO-only 1 {sso.username}",
        "Unknown 1 nobody<img src=x>",
    ):
        assert words in preview.text
    assert service.sign_in(fine.username).status_code == 200


def test_the_acting_admin_is_left_out_unless_named(panel, admin):
    everyone = panel.post(NEW, source="all", force="on")

    assert f"Left out as the acting admin 1 {admin.username}" in everyone.text
    assert "Your own account is on the list" not in everyone.text
    assert "Your own account is on the list" in panel.draft([admin.username], force="on").text


@pytest.mark.parametrize(
    ("fields", "files", "complaint"),
    [
        ({"source": "file"}, None, "Choose the file"),
        ({"source": "pasted", "pasted": " "}, None, "Paste at least one"),
        ({"source": "all", "rate": "fast"}, None, "must be a number"),
        ({"source": "all", "rate": "nan"}, None, "must be between"),
        ({"source": "file"}, {"file": ("sample.pdf", b"%PDF-1.7")}, "sample.pdf: The file is a PDF"),
        ({"source": "file", "encoding": "klingon"}, {"file": ("sample.csv", b"a")}, "klingon"),
    ],
)
def test_a_bad_form_says_why_and_keeps_what_was_typed(panel, fields, files, complaint):
    page = panel.post(NEW, files, message="A sample message", **fields)

    assert page.status == 400
    assert complaint in page.text
    assert "A sample message" in page.text


def test_failures_are_retried_and_the_rest_reminded(service, panel, inbox):
    quick, refused = service.accounts(2)
    inbox.replies[refused.email] = ["550 5.1.1 <b>No such</b> mailbox"]
    preview = panel.draft([quick.email, refused.email], name="<i>.csv", message="A sample message")
    job = once_it_says(panel, panel.post(preview.target("/start")), "Finished")
    assert "1 of 2 mails sent" in job.text
    for page in (job, panel.get(job.target("/people/failed")), panel.get("/admin")):
        assert "550 5.1.1 <b>No such</b> mailbox" in page.text

    assert refused.username in panel.get(panel.get("/admin").target("state=failed&ended=day")).text

    once_it_says(panel, panel.post(job.target("/retry")), "2 of 2 mails sent")
    mail = inbox.wait_for(quick.email)
    assert "A sample message" in mail.text
    service.choose_password(mail.link)
    job = once_it_says(panel, job, "Finished")
    assert "New passwords 1" in job.text

    panel.post(job.target("/remind"))
    once_it_says(panel, job, "Finished")
    assert len(inbox.to(refused.email)) == 2
    assert len([mail for mail in inbox.to(quick.email) if mail.link]) == 1
    assert "<i>.csv" in panel.get("/admin/bulk-resets").text


def test_cancelling_asks_first_and_a_late_click_is_explained(service, panel):
    preview = panel.draft([person.username for person in service.accounts(3)], rate="0.01", force="on")
    job = panel.post(preview.target("/start"))
    question = panel.get(job.target("/cancel"))
    assert "stay locked out" in question.text

    assert "The job is cancelled." in panel.post(question.target("/cancel")).text
    assert "Cannot pause a job that is cancelled" in panel.post(job.target("/pause")).text


def test_a_delivery_shows_each_attempt(service, panel, inbox):
    person = service.account()
    inbox.replies[person.email] = ["452 4.2.2 Mailbox is full"]
    service.request_reset(person.email)

    page = once_it_says(panel, panel.get("/admin/deliveries", address=person.email, kind=""), "250 Kept")

    assert "2 attempts" in page.text
    assert "452 4.2.2 Mailbox is full" in page.text
    assert "No delivery matches" in panel.get("/admin/deliveries", address=person.email, state="failed").text


def test_the_audit_trail_is_filtered_and_paged(service):
    actor, people = service.account(admin=True).username, service.accounts(55)
    panel = Panel.of(service, actor)
    preview = panel.draft([person.username for person in people], force="on", rate="0.01")
    job = panel.post(preview.target("/start"))
    once_it_says(panel, job, "Locked out 55")
    panel.post(job.target("/cancel"))

    newest = panel.get("/admin/audit", actor=actor, type="password_changed")
    older = panel.get(newest.target("before="))

    assert [page.text.count("Locked out") for page in (newest, older)] == [50, 5]
    assert not older.target("before=")


def test_the_overview_says_why_mail_is_held_up(install, own_inbox):
    service = install(smtp_url=own_inbox.url).start()
    person = service.account(admin=True)
    panel = Panel.of(service, person.username)
    overview = panel.get("/admin")
    assert "1 worker running" in overview.text
    assert "held up" not in overview.text

    own_inbox.stop()
    service.request_reset(person.email)
    assert "To send 1" in once_it_says(panel, overview, "Some mail is held up").text

    own_inbox.start()
    overview = once_it_says(panel, overview, "Sent 1 Last")
    assert "1 mail sent and 0 failed" in overview.attributes("svg", "aria-label")[0]
    assert "held up" not in overview.text

    (broker := service.part("broker")).suspend()
    try:
        assert "The broker does not answer" in panel.get("/admin").text
    finally:
        broker.resume()
