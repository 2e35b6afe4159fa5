"""Mail arrives once, whatever the relay does meanwhile."""

import ssl
import time
from contextlib import closing

import pytest
import trustme
from aiosmtpd.smtp import AuthResult

from sparekey.broker.address import Broker
from sparekey.broker.requests import FIELD, STREAM, Request, RequestType
from sparekey.core.times import DAY, HOUR
from sparekey.core.values import Origin
from tests.rig.inbox import Inbox, Mail
from tests.rig.service import Service
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow


class Relay(Inbox):
    """Demands a password, and can be short of connections."""

    def __init__(self):
        super().__init__(authenticator=self._authenticate, auth_required=True, auth_require_tls=False)
        self.url = self.url.replace("//", "//sample:sample-secret@")
        self.password, self.most_at_once, self.turned_away = b"sample-secret", None, 0
        self._sending = set()

    def _authenticate(self, server, session, envelope, mechanism, credentials):
        return AuthResult(success=credentials.password == self.password, handled=False)

    async def handle_MAIL(self, server, session, envelope, address, options):
        if self.most_at_once and len(self._sending | {session}) > self.most_at_once:
            self.turned_away += 1
            return "421 4.7.0 Too many connections"
        self._sending.add(session)
        envelope.mail_from = address
        return "250 OK"

    def restart(self):
        self.stop()
        self._sending.clear()
        self.start()


@pytest.fixture(scope="module")
def relay():
    with Relay() as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, relay):
    with closing(Service(tmp_path_factory.mktemp("delivery"), smtp_url=relay.url)) as own:
        yield own.start()
        assert own.output.count("Traceback") <= own.output.count("dropping a request")


def test_three_workers_send_one_mail_for_one_request(service, relay):
    people, broker = service.accounts(60), Broker(service.inside.settings)
    service.set(base_url=service.url)
    others = [service.spawn("worker") for _ in range(2)]
    try:
        wait_until(lambda: broker.listeners(broker.senders) == 3, 60)
        for person in people:
            service.request_reset(person.email)
        service.settle()
    finally:
        for worker in others:
            worker.terminate()
            worker.wait()

    assert [len(relay.to(person.email)) for person in people] == [1] * 60


def test_a_refused_and_a_deferred_recipient_do_not_hold_up_the_rest(service, relay):
    refused, deferred, *_ = people = service.accounts(8)
    relay.replies[refused.email] = ["550 5.1.1 No such mailbox"]
    relay.replies[deferred.email] = ["451 4.2.0 Greylisted"]

    for person in people:
        service.request_reset(person.email)
    service.settle()

    assert [len(relay.to(person.email)) for person in people] == [0] + [1] * 7
    failed, retried = service.delivery(refused), service.delivery(deferred)
    assert (failed["state"], failed["reply"], failed["attempts"]) == (
        "failed",
        "550 5.1.1 No such mailbox",
        1,
    )
    assert (retried["state"], retried["reply"], retried["attempts"]) == ("sent", "250 Kept", 2)
    assert [retry["reply"] for retry in retried["retries"]] == ["451 4.2.0 Greylisted"]
    events = service.admin.get("/api/admin/events", params={"type": "mail_failed"}).json()
    assert refused.username in [event["username"] for event in events]


def test_a_mail_counts_as_sent_only_after_the_final_250(service, relay):
    person, relay.delay = service.account(), 2
    service.request_reset(person.email)
    relay.wait_for(person.email)
    relay.delay = 0

    assert service.delivery(person)["state"] == "queued"
    wait_until(lambda: service.delivery(person)["state"] == "sent")


def test_a_slow_relay_outlasting_the_lease_gets_the_mail_once(service, relay):
    person, relay.delay = service.account(), 1.5 * service.inside.settings.lease_seconds
    service.request_reset(person.email)
    relay.wait_for(person.email)
    relay.delay = 0

    service.settle()

    assert (len(relay.to(person.email)), service.delivery(person)["attempts"]) == (1, 1)


def test_a_dropped_idle_connection_costs_no_attempt(service, relay):
    before, after = service.accounts(2)
    service.request_reset(before.email)
    service.settle()

    relay.restart()
    service.request_reset(after.email)
    service.settle()

    assert (len(relay.to(after.email)), service.delivery(after)["attempts"]) == (1, 1)


def test_after_a_421_fewer_connections_carry_everything(service, relay):
    people = service.accounts(80)
    relay.restart()
    relay.most_at_once, relay.delay = 2, 0.02

    service.admin.post("/api/admin/bulk-resets", json={"accounts": [person.username for person in people]})
    wait_until(lambda: all(relay.to(person.email) for person in people))
    relay.most_at_once, relay.delay = None, 0

    assert 0 < relay.turned_away < 30
    assert [len(relay.to(person.email)) for person in people] == [1] * 80


def test_mail_outlasts_a_relay_that_is_down_and_its_link_has_its_full_life(service, relay):
    recent, stale, bulk = service.accounts(3)
    relay.stop()
    service.request_reset(recent.email)
    service.request_reset(stale.email)
    service.admin.post("/api/admin/bulk-resets", json={"accounts": [bulk.username]})
    wait_until(lambda: "Cannot send" in (service.delivery(recent)["reply"] or ""))
    wait_until(lambda: service.delivery(stale)["state"] and service.delivery(bulk)["state"])

    for person, age in ((recent, 23 * HOUR), (stale, 25 * HOUR), (bulk, 30 * DAY)):
        aged = "SET created_at = created_at - :age, expires_at = expires_at - :age"
        service.sql(
            f"UPDATE sessions {aged} WHERE key IN (SELECT link_key FROM outbox WHERE address = :to)",
            age=age,
            to=person.email,
        )
        service.sql(f"UPDATE outbox {aged} WHERE address = :to", age=age, to=person.email)
    service.inside.sessions.prune()
    relay.start()
    back = time.time()

    for person in (recent, bulk):
        assert service.http.get(relay.wait_for(person.email).link).status_code == 200
        query = "SELECT s.expires_at FROM sessions s JOIN outbox ON link_key = key WHERE address = :to"
        assert service.sql(query, to=person.email)[0][0] >= back + DAY
    wait_until(lambda: service.delivery(stale)["state"] == "expired")
    assert [len(relay.to(person.email)) for person in (recent, stale, bulk)] == [1, 0, 1]


def test_mail_that_the_relay_will_never_carry_holds_up_no_other(service, relay):
    outsiders, insiders = service.accounts(3), service.accounts(20)
    for person in outsiders:
        relay.replies[person.email] = ["554 5.7.1 Relay access denied"] * 1000
        service.admin.post(f"/api/admin/users/{person.username}/reset-password")
    wait_until(lambda: all(service.delivery(person)["reply"] for person in outsiders))

    service.admin.post("/api/admin/bulk-resets", json={"accounts": [person.username for person in insiders]})

    wait_until(lambda: all(relay.to(person.email) for person in insiders), 60)
    wait_until(lambda: any(service.delivery(person)["retries"] for person in outsiders), 60)
    for person in outsiders:
        relay.replies.pop(person.email)
    service.settle(60)


def test_a_link_that_the_app_has_voided_is_not_mailed_late(service, relay):
    person = service.account()
    relay.replies[person.email] = ["451 4.2.0 Greylisted"] * 1000
    service.request_reset(person.email)
    wait_until(lambda: service.delivery(person)["reply"])

    service.sql("UPDATE accounts SET email = 'moved@example.com' WHERE email = :to", to=person.email)
    service.sql("UPDATE outbox SET created_at = created_at - 60 WHERE address = :to", to=person.email)

    wait_until(lambda: service.delivery(person)["state"] == "cancelled")


def test_a_wrong_smtp_password_fails_nobody(service, relay):
    person, relay.password = service.account(), b"another"
    relay.restart()
    service.request_reset(person.email)

    wait_until(lambda: "refused the credentials" in (service.delivery(person)["reply"] or ""))
    assert service.delivery(person)["state"] == "queued"
    relay.password = b"sample-secret"

    relay.wait_for(person.email)
    assert "sample-secret" not in service.output


def test_a_reply_that_quotes_the_link_is_stored_without_it(service, relay, monkeypatch):
    person = service.account()

    async def reject(server, session, envelope):
        return f"554 5.7.1 Spam: {Mail([], envelope.original_content).link}"

    monkeypatch.setattr(relay, "handle_DATA", reject)
    relay.restart()
    service.request_reset(person.email)
    service.settle()
    monkeypatch.undo()
    relay.restart()

    assert service.delivery(person)["reply"] == f"554 5.7.1 Spam: {service.url}/reset/***"


def test_a_mail_that_is_always_deferred_is_given_up_in_the_end(service, relay):
    person = service.account()
    relay.replies[person.email] = ["452 4.2.2 Mailbox full"] * 100
    service.request_reset(person.email)
    wait_until(lambda: service.delivery(person)["reply"])

    wait_until(
        lambda: service.sql(
            "UPDATE outbox SET attempts = 49 WHERE address = :to AND lease IS NULL", to=person.email
        )
    )

    wait_until(lambda: service.delivery(person)["state"] == "failed")
    assert service.delivery(person)["reply"] == "452 4.2.2 Mailbox full"


def test_a_request_that_always_fails_neither_loops_nor_takes_its_batch_along(service, relay):
    people = service.accounts(6)
    entries = [
        Request(RequestType.RESET, p.email, None, time.time(), Origin("sample")).encode() for p in people
    ]
    entries.insert(3, "not a request")

    with closing(Broker(service.inside.settings).connect()) as redis, redis.pipeline() as together:
        for entry in entries * 2:  # and each comes twice, as after a crash
            together.xadd(STREAM, {FIELD: entry})
        together.execute()
    service.settle()

    assert [len(relay.to(person.email)) for person in people] == [1] * 6


def test_an_untrusted_certificate_holds_mail_back_and_says_why(install, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Inbox(ssl_context=context) as secure:
        service = install(smtp_url=secure.url.replace("smtp:", "smtps:")).start()
        person = service.account()
        service.request_reset(person.email)
        wait_until(lambda: "certificate is not trusted" in (service.delivery(person)["reply"] or ""))
        assert not secure.mails

        service.stop()
        service.set(smtp_ca_file=tmp_path / "ca.pem")
        service.start()

        assert secure.wait_for(person.email).link
