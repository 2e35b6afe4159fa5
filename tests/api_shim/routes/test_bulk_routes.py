"""Bulk resets as an admin's script meets them."""

import csv
import io
import json
import re
import secrets
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest

from sparekey.core.account import SSO_ONLY
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.waiting import wait_until

JOBS = "/api/admin/bulk-resets"


def start(service, people, headers=None, **options):
    body = {"accounts": [person.username for person in people], **options}
    answer = service.admin.post(JOBS, json=body, headers=headers)
    assert answer.status_code == 202, answer.text
    return answer.json()


def steer(service, job, action):
    return service.admin.post(f"{JOBS}/{job['id']}/{action}")


def wait_for(service, job, **expected):
    def reached():
        now = service.admin.get(f"{JOBS}/{job['id']}").json()
        return now if expected.items() <= now.items() else None

    return wait_until(reached, what=expected)


def report(service, job):
    answer = service.admin.get(f"{JOBS}/{job['id']}/report.csv")
    assert answer.headers["content-type"].startswith("text/csv")
    return {row["listed_as"]: row for row in csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig")))}


def workbook(people):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("Login", "E-Mail"), *people]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def test_a_dry_run_says_who_is_skipped_and_why_and_can_be_started_later(service, inbox):
    plain, off = service.account(), service.account(active=False)
    sso, silent = service.account(password_hash=SSO_ONLY), service.account(email=None)
    listed = [plain.username, plain.email.upper(), off.email, sso.username, silent.username, "nobody"]

    draft = service.admin.post(JOBS, json={"accounts": listed, "force": True, "dry_run": True}).json()

    assert (draft["state"], draft["total"], draft["pending"], draft["skipped"]) == ("draft", 6, 1, 5)
    assert (draft["locked"], draft["to_lock"], draft["locked_unmailable"]) == (0, 3, 2)
    assert draft["skipped_entries"] == {
        "duplicate": [plain.email.upper()],
        "deactivated": [off.email],
        "sso_only": [sso.username],
        "no_address": [silent.username],
        "unknown": ["nobody"],
    }
    assert service.sign_in(plain.username).status_code == 200
    assert draft["id"] not in service.admin.get(JOBS).text

    assert steer(service, draft, "start").json()["locked"] == 3
    wait_for(service, draft, state="done", sent=1)
    assert [len(inbox.to(person.email)) for person in (plain, off, sso)] == [1, 0, 0]
    assert service.sign_in(silent.username).status_code == 401
    assert service.inside.accounts.by_name(sso.username).sso_only


@pytest.mark.parametrize(
    "write",
    [
        lambda people: "\r\n".join(["Prénom;E-Mail", *(f"Zoë;{p.email}" for p in people)]).encode("cp1252"),
        lambda people: json.dumps([p.email for p in people]).encode("utf-16"),
        lambda people: json.dumps({"users": [p._asdict() for p in people]}).encode(),
        lambda people: "\n".join(json.dumps({"email": p.email, "message": "x"}) for p in people).encode(),
        workbook,
    ],
    ids=["csv", "array", "wrapped array", "json lines", "xlsx"],
)
def test_a_file_is_the_body_and_its_options_are_the_query(service, inbox, write):
    people = service.accounts(2)

    answer = service.admin.post(JOBS, content=write(people), params={"force": "true", "message": "Sorry."})

    assert answer.status_code == 202, answer.text
    wait_for(service, answer.json(), state="done", sent=2, locked=2)
    assert "Sorry." in inbox.wait_for(people[1].email).text


@pytest.mark.parametrize(
    "write",
    [
        lambda name: json.dumps({"accounts": [name], "dryrun": True}).encode(),
        lambda name: json.dumps({"usernames": [name], "dryRun": True}).encode(),
        lambda name: json.dumps({"usernames": [name] * 10_000, "dry_run": True}).encode(),
        lambda name: json.dumps({"accounts": [name], "dry_run": True}).encode("utf-16"),
    ],
    ids=["misspelled", "other words", "after a long list", "utf-16"],
)
def test_a_request_that_meant_a_dry_run_is_never_taken_for_a_list(service, write):
    person = service.account()

    answer = service.admin.post(JOBS, content=write(person.username), params={"force": "true"})

    assert answer.status_code == 400
    assert service.sign_in(person.username).status_code == 200


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        ({"json": {"force": True}}, 400, "either"),
        ({"json": {"accounts": ["a"], "all": True, "dry_run": True}}, 400, "either"),
        ({"json": {"accounts": []}}, 400, "nobody"),
        ({"json": {"accounts": [1]}}, 400, "accounts"),
        ({"json": {"accounts": ["a"], "rate_per_minute": 0}}, 400, "rate"),
        ({"json": {"accounts": ["a"], "message": "a\0"}}, 400, "message"),
        ({"content": b'{"accounts": ["a"'}, 400, "JSON"),
        ({"content": b""}, 400, "empty"),
        ({"content": b'email\n"a@example.com\n'}, 400, "ine 2"),
        ({"content": b"a", "params": {"dryrun": "true"}}, 400, "dryrun"),
        ({"content": b"a", "params": {"rate_per_minute": "nan"}}, 400, "rate"),
        ({"content": b"a", "params": {"encoding": "nonsense"}}, 400, "nonsense"),
        ({"files": {"file": b"a"}}, 415, "--data-binary"),
    ],
)
def test_a_bad_request_names_its_cause(service, request_, status, cause):
    answer = service.admin.post(JOBS, **request_)

    assert answer.status_code == status
    assert cause in answer.json()["error"]


def test_only_an_admin_may_start_watch_or_steer(service):
    person = service.account()
    job = start(service, [person], dry_run=True)

    for client, status in ((service.http, 401), (service.session(person.username), 403)):
        assert client.post(JOBS, json={"accounts": [person.username]}).status_code == status
        assert client.get(f"{JOBS}/{job['id']}/report.csv").status_code == status
        assert client.post(f"{JOBS}/{job['id']}/start").status_code == status
    assert steer(service, {"id": "none"}, "pause").status_code == 404
    assert steer(service, job, "resume").status_code == 409


def test_the_acting_admin_is_left_out_of_all_but_not_of_a_list(service):
    admin = service.account(admin=True)
    browser, options = service.session(admin.username), {"force": True, "dry_run": True}

    everyone = browser.post(JOBS, json={"all": True, **options}).json()
    named = browser.post(JOBS, json={"accounts": [admin.username], **options}).json()

    assert everyone["skipped_entries"]["acting_admin"] == [admin.username]
    assert (named["pending"], named["to_lock"]) == (1, 1)


def test_force_shuts_everyone_out_at_once_however_slow_the_mail(service, inbox):
    first, last = people = service.accounts(2)
    session, old_link = service.session(last.username), service.make_token(last.username)
    assert session.get("/me").status_code == 200

    job = start(service, people, force=True, rate_per_minute=0.01, message="We had a <b>leak</b> & more.")

    assert service.sign_in(last.username).status_code == 401
    assert session.get("/me").status_code == 401
    assert service.confirm(old_link).status_code == 400
    mail = inbox.wait_for(first.email)
    assert "turned off its old password" in mail.text
    assert "We had a <b>leak</b> & more." in mail.text
    assert "&lt;b&gt;leak" in mail.html
    wait_for(service, job, state="running", sent=1, pending=1, locked=2)
    assert not inbox.to(last.email)

    service.request_reset(last.email)  # a locked account is not SSO-only, so it gets a link
    assert service.choose_password(inbox.wait_for(last.email).link).status_code == 200
    assert service.sign_in(last.username, NEW_PASSWORD).status_code == 200
    assert steer(service, job, "cancel").json()["chosen"] == 1


def test_without_force_the_old_password_goes_on_working(service, inbox):
    person = service.account()

    start(service, [person])

    assert "old one works" in inbox.wait_for(person.email).text
    assert service.sign_in(person.username).status_code == 200


def test_a_pause_holds_mail_back_until_the_job_is_resumed_and_a_cancel_for_good(service, inbox):
    held, dropped = service.accounts(4), service.accounts(4)
    jobs = [start(service, people, rate_per_minute=120) for people in (held, dropped)]
    assert steer(service, jobs[0], "pause").json()["state"] == "paused"
    assert steer(service, jobs[1], "cancel").json()["state"] == "cancelled"

    wait_for(service, start(service, service.accounts(5), rate_per_minute=120), state="done")  # time enough

    assert not inbox.to(held[-1].email)
    assert steer(service, jobs[0], "resume").json()["state"] == "running"
    wait_for(service, jobs[0], state="done", sent=4)
    assert [len(inbox.to(person.email)) for person in held] == [1] * 4
    mailed = sum(len(inbox.to(person.email)) for person in dropped)
    wait_for(service, jobs[1], state="cancelled", pending=0, sent=mailed, skipped=4 - mailed)
    assert report(service, jobs[1])[dropped[-1].username]["reason"] == "cancelled"
    assert steer(service, jobs[1], "resume").status_code == 409


def test_repeats_of_a_key_make_one_job_even_at_once(service, inbox):
    people, key = service.accounts(3), {"Idempotency-Key": secrets.token_hex(8)}

    with ThreadPoolExecutor(6) as pool:
        jobs = list(pool.map(lambda _: start(service, people, key, force=True), range(6)))

    wait_for(service, jobs[0], state="done")
    assert {job["id"] for job in [*jobs, start(service, people, key, force=True)]} == {jobs[0]["id"]}
    assert [len(inbox.to(person.email)) for person in people] == [1, 1, 1]
    assert service.sql("SELECT count(*) FROM bulk_items WHERE entry = :e", e=people[0].username) == [(1,)]
    assert service.admin.post(JOBS, json={"accounts": ["another"]}, headers=key).status_code == 409


def test_sent_means_the_relay_took_it_and_failed_mail_can_be_retried(service, inbox):
    taken, refused, deferred = people = service.accounts(3)
    inbox.replies[refused.email] = ["550 5.1.1 No such mailbox"]
    inbox.replies[deferred.email] = ["451 4.7.1 Try later"] * 50

    job = start(service, people)

    wait_for(service, job, state="running", sent=1, failed=1, pending=1)
    wait_until(lambda: report(service, job)[deferred.username]["smtp_reply"])
    assert {name: (row["outcome"], row["smtp_reply"]) for name, row in report(service, job).items()} == {
        taken.username: ("sent", "250 Kept"),
        refused.username: ("failed", "550 5.1.1 No such mailbox"),
        deferred.username: ("pending", "451 4.7.1 Try later"),
    }
    inbox.replies[deferred.email] = []
    wait_for(service, job, state="done", sent=2, failed=1)

    assert steer(service, job, "retry").status_code == 200
    wait_for(service, job, state="done", sent=3, failed=0)
    assert [len(inbox.to(person.email)) for person in people] == [1, 1, 1]


def test_a_reminder_goes_only_to_those_without_a_new_password(service, inbox):
    prompt, late = people = service.accounts(2)
    job = wait_for(service, start(service, people, force=True), state="done", chosen=0)
    assert service.choose_password(inbox.wait_for(prompt.email).link).status_code == 200
    assert [bool(row["new_password_at"]) for row in report(service, job).values()] == [True, False]

    assert steer(service, job, "remind").json()["chosen"] == 1

    assert service.choose_password(inbox.wait_for(late.email, "Reminder").link).status_code == 200
    wait_for(service, job, state="done", sent=2, chosen=2)
    assert not [mail for mail in inbox.to(prompt.email) if "Reminder" in mail.subject]
    assert service.sign_in(prompt.username, NEW_PASSWORD).status_code == 200


def test_an_option_in_the_query_outlives_the_defaults_that_a_generated_client_sends(service):
    body = {
        "accounts": [service.account().username],
        "force": False,
        "rate_per_minute": None,
        "link_hours": None,
    }

    job = service.admin.post(f"{JOBS}?force=true&rate_per_minute=600&link_hours=48", json=body).json()

    assert (job["locked"], job["rate_per_minute"], job["link_hours"]) == (1, 600, 48)


@pytest.mark.parametrize("hours", [0, -1, 721, True, "soon"])
def test_a_links_life_has_bounds(service, hours):
    answer = service.admin.post(JOBS, json={"accounts": ["sample"], "link_hours": hours})

    assert (answer.status_code, answer.json()["error"][:10]) == (400, "link_hours")


def test_the_user_list_and_the_report_follow_a_lock_and_its_undoing(service, inbox):
    ada, bob, cy = people = service.accounts(3)
    prefix = ada.username[:-2]

    def listed(**query):
        answer = service.admin.get("/api/admin/users", params={"search": prefix, **query})
        assert int(answer.headers["X-Total-Count"]) == len(answer.json())
        return [(user["username"], user["locked"]) for user in answer.json()]

    job = start(service, people[:2], force=True)
    token = inbox.wait_for(bob.email).token
    assert service.confirm(token, PASSWORD).json()["detail"][0]["type"] == "password_reused"
    assert service.confirm(token).status_code == 200
    assert listed(locked=True) == [(ada.username, True)]
    assert listed(locked=False) == [(bob.username, False), (cy.username, False)]
    assert listed() == listed(locked=True) + listed(locked=False)

    undone = steer(service, job, "undo").json()

    assert (undone["state"], undone["restored"], listed(locked=True)) == ("undone", 1, [])
    assert "a leaked password will work again" in undone["warnings"][0]
    assert [row["undo"] for row in report(service, job).values()] == ["restored", "kept_new_password"]
    assert service.sign_in(ada.username).status_code == 200
    assert re.search(r"changed at \d{4}-\d\d-\d\d \d\d:\d\d UTC", inbox.wait_for(bob.email).text)
