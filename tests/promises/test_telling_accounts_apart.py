"""Nothing that a stranger can see depends on whether an account exists."""

import secrets
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from sparekey.core.account import SSO_ONLY
from tests.rig.families import FAMILIES, seen
from tests.rig.inbox import free_port
from tests.rig.service import PASSWORD, Person, Service

LIMIT = 12
ASKING = {family.name: family.ask for family in FAMILIES} | {
    "activation": lambda http, typed, **more: http.post(
        "/email/verify-request", json={"email": typed}, **more
    ),
    "activation page": lambda http, typed, **more: http.post(
        "/resend-activation", data={"email": typed}, **more
    ),
}


def stranger():
    name = f"sample-{secrets.token_hex(5)}"
    return Person(name, f"{name}@example.com")


def cast(site):
    return {
        "known": site.account(),
        "unknown": stranger(),
        "deactivated": site.account(active=False),
        "sso only": site.account(password_hash=SSO_ONLY),
        "no address": site.account(email=None)._replace(email=stranger().email),
        "damaged": site.account(password_hash="$argon2id$v=19$cut-short"),
    }


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    """Its relay is down, and it takes 127.0.0.1 for its proxy."""
    chosen = {"smtp_url": f"smtp://127.0.0.1:{free_port()}", "ip_limit": f"{LIMIT}/hour"}
    with closing(
        Service(tmp_path_factory.mktemp("limited"), trusted_proxies="127.0.0.1", **chosen)
    ) as service:
        yield service.start()


@pytest.mark.parametrize("route", ASKING)
def test_every_kind_of_account_gets_the_same_answer_twice_over(site, route):
    people = cast(site).values()

    answers = {seen(ASKING[route](site.http, person.email)) for _ in range(2) for person in people}

    assert [status for status, *_ in answers] == [200]


def test_only_the_mailbox_shows_what_kind_of_account_it_was(site, inbox):
    people = cast(site)

    answers = {seen(ASKING["pages"](site.http, person.username)) for person in people.values()}
    site.settle()

    assert len(answers) == 1
    links = {kind: [bool(mail.link) for mail in inbox.to(person.email)] for kind, person in people.items()}
    assert {kind: found for kind, found in links.items() if found} == {
        "known": [True],
        "damaged": [True],
        "sso only": [False],
    }


def test_a_request_is_answered_without_looking_at_the_accounts(attached, inbox):
    people = [attached.account() for _ in FAMILIES]
    with closing(sqlite3.connect(attached.folder / "app.db", isolation_level=None)) as app:
        app.execute("ALTER TABLE users RENAME TO hidden")
        try:
            statuses = {ask(attached.http, stranger().email).status_code for ask in ASKING.values()}
            for family, person in zip(FAMILIES, people, strict=True):
                statuses.add(family.ask(attached.http, person.email).status_code)
        finally:
            app.execute("ALTER TABLE hidden RENAME TO users")

    assert statuses == {200}
    assert all(inbox.wait_for(person.email).link for person in people)


def test_every_failed_sign_in_looks_the_same(site, family):
    answers = set()
    for kind, person in cast(site).items():
        answer = family.sign_in(
            site.http, person.username, "not-the-one" if kind in ("known", "no address") else PASSWORD
        )
        status, headers, body = seen(answer)
        answers.add((status, headers, body.replace(person.username.encode(), b"")))  # the form keeps the name

    assert [status for status, *_ in answers] == [401]


@pytest.mark.parametrize("path", ["/register", "/api/2/register", "/sign-up"])
def test_registering_does_not_tell_whether_the_address_is_taken(site, inbox, path):
    def register(name, address):
        fields = {"username": name, "email": address, "password": PASSWORD}
        if path == "/sign-up":
            return site.http.post(path, data=fields | {"confirm_password": PASSWORD})
        return site.http.post(path, json=fields)

    owner = site.account()
    tries = [
        (stranger().username, person.email) for person in (owner, site.account(active=False), stranger())
    ]

    first = {seen(register(*attempt)) for attempt in tries}
    second = {register(*attempt).status_code for attempt in tries}

    assert [status in (200, 201, 202) for status, *_ in first] == [True]
    assert second in ({409}, {422})
    assert {site.sign_in(name).status_code for name, _ in tries} == {401}
    assert inbox.wait_for(owner.email, "already").link is None


@pytest.mark.parametrize("route", ASKING)
def test_the_answers_stay_alike_with_the_relay_down_and_over_the_limit(limited, route):
    people, client = cast(limited).values(), {"X-Forwarded-For": f"192.0.2.{list(ASKING).index(route)}"}

    def everyone():
        return [ASKING[route](limited.http, person.email, headers=client) for person in people]

    under, over = everyone() + everyone(), everyone()

    assert [status for status, *_ in set(map(seen, under))] == [200]
    assert {answer.status_code for answer in over} == {429}
    assert len({answer.text.replace(answer.headers["retry-after"], "") for answer in over}) == 1


def statuses(http, forwarded):
    return [
        ASKING["rpodder"](http, "x@example.com", headers={"X-Forwarded-For": it}).status_code
        for it in forwarded
    ]


@pytest.mark.parametrize(
    ("one_client", "another"),
    [
        ("203.0.113.{n}, 198.51.100.1", "198.51.100.2"),
        ("198.51.100.3:4{n}, 127.0.0.1", "198.51.100.4, 127.0.0.1"),
        ("2001:db8:0:1:{n}::1", "2001:db8:0:2::1"),
        ("[::ffff:198.51.100.5]:4{n}", "::ffff:198.51.100.6"),
    ],
    ids=["a made-up first hop", "two proxies", "an IPv6 network", "IPv4 written as IPv6"],
)
def test_the_ip_limit_counts_the_client_that_our_proxy_saw(limited, one_client, another):
    forwarded = [one_client.format(n=n) for n in range(LIMIT + 1)]

    assert statuses(limited.http, [*forwarded, another]) == [200] * LIMIT + [429, 200]


def test_a_forwarded_address_counts_only_from_a_trusted_proxy(service):
    person = service.account()

    service.http.post(
        "/login",
        data={"username": person.username, "password": PASSWORD},
        headers={
            "X-Forwarded-For": "203.0.113.9",
            "X-Real-IP": "203.0.113.9",
            "Forwarded": "for=203.0.113.9",
        },
    )

    events = service.admin.get("/api/admin/events", params={"username": person.username}).json()
    assert [event["ip"] for event in events] == ["127.0.0.1"]


def test_the_ip_limit_covers_every_public_route_and_spares_admins_and_probes(limited):
    assert statuses(limited.http, ["not an address"] * (LIMIT + 1))[-1] == 429

    for family in FAMILIES:
        assert family.sign_in(limited.http, "sample", PASSWORD).status_code == 429
        assert family.confirm(limited.http, "x" * 32).status_code == 429
    assert limited.make_token(limited.account().username)
    limited.wait_until_ready()


def test_a_flood_of_requests_sends_one_mail_and_locks_nobody_out(site, inbox):
    person = site.account()

    def ask(n):
        typed = "".join(
            letter.upper() if n >> place % 8 & 1 else letter for place, letter in enumerate(person.email)
        )
        return (
            FAMILIES[n % 3].ask(site.http, typed, headers={"X-Forwarded-For": f"203.0.113.{n}"}).status_code
        )

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(ask, range(200))) == {200}
    site.settle()

    (mail,) = inbox.to(person.email)
    assert site.sign_in(person.username).status_code == 200
    assert site.confirm(mail.token).status_code == 200
