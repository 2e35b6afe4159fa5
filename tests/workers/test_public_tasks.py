"""The three tasks that any Celery client may send."""

import base64
import json
import signal

import pytest

from sparekey.broker.queues import Queue, message
from tests.rig.celery_client import broker, send, settle
from tests.rig.servers import Postgres
from tests.rig.service import NEW_PASSWORD
from tests.rig.waiting import wait_until


def events(service, person):
    found = service.admin.get("/api/admin/events", params={"username": person.username}).json()
    return [(event["type"], event["actor"], event["request_id"]) for event in found]


@pytest.mark.parametrize("by", ["email", "username"])
def test_a_reset_by_task_is_mailed_audited_and_cooled_down(service, inbox, by):
    ada = service.account()
    named = {by: getattr(ada, by)}

    task_id = send(service, "request_reset", **named, redirect_to="/welcome", language="de-AT")
    mail = inbox.wait_for(ada.email)
    send(service, "request_reset", **named)
    settle(service)

    assert mail.message["Content-Language"] == "de"
    assert len(inbox.to(ada.email)) == 1
    assert events(service, ada) == [("reset_requested", "anonymous", task_id)]
    assert service.confirm(mail.token).json()["redirect_to"] == "/welcome"
    assert service.sign_in(ada.username, NEW_PASSWORD).status_code == 200


def test_an_activation_by_task_drops_a_foreign_redirect_and_takes_a_priority(service, inbox):
    ada = service.account(verified=False)

    send(service, "request_activation", {"priority": 6}, email=ada.email, redirect_to="//evil.example")

    answer = service.http.post("/email/verify-confirm", json={"token": inbox.wait_for(ada.email).token})
    assert answer.json() == {"detail": "Verified successfully."}


@pytest.mark.parametrize("force", [False, True])
def test_an_admin_reset_acts_once_however_late_it_comes_again(service, inbox, force):
    ada = service.account()

    task_id = send(service, "admin_reset", username=ada.username, force=force)
    mail = inbox.wait_for(ada.email)
    assert service.sign_in(ada.username).status_code == (401 if force else 200)
    assert ("reset_requested", "celery", task_id) in events(service, ada)
    assert service.confirm(mail.token).status_code == 200

    with broker(service) as redis:
        redis.delete(*redis.keys("sparekey:task:*"))
    send(service, "admin_reset", {"task_id": task_id}, username=ada.username, force=force)
    settle(service)

    assert service.sign_in(ada.username, NEW_PASSWORD).status_code == 200
    assert [mail for mail in inbox.to(ada.email) if mail.link] == [mail]


def test_an_admin_reset_that_cannot_be_done_says_why_in_the_log(service):
    task_id = send(service, "admin_reset", username="sample-nobody", force=True)

    line = wait_until(lambda: [line for line in service.output.splitlines() if task_id in line])[0]
    assert json.loads(line)["reason"] == "There is no such account."


def test_a_malformed_task_is_logged_without_its_arguments_and_dropped(service, inbox):
    ada, after = service.account(), service.account()
    ids = [
        send(service, "request_reset"),
        send(service, "request_reset", {"args": [ada.email]}),
        send(service, "request_reset", email=[ada.email]),
        send(service, "request_reset", email=f"{ada.email}\r\nBcc: x@example.com"),
        send(service, "request_reset", email=ada.email, username=ada.username),
        send(service, "request_reset", {"serializer": "pickle"}, email=ada.email),
        send(service, "request_activation", username=ada.username),
        send(service, "admin_reset", username=ada.username, force="no"),
        send(service, "admin_reset", username=ada.username, forced=True),
        send(service, "no_such_task", email=ada.email),
    ]
    with broker(service) as redis:
        for body in (b"[1]", b"{"):
            ids.append(f"sample-task-{body.hex()}")
            odd = json.loads(message(Queue.PUBLIC, "sparekey.request_reset", ids[-1]))
            redis.lpush("sparekey", json.dumps(odd | {"body": base64.b64encode(body).decode()}))
        redis.lpush("sparekey", ada.email, json.dumps({"email": ada.email}), json.dumps([ada.email]))
    worker = service.part("worker").pid

    send(service, "request_reset", email=after.email)
    inbox.wait_for(after.email)
    settle(service)

    dropped = [json.loads(line) for line in service.output.splitlines() if "malformed task" in line]
    assert set(ids) <= {line["request_id"] for line in dropped}
    assert ada.username not in service.output
    assert (inbox.to(ada.email), events(service, ada)) == ([], [])
    assert service.part("worker").pid == worker


def test_tasks_outlive_a_database_outage_and_a_killed_worker_and_act_once(install, own_inbox):
    with Postgres() as postgres:
        service = install(smtp_url=own_inbox.url, database_url=postgres.database(), reset_cooldown_seconds=0)
        ada, bob = service.start().account(), service.account()
        postgres.stop()

        for _ in range(2):
            send(service, "request_reset", {"task_id": "sample-task"}, email=ada.email)
        send(service, "admin_reset", username=bob.username, force=True)
        wait_until(lambda: "cannot take requests" in service.output)
        service.part("worker").kill()
        postgres.start()

        for person in (ada, bob):
            own_inbox.wait_for(person.email, seconds=60)
        settle(service)
        assert len(own_inbox.mails) == 2
        service.stop()


def test_a_task_is_acknowledged_only_when_it_is_done(install, own_inbox, redis_server):
    service = install(smtp_url=own_inbox.url, broker_url=redis_server.url).start()
    ada = service.account()
    with broker(service) as redis:
        redis.execute_command("ACL", "SETUSER", "default", "-eval")  # So the task cannot finish.
        send(service, "request_reset", email=ada.email)
        wait_until(lambda: "goes back to its queue" in service.output)
        worker = service.part("worker")

        def stopped_while_it_holds_the_task():
            worker.send_signal(signal.SIGSTOP)
            return redis.hlen("sparekey:unacked") or worker.send_signal(signal.SIGCONT)

        wait_until(stopped_while_it_holds_the_task)
        worker.kill()
        redis.execute_command("ACL", "SETUSER", "default", "+eval")

    assert own_inbox.wait_for(ada.email, seconds=60).link
    assert "Traceback" not in service.output
