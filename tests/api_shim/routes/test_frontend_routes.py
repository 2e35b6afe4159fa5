"""Codes, checks before a form is sent, and the proof of work, over HTTP."""

import hashlib
import unicodedata
from contextlib import closing
from datetime import UTC, datetime, timedelta

import altcha
import pytest

from tests.rig.contracts import newcomer
from tests.rig.receiver import Receiver
from tests.rig.service import NEW_PASSWORD, PASSWORD, Service
from tests.rig.waiting import wait_until


@pytest.fixture(scope="module")
def strict(tmp_path_factory, inbox):
    chosen = {"reset_method": "code", "challenge": True, "password_strength": 1, "registration": "open"}
    with closing(
        Service(tmp_path_factory.mktemp("strict"), smtp_url=inbox.url, site_name="Sample Orchard", **chosen)
    ) as own:
        yield own.start()
        assert "Traceback" not in own.output


def solved(service):
    given = service.http.get("/challenge").json()
    number = altcha.solve_challenge_v1(
        given["challenge"], given["salt"], given["algorithm"], given["maxnumber"]
    ).number
    return altcha.PayloadV1(
        given["algorithm"], given["challenge"], number, given["salt"], given["signature"]
    ).to_base64()


def test_a_code_is_traded_for_a_token_and_a_wrong_one_tells_nothing(strict, inbox):
    person = strict.account()
    strict.request_reset(person.email, altcha=solved(strict))
    mail = inbox.wait_for(person.email)

    known, unknown, right = (
        strict.http.post("/password/reset-code", json={"email": address, "code": code})
        for address, code in ((person.email, "1"), ("nobody@example.com", "1"), (person.email, mail.code))
    )

    assert (known.status_code, known.content, mail.link) == (400, unknown.content, None)
    checks = [strict.http.post("/password/reset-check", json=right.json()).status_code for _ in range(2)]
    assert [*checks, strict.confirm(right.json()["token"]).status_code] == [200] * 3
    assert strict.http.post("/password/reset-check", json=right.json()).status_code == 400
    assert mail.code not in strict.output


@pytest.mark.parametrize(
    "path",
    [
        "/password/reset-request",
        "/api/2/password-reset",
        "/email/verify-request",
        "/register",
        "/api/2/register",
        "/forgot-password",
        "/resend-activation",
        "/sign-up",
    ],
)
def test_a_public_request_needs_a_solution_that_is_good_once(strict, path):
    def status(**solution):
        name, address = newcomer()
        body = {
            "username": name,
            "email": address,
            "password": PASSWORD,
            "confirm_password": PASSWORD,
            **solution,
        }
        is_page = path in ("/forgot-password", "/resend-activation", "/sign-up")
        return strict.http.post(path, **{"data" if is_page else "json": body}).status_code

    solution = solved(strict)

    assert [status(), status(altcha="e30="), status(altcha="junk"), status(altcha=solution[:-8])] == [400] * 4
    assert [status(altcha=solution) < 300, status(altcha=solution)] == [True, 400]


def test_an_expired_solution_is_refused_even_with_a_second_expiry_before_the_signed_one(strict):
    key, now = strict.inside.keys.blind("challenges"), datetime.now(UTC)

    def status(expires, forged=""):
        made = altcha.v1.create_challenge(altcha.v1.ChallengeOptions(hmac_key=key, number=7, expires=expires))
        salt = made.salt.replace("?", f"?{forged}")
        solution = altcha.PayloadV1(made.algorithm, made.challenge, 7, salt, made.signature).to_base64()
        return strict.request_reset("nobody@example.com", altcha=solution).status_code

    assert status(now + timedelta(hours=1)) == 200
    assert status(now - timedelta(hours=1)) == status(now - timedelta(hours=1), "expires=9999999999&") == 400


def test_a_weak_password_is_refused_with_a_reason_in_the_persons_language(strict):
    person = strict.account()
    token = strict.make_token(person.username)

    for weak in (person.email, person.username, "Sample Orchard", "sampleorchard", "a" * 13, " " * 8):
        for path, field in (("/password/strength", "password"), ("/password/reset-confirm", "new_password")):
            answer = strict.http.post(
                path, json={"token": token, field: weak}, headers={"Accept-Language": "de"}
            )
            [fault] = answer.json()["detail"]
            assert (answer.status_code, fault["type"], fault["msg"][:15]) == (
                422,
                "password_weak",
                "Dieses Passwort",
            )
    assert strict.confirm(token, NEW_PASSWORD * 40).status_code == 200


@pytest.mark.parametrize("weak", ["a", "password"])
def test_a_password_that_a_reset_would_refuse_is_never_called_strong_enough(service, weak):
    judged = service.http.post("/password/strength", json={"password": weak})
    refused = service.confirm(service.make_token(service.account().username), weak)

    assert (judged.status_code, refused.status_code) == (422, 422)
    assert judged.json()["detail"][0]["msg"] == refused.json()["detail"][0]["msg"]


def test_the_policy_and_the_well_known_address_tell_what_is_on(strict):
    policy = strict.http.get("/password/policy").json()

    assert policy.items() >= {"min_length": 8, "max_length": 1024, "strength": 1, "challenge": True}.items()
    assert strict.http.get("/.well-known/change-password").headers["location"] == f"{strict.url}/settings"


def test_every_new_route_is_under_the_ip_limit(install):
    service = install(ip_limit="1/hour").start()
    service.http.get("/challenge")
    body = {"email": "a@example.com", "code": "1", "token": "a", "password": "a"}

    gets = [
        service.http.get(path) for path in ("/challenge", "/password/policy", "/.well-known/change-password")
    ]
    paths = ("/password/reset-code", "/password/reset-check", "/password/strength", "/email/change-confirm")

    assert {
        answer.status_code for answer in gets + [service.http.post(path, json=body) for path in paths]
    } == {429}


def test_the_breach_check_takes_no_bad_answer_for_a_pass(install):
    breached = "crème-brûlée-2026"
    digests = [hashlib.sha1(text.encode()).hexdigest().upper() for text in (breached, "password")]
    fault = None

    def respond(call):
        lines = [f"{digest[5:]}:7" for digest in digests if call.path.endswith(digest[:5])]
        return fault or (200, "\r\n".join([f"{'0' * 35}:0", *lines]).encode())

    with Receiver(respond) as server:
        service = install(breach_check_url=server.url, breach_check_required=True).start()
        token = service.make_token(service.account().username)
        assert service.confirm(token, unicodedata.normalize("NFD", breached)).status_code == 422
        assert "knows a breached" in service.cli("doctor").stdout
        for fault in ((404, b""), (200, b""), (200, b"0" * 35 + b":0\r\n0123AB")):  # noqa: B007
            assert service.confirm(token, breached).status_code == 503
            assert "failed   breaches" in service.cli("doctor", check=False).stdout

    wait_until(lambda: "sparekey_breach_checks_failed_total 3.0" in service.admin.get("/metrics").text)
