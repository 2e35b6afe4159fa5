"""A link does one thing, once, for one address."""

import html
import re
import secrets
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparekey.core.links import Purpose
from sparekey.storage.sessions import key_of
from tests.rig.families import CRUDAUTH, FAMILIES, bearer, cookie, seen
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.waiting import wait_until

UNKNOWN = "x" * 32


def registered(site, inbox):
    """The name and the activation token of a new registration."""
    name = f"sample-{secrets.token_hex(5)}"
    site.http.post("/register", json={"username": name, "email": f"{name}@example.com", "password": PASSWORD})
    return name, inbox.wait_for(f"{name}@example.com").token


def test_a_mail_scanner_does_not_spend_a_reset_link(site, family, inbox):
    person = site.account()
    family.ask(site.http, person.email)
    token = inbox.wait_for(person.email).token

    for path in (f"/reset/{token}", f"/reset-password?token={token}"):
        assert site.http.head(path).status_code == site.http.get(path).status_code == 200

    assert family.confirm(site.http, token).status_code == 200


def test_a_mail_scanner_does_not_activate_an_account(site, inbox):
    name, token = registered(site, inbox)

    for path in (f"/activate/{token}", f"/api/2/activate?token={token}"):
        assert site.http.head(path).status_code == site.http.get(path).status_code == 200

    assert site.sign_in(name).status_code == 401
    assert site.choose_password(f"/activate/{token}").status_code == 200
    assert site.sign_in(name, NEW_PASSWORD).status_code == 200


def test_a_mail_scanner_does_not_spend_a_hand_off_link(service):
    link = service.admin.post(f"/api/admin/users/{service.account().username}/sso-session").json()[
        "login_link"
    ]

    assert "session_id" not in service.http.head(link).cookies
    assert "session_id" not in service.http.get(link).cookies
    assert "session_id" in service.http.post(link).cookies


def test_no_header_decides_where_a_link_leads(service, family, inbox):
    person, host = service.account(), "elsewhere.example"
    headers = {"Host": host, "X-Forwarded-Host": host, "Forwarded": f"host={host};proto=https"}
    headers |= {"X-Forwarded-Proto": "https", "X-Forwarded-Prefix": f"//{host}"}

    answer = family.ask(service.http, person.email, headers=headers)
    mail = inbox.wait_for(person.email)
    made = service.admin.post(
        "/admin/create_reset_token", json={"username": person.username}, headers=headers
    )

    assert mail.link == f"{service.url}/reset/{mail.token}"
    assert made.json()["reset_link"].startswith(f"{service.url}/reset/")
    assert host not in answer.text + mail.text + mail.html


def test_a_page_with_a_token_shows_it_to_nobody_else(service, inbox):
    reset, (_, activation) = service.make_token(service.account().username), registered(service, inbox)
    paths = [f"/reset/{reset}", f"/reset-password?token={reset}", f"/reset/{reset}/mistyped"]
    paths += [f"/activate/{activation}", f"/api/2/activate?token={activation}"]

    for path in paths:
        page = service.http.get(path, headers={"Accept": "text/html", "X-Request-ID": "sample-token-page"})
        assert page.headers["referrer-policy"] == "no-referrer"
        assert page.headers["cache-control"] == "no-store"
        assert "default-src 'none'" in page.headers["content-security-policy"]
        assert "frame-ancestors 'none'" in page.headers["content-security-policy"]
        targets = re.findall(r'(?:src|href|action)="([^"]*)"', page.text)
        assert targets
        assert [target for target in targets if not re.match(r"/(?!/)|#", target)] == []

    wait_until(lambda: service.output.count("sample-token-page") == len(paths))
    assert "/reset/***" in service.output
    assert reset not in service.output
    assert activation not in service.output


def test_no_token_or_password_is_left_in_any_file(site, inbox):
    typed = []
    for family in FAMILIES:
        person, password = site.account(), secrets.token_hex(12)
        family.ask(site.http, person.email)
        token = inbox.wait_for(person.email).token
        site.http.get(f"/reset/{token}")
        assert family.confirm(site.http, token, password).status_code == 200
        family.sign_in(site.http, password, password)  # typed into the wrong field
        session = family.sign_in(site.http, person.username, password).cookies["session_id"]
        typed += [token, password, session, site.make_token(person.username)]
    site.settle()

    files = [path for path in site.folder.rglob("*") if path.is_file()]
    assert {".db", ".aof", ".log"} <= {path.suffix for path in files}
    for path in files:
        # Closing a database file would drop the locks that this process holds on it.
        content = subprocess.check_output(["cat", path])
        assert [secret for secret in typed if secret.encode() in content] == [], path


def test_of_twenty_confirms_at_once_exactly_one_counts(site, inbox):
    person = site.account()
    token = site.make_token(person.username)
    tries = [(FAMILIES[n % 3], f"{NEW_PASSWORD}-{n}") for n in range(20)]

    with ThreadPoolExecutor(20) as pool:
        statuses = list(pool.map(lambda it: it[0].confirm(site.http, token, it[1]).status_code, tries))

    winner = statuses.index(200)
    assert statuses == [200 if n == winner else family.bad_link for n, (family, _) in enumerate(tries)]
    assert site.sign_in(person.username, tries[winner][1]).status_code == 200
    site.settle()
    assert len(inbox.to(person.email)) == 1


VOIDING = {
    "use": lambda site, name, token: site.confirm(token),
    "a change by its owner": lambda site, name, _: site.session(name).post(
        "/change-password", json={"current_password": PASSWORD, "new_password": NEW_PASSWORD}
    ),
    "a change by an admin": lambda site, name, _: site.admin.post(
        f"/api/admin/users/{name}/password", json={"password": NEW_PASSWORD}
    ),
    "a new address": lambda site, name, _: site.admin.patch(
        f"/api/admin/users/{name}", json={"email": f"new-{name}@example.com"}
    ),
    "a deactivation, though undone": lambda site, name, _: [
        site.admin.post(f"/api/admin/users/{name}/{action}") for action in ("deactivate", "activate")
    ][-1],
    "a deletion": lambda site, name, _: site.admin.delete(f"/api/admin/users/{name}"),
    "a newer link": lambda site, name, _: site.admin.post(f"/api/admin/users/{name}/reset-password"),
}


@pytest.mark.parametrize("event", VOIDING)
def test_a_voided_link_is_refused_like_any_bad_token(site, event):
    person = site.account()
    token = site.make_token(person.username)

    assert VOIDING[event](site, person.username, token).status_code == 200

    assert seen(site.http.get(f"/reset/{token}")) == seen(site.http.get(f"/reset/{UNKNOWN}"))
    for family in FAMILIES:
        refusal = family.confirm(site.http, token)
        assert refusal.status_code == family.bad_link
        assert seen(refusal) == seen(family.confirm(site.http, UNKNOWN))


def test_a_refused_password_leaves_the_link_good(service, family):
    token = service.make_token(service.account().username)

    for password in ("seven-7", "password1", "x" * 1025):
        assert family.confirm(service.http, token, password).status_code in (400, 422)

    assert family.confirm(service.http, token).status_code == 200


def test_a_token_serves_only_its_own_purpose(site, inbox):
    name, http = site.account().username, site.http
    handoff = site.admin.post(f"/api/admin/users/{name}/sso-session").json()["login_link"]
    tokens = {
        Purpose.RESET: site.make_token(name),
        Purpose.ACTIVATE: registered(site, inbox)[1],
        Purpose.HANDOFF: handoff.rpartition("/")[2],
        Purpose.LOGIN: site.sign_in(name).cookies["session_id"],
        Purpose.BEARER: http.post("/token", data={"username": name, "password": PASSWORD}).json()[
            "access_token"
        ],
    }
    uses = {
        Purpose.LOGIN: lambda token: http.get("/api/2/me", headers=cookie(token)),
        Purpose.BEARER: lambda token: http.get("/me", headers=bearer(token)),
        Purpose.HANDOFF: lambda token: http.post(f"/sso/{token}"),
        Purpose.ACTIVATE: lambda token: http.post("/email/verify-confirm", json={"token": token}),
        Purpose.RESET: site.confirm,
    }

    for purpose, use in uses.items():
        others = [token for other, token in tokens.items() if other is not purpose]
        stored = [key_of(other, token) for other, token in tokens.items()]
        assert {use(token).status_code for token in others + stored} <= {400, 401}
    for purpose, use in uses.items():
        assert use(tokens[purpose]).status_code in (200, 303)


def test_a_long_link_and_an_odd_name_survive_both_parts_of_a_mail(attached, inbox):
    person, base_url = attached.account("a&b <i>"), attached.env["SPAREKEY_BASE_URL"]
    attached.request_reset(person.email)
    mail = inbox.wait_for(person.email)

    assert len(base_url) == 150
    assert mail.link == f"{base_url}/reset/{mail.token}"
    assert f'href="{mail.link}"' in mail.html
    assert person.username in mail.text
    for markup in (mail.html, attached.http.get(f"/reset/{mail.token}").text):
        assert html.escape(person.username) in markup
        assert "<i>" not in markup


def test_asking_again_while_the_mail_is_slow_brings_one_mail_that_works(service, inbox):
    person = service.account()
    inbox.replies[person.email] = ["451 4.7.1 Come back later"]
    service.request_reset(person.email)
    wait_until(lambda: not inbox.replies[person.email])

    for family in FAMILIES:
        family.ask(service.http, person.email)
    service.settle()

    (mail,) = inbox.to(person.email)
    assert service.confirm(mail.token).status_code == 200


def test_the_time_zone_of_the_server_does_not_move_the_end_of_a_link(attached):
    before = time.time()
    key = key_of(Purpose.RESET, attached.make_token(attached.account().username, ttl_hours=0.5))

    ((ends,),) = attached.sql("SELECT expires_at FROM sessions WHERE key = :key", key=key)

    assert before <= ends - 1800 <= time.time()


def test_only_a_path_on_this_site_is_kept_as_redirect_to(service, inbox):
    foreign = ["//elsewhere.example", "/\\elsewhere.example", "https://elsewhere.example", "javascript:x"]
    foreign += ["/\t/elsewhere.example", " //elsewhere.example", "/a\r\nLocation: //elsewhere.example", "/\0"]
    people = dict(zip([*foreign, "/welcome?tab=1"], service.accounts(len(foreign) + 1), strict=True))
    for target, person in people.items():
        assert service.request_reset(person.email, redirect_to=target).status_code == 200

    answers = [
        CRUDAUTH.confirm(service.http, inbox.wait_for(person.email).token) for person in people.values()
    ]

    assert {answer.status_code for answer in answers} == {200}
    assert [answer.json().get("redirect_to") for answer in answers] == [None] * len(foreign) + [
        "/welcome?tab=1"
    ]
    for target in foreign:
        form = {"username": people[target].username, "password": NEW_PASSWORD, "next": target}
        assert service.http.post("/login", data=form).headers["location"] == "/"
