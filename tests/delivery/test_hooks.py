"""Python hooks and signed webhooks, on the running product."""

import base64
import json
import re
import time
from contextlib import closing
from email.utils import formatdate

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from sparekey import settings
from sparekey.core.errors import Problem
from sparekey.operations.startup import prepare
from tests.rig.contracts import newcomer
from tests.rig.receiver import Receiver
from tests.rig.service import NEW_PASSWORD, PASSWORD, Service
from tests.rig.waiting import wait_until

SECRET = "whsec_" + base64.b64encode(b"a sample secret for webhooks").decode()
APP = """
import asyncio, dataclasses, json, pathlib, sys, time


def plain(event):
    with open("heard.jsonl", "a") as file:
        file.write(json.dumps(dataclasses.asdict(event), default=str) + "\\n")
    while (pathlib.Path("hang") / event.username).exists():
        time.sleep(0.02)
    if (pathlib.Path("fail") / event.username).exists():
        sys.exit("The sample app is down.")


async def awaited(event):
    await asyncio.sleep(0)
    plain(event)
"""


@pytest.fixture(scope="module")
def failing():
    """The usernames for which the webhook answers 500."""
    return set()


@pytest.fixture(scope="module")
def receiver(failing):
    def respond(call):
        return 500 if json.loads(call.body)["data"]["username"] in failing else 204, b""

    with Receiver(respond) as running:
        yield running


@pytest.fixture(scope="module")
def hooked(tmp_path_factory, inbox, receiver):
    chosen = {
        "smtp_url": inbox.url,
        "retry_seconds": 0.2,
        "webhook_url": f"{receiver.url}/events?app=sample",
        "webhook_secret": SECRET,
        "on_after_password_changed": "sample_app:plain",
        "on_after_reset_requested": "sample_app:awaited",
        "on_after_account_activated": "sample_app:awaited",
        "on_after_mail_failed": "sample_app:plain",
    }
    with closing(Service(tmp_path_factory.mktemp("hooked"), **chosen)) as own:
        (own.folder / "sample_app.py").write_text(APP)
        (own.folder / "heard.jsonl").touch()
        yield own.start()


def heard(service, username):
    whole_lines = (service.folder / "heard.jsonl").read_text().split("\n")[:-1]
    return [event for event in map(json.loads, whole_lines) if event["username"] == username]


def posted(receiver, username):
    return [call for call in receiver.calls if json.loads(call.body)["data"]["username"] == username]


def deliveries(service, username, kind):
    return service.admin.get("/api/admin/deliveries", params={"username": username, "kind": kind}).json()


def marker(service, trouble, username):
    (service.folder / trouble).mkdir(exist_ok=True)
    (path := service.folder / trouble / username).touch()
    return path


def test_all_four_events_reach_the_hooks_and_the_webhook(hooked, inbox, receiver):
    name, address = newcomer()
    hooked.admin.post("/api/admin/users", json={"username": name, "email": address})
    hooked.choose_password(link := inbox.wait_for(address).link)
    inbox.replies[address] = ["550 No such mailbox"]
    hooked.request_reset(address)

    wait_until(lambda: len(heard(hooked, name)) == len(posted(receiver, name)) == 4)

    events = {event["type"]: event for event in heard(hooked, name)}
    assert {kind: (event["actor"], event["details"]) for kind, event in events.items()} == {
        "password_changed": (name, {"how": "activation"}),
        "account_activated": (name, {}),
        "reset_requested": ("anonymous", {}),
        "mail_failed": ("sparekey", {"kind": "reset", "reply": "550 No such mailbox"}),
    }
    who = {"account_id": hooked.inside.accounts.by_name(name).id, "username": name, "email": address}
    for call in posted(receiver, name):
        payload = Webhook(SECRET).verify(call.body, call.headers)
        event = events[payload["type"]]
        assert payload["data"] == who | {"actor": event["actor"], "details": event["details"]}
        assert payload["timestamp"] == event["time"].replace(" ", "T")
        assert call.path == "/events?app=sample"
        assert not any(secret in call.body.decode() for secret in (link[-32:], NEW_PASSWORD, "argon2"))
        with pytest.raises(WebhookVerificationError):
            Webhook(SECRET).verify(call.body + b" ", call.headers)


def test_a_failure_undoes_nothing_and_is_retried_under_the_same_id(hooked, inbox, receiver, failing):
    ada = hooked.account()
    failing.add(ada.username)
    broken = marker(hooked, "fail", ada.username)
    change = {"current_password": PASSWORD, "new_password": NEW_PASSWORD}

    assert hooked.session(ada.username).post("/change-password", json=change).status_code == 200

    for kind, reason in (("hook", "The sample app is down."), ("webhook", "500")):
        assert reason in wait_until(lambda kind=kind: deliveries(hooked, ada.username, kind)[0]["reply"])
    assert hooked.sign_in(ada.username, NEW_PASSWORD).status_code == 200
    inbox.wait_for(ada.email, "was changed")
    failing.clear()
    broken.unlink()
    for kind in ("hook", "webhook"):
        wait_until(lambda kind=kind: deliveries(hooked, ada.username, kind)[0]["state"] == "sent", 60)
    for ids in (
        [event["id"] for event in heard(hooked, ada.username)],
        [call.headers["webhook-id"] for call in posted(receiver, ada.username)],
    ):
        assert len(ids) > len(set(ids)) == 1


def test_a_hook_that_hangs_holds_up_no_change_no_mail_and_no_other_event(hooked, inbox, receiver):
    ada, bob = hooked.account(), hooked.account()
    hanging = marker(hooked, "hang", ada.username)
    assert hooked.confirm(hooked.make_token(ada.username)).status_code == 200
    wait_until(lambda: heard(hooked, ada.username))

    assert hooked.confirm(hooked.make_token(bob.username)).status_code == 200

    inbox.wait_for(bob.email, "was changed")
    wait_until(lambda: heard(hooked, bob.username) and posted(receiver, bob.username))
    assert deliveries(hooked, ada.username, "hook")[0]["reply"] is None  # it has not even timed out
    hanging.unlink()
    wait_until(lambda: deliveries(hooked, ada.username, "hook")[0]["state"] == "sent")


def test_a_change_at_the_command_line_is_told_even_from_a_shell_without_the_settings(
    hooked, receiver, monkeypatch
):
    ada = hooked.account()
    bare = {name: text for name, text in hooked.env.items() if not re.search("ON_AFTER|WEBHOOK", name)}
    monkeypatch.setattr(hooked, "env", bare)

    hooked.cli("reset-password", "--username", ada.username, input=f"{NEW_PASSWORD}\n" * 2)

    [event] = wait_until(lambda: heard(hooked, ada.username))
    assert (event["actor"].partition(":")[0], event["details"]) == ("cli", {"how": "admin"})
    wait_until(lambda: posted(receiver, ada.username))


def test_a_command_queues_nothing_for_a_webhook_that_the_service_has_given_up(install):
    service = install(webhook_url="http://127.0.0.1:9/hook", webhook_secret=SECRET).start()
    service.stop()
    service.set(webhook_url=None, webhook_secret=None)
    ada = service.start().account()

    service.cli("reset-password", "--username", ada.username, input=f"{NEW_PASSWORD}\n" * 2)

    assert deliveries(service, ada.username, "webhook") == []


@pytest.mark.parametrize("name", ["no_such_module:hook", "json:no_such_hook", "os:getcwd", "os:sep"])
def test_a_hook_that_cannot_be_called_stops_start_up(tmp_path, name):
    environ = {"SPAREKEY_DATA_DIR": str(tmp_path), "SPAREKEY_ON_AFTER_MAIL_FAILED": name}

    with pytest.raises(Problem, match=f"SPAREKEY_ON_AFTER_MAIL_FAILED is wrong: cannot call {name}"):
        prepare(settings.load(environ=environ), is_worker=True)


def test_a_receiver_may_ask_for_a_wait_or_say_that_it_is_gone(install):
    answers = {
        "soon": (429, b"", ("Retry-After", "900")),
        "dated": (503, b"", ("Retry-After", formatdate(time.time() + 1800, usegmt=True))),
        "never": (429, b"", ("Retry-After", "99999999")),
        "gone": (410, b""),
    }
    with Receiver(lambda call: answers[json.loads(call.body)["data"]["username"]]) as receiver:
        service = install(webhook_url=receiver.url, webhook_secret=SECRET).start()
        for name in answers:
            service.confirm(service.make_token(service.account(name).username))
        tried = "SELECT username, state, due_at FROM outbox WHERE kind = 'webhook' AND reply IS NOT NULL"
        wait_until(lambda: {row[0] for row in service.sql(tried)} == answers.keys())

    waits = {
        name: state if not due else round((due - time.time()) / 300) * 5
        for name, state, due in service.sql(tried)
    }
    assert waits == {"soon": 15, "dated": 30, "never": 60, "gone": "failed"}


def test_a_persons_event_goes_ahead_of_a_jobs(install, inbox):
    def slowly(call):
        time.sleep(0.3)
        return 204, b""

    with Receiver(slowly) as receiver:
        service = install(smtp_url=inbox.url, webhook_url=receiver.url, webhook_secret=SECRET).start()
        ada, *people = service.accounts(1001)
        service.finished(service.start_job(people))
        before = len(receiver.calls)

        service.confirm(service.make_token(ada.username))

        wait_until(lambda: posted(receiver, ada.username))
        assert len(receiver.calls) < min(before + 100, 900)
