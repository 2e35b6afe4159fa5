"""From a forgotten password to a new one, on the installed product."""

import json

import pytest

from tests.rig.service import NEW_PASSWORD, PASSWORD, SAMPLES
from tests.rig.waiting import wait_until

ADDRESS = "annotator1@example.com"


@pytest.mark.quick
def test_a_forgotten_password_is_reset_by_mail_and_leaves_no_secret_behind(install, own_inbox):
    service = install(smtp_url=own_inbox.url)
    service.cli("import", SAMPLES / "potato_users.jsonl")
    service.start()
    assert service.sign_in("annotator1", PASSWORD).status_code == 200

    unknown, known = service.request_reset("nobody@example.com"), service.request_reset(ADDRESS)
    assert (known.status_code, known.content) == (unknown.status_code, unknown.content)
    assert {**known.headers, "date": ""} == {**unknown.headers, "date": ""}

    mail = own_inbox.wait_for(ADDRESS)
    assert 'name="confirm_password"' in service.http.get(mail.link).text
    assert service.choose_password(mail.link).status_code == 200
    assert service.sign_in("annotator1", NEW_PASSWORD).status_code == 200
    assert service.sign_in("annotator1", PASSWORD).status_code == 401
    assert service.choose_password(mail.link, "a-second-try-at-it").status_code == 400
    own_inbox.wait_for(ADDRESS, "password was changed")
    service.settle()
    assert len(own_inbox.mails) == 2

    files = [path for path in service.folder.rglob("*") if path.is_file()]
    assert {".db", ".aof", ".log"} <= {path.suffix for path in files}
    for path in files:
        content = path.read_bytes()
        assert not [
            secret for secret in (mail.token, PASSWORD, NEW_PASSWORD) if secret.encode() in content
        ], path


def test_one_request_id_follows_a_job_from_the_shim_to_the_relay(service, inbox):
    person, request_id = service.account(), "sample-request-id"

    service.http.post(
        "/password/reset-request", json={"email": person.email}, headers={"X-Request-ID": request_id}
    )
    inbox.wait_for(person.email)

    wait_until(lambda: service.output.count(request_id) == 2)
    lines = [json.loads(line) for line in service.output.splitlines() if request_id in line]
    assert [(line["part"], line["event"]) for line in lines] == [("shim", "request"), ("worker", "mail sent")]
