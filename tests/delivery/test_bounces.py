"""A mail that the relay took, and that then came back."""

import json
import re
from contextlib import closing

import pytest

from sparekey import settings
from sparekey.core.errors import Unavailable
from sparekey.delivery.bounces import Imap
from tests.rig.dovecot import PASSWORD, Dovecot
from tests.rig.receiver import Receiver
from tests.rig.relays import TokenEndpoint
from tests.rig.service import Service
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

REPORT = """\
From: MAILER-DAEMON@relay.example
Subject: Returned mail
MIME-Version: 1.0
Content-Type: multipart/report; report-type=delivery-status; boundary=cut

--cut
Content-Type: text/plain

A sample report.
--cut
Content-Type: message/delivery-status

Reporting-MTA: dns; relay.example

Final-Recipient: rfc822; {to}
Action: {action}
Status: 5.1.1
Diagnostic-Code: smtp; 550 5.1.1 Nobody here,
    and we dislike {link}

--cut
Content-Type: {returned}

"""

FORGED = b"X-Failed-Recipients: sample@example.com\r\nMessage-ID: <%b@example.com>\r\n" % (b"a" * 32)
HOSTILE = [
    FORGED + b"Subject: " + b"a-" * 400_000 + b"\r\n\r\n",
    FORGED + b"Content-Type: multipart/mixed; boundary*=a; boundary*0=b\r\n\r\n",
]


def report(mail, action="failed", returned="message/rfc822"):
    head = REPORT.format(to=mail.recipients[0], action=action, link=mail.link, returned=returned)
    original = mail.raw if returned == "message/rfc822" else mail.raw.partition(b"\r\n\r\n")[0]
    return head.replace("\n", "\r\n").encode() + original + b"\r\n--cut--\r\n"


@pytest.fixture(scope="module")
def mailbox():
    with Dovecot() as running:
        yield running


@pytest.fixture(scope="module")
def receiver():
    with Receiver(lambda call: (204, b"")) as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, inbox, mailbox, receiver):
    chosen = {
        "bounce_imap_url": mailbox.url,
        "webhook_url": receiver.url,
        "webhook_secret": "a-sample-webhook-secret",
    }
    with closing(Service(tmp_path_factory.mktemp("bounces"), smtp_url=inbox.url, **chosen)) as own:
        yield own.start()
        assert "Traceback" not in own.output


def post(service, content):
    answer = service.admin.post(
        "/api/admin/bounces", content=content, headers={"Content-Type": "message/rfc822"}
    )
    return answer.json()["status"]


def test_a_report_in_the_mailbox_shows_who_was_never_reached(service, inbox, mailbox, receiver):
    gone, slow, _ = people = service.accounts(3)
    job = service.start_job(people)
    service.finished(job)
    mail = inbox.wait_for(gone.email)

    mailbox.add(b"Subject: A letter\r\n\r\nHello\r\n")
    for hostile in HOSTILE:
        mailbox.add(hostile)
    mailbox.add(report(inbox.wait_for(slow.email), "delayed"))
    mailbox.add(report(mail))

    wait_until(lambda: service.delivery(gone)["state"] == "bounced", 40)
    assert service.delivery(gone)["reply"] == "Bounced: 550 5.1.1 Nobody here, and we dislike ***"
    counts = service.admin.get(job).json()
    assert [counts[name] for name in ("total", "sent", "failed", "skipped", "pending")] == [3, 2, 1, 0, 0]
    [line] = [line for line in service.admin.get(f"{job}/report.csv").text.splitlines() if gone.email in line]
    assert ",failed," in line
    assert "Nobody here" in line
    assert service.delivery(slow)["state"] == "sent"
    assert mailbox.unread() == 3 + len(HOSTILE)
    assert service.http.get(mail.link).status_code != 200  # Whoever reads the bounces could use it.
    wait_until(lambda: any(json.loads(call.body)["type"] == "mail_failed" for call in receiver.calls))
    assert mail.token not in service.output


@pytest.mark.parametrize("returned", ["message/rfc822", "text/rfc822-headers"])
def test_a_posted_report_counts_once_also_where_the_relay_replaced_the_id(service, inbox, returned):
    person = service.account()
    service.request_reset(person.email)
    service.settle()
    content = re.sub(
        rb"Message-ID: <\w+", b"Message-ID: <other", report(inbox.wait_for(person.email), returned=returned)
    )

    assert [post(service, content), post(service, content)] == ["bounced", "ignored"]
    assert service.delivery(person)["state"] == "bounced"


def test_anything_else_is_ignored(service, inbox):
    person = service.account()
    service.request_reset(person.email)
    service.settle()
    mail = inbox.wait_for(person.email)
    nested = b"Content-Type: message/rfc822\r\n\r\n" * 5000
    others = [
        report(mail, "delivered"),
        report(mail, "relayed"),
        re.sub(rb"[0-9a-f]{32}", b"0" * 32, report(mail)),
        b"Subject: Away\r\nIn-Reply-To: %b\r\n\r\nAction: failed\r\n" % mail.message["Message-ID"].encode(),
        b"",
        bytes(range(256)),
        nested,
        *HOSTILE,
    ]

    assert {post(service, content) for content in others} == {"ignored"}
    assert service.delivery(person)["state"] == "sent"
    assert service.http.post("/api/admin/bounces", content=report(mail)).status_code == 401


def test_a_token_that_imap_refuses_is_not_used_again(mailbox):
    with TokenEndpoint().running() as endpoint:
        chosen = {
            "SPAREKEY_SMTP_URL": "smtp://bounces@127.0.0.1",
            "SPAREKEY_SMTP_OAUTH_TOKEN_URL": endpoint.url,
            "SPAREKEY_SMTP_OAUTH_CLIENT_ID": "client",
            "SPAREKEY_SMTP_OAUTH_CLIENT_SECRET": "sample-secret",
            "SPAREKEY_BOUNCE_IMAP_URL": mailbox.url.replace(f":{PASSWORD}", ""),
        }
        with closing(Imap(settings.load(environ=chosen))) as imap:
            with pytest.raises(Unavailable, match="Authentication failed"):
                imap.examine()

            endpoint.body = json.dumps({"access_token": PASSWORD, "expires_in": 3600}).encode()
            assert "INBOX" in imap.examine()
            imap.close()
            imap.examine()

    assert len(endpoint.requests) == 2


def over_the_limit(mail):
    return report(mail).replace(b"5.1.1 Nobody here", b"5.7.236 Your tenant has exceeded its daily limit")


def test_bounces_for_a_limit_of_ours_hold_the_job_until_one_mail_gets_through(install, inbox):
    service = install(smtp_url=inbox.url, retry_seconds=0.2).start()
    people, other = service.accounts(3), service.account()

    def mails():
        return [mail for mail in inbox.mails if mail.recipients[0] in {each.email for each in people}]

    service.finished(job := service.start_job(people))
    assert [post(service, over_the_limit(mail)) for mail in mails()] == ["bounced"] * 3

    wait_until(lambda: "5.7.236" in (service.admin.get(job).json()["waiting_because"] or ""))
    held = service.admin.get(job).json()
    assert (held["state"], held["sent"], held["failed"], held["pending"]) == ("running", 0, 0, 3)
    service.request_reset(other.email)
    inbox.wait_for(other.email)

    assert service.finished(job)["sent"] == 3
    assert [service.confirm(mail.token).status_code for mail in mails()] == [400] * 3 + [200] * 3


def test_doctor_tries_the_mailbox(service, mailbox):
    assert "lets us read" in service.cli("doctor").stdout
    service.set(bounce_imap_url=mailbox.url.replace(PASSWORD, "another-secret"))

    said = service.cli("doctor", check=False)

    service.set(bounce_imap_url=mailbox.url)
    assert said.returncode
    assert "BOUNCE_IMAP_URL" in said.stdout
    assert "another-secret" not in said.stdout
