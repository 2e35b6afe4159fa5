"""An address is found however it is typed, and mail goes only to the stored one."""

import secrets

import pytest

from tests.rig.families import FAMILIES
from tests.rig.inbox import Inbox
from tests.rig.waiting import wait_until


@pytest.fixture
def tag():
    return secrets.token_hex(4)


def recipients(inbox, tag):
    return sorted(address for mail in inbox.mails for address in mail.recipients if tag in address)


def test_a_look_alike_address_never_gets_the_mail(site, family, inbox, tag):
    stored = site.account(email=f"mike.s{tag}@mail.example").email
    kelvin_sign = "\u212a"
    typed = [stored.replace("i", "ı", 1), stored.replace("mail", "maıl"), stored.replace("s", "ſ", 1)]

    for address in [*typed, stored.replace("k", kelvin_sign), stored]:
        family.ask(site.http, address)
    site.settle()

    assert recipients(inbox, tag) == [stored]


def test_a_second_address_cannot_ride_along(service, inbox, tag):
    own, other, http = (
        service.account(email=f"own{tag}@example.com").email,
        f"other{tag}@example.com",
        service.http,
    )
    joined = [
        f"{own}{glue}{other}" for glue in (",", ";", " ", "|", "\0", "\r\nBcc: ", "\nCc: ", "%0d%0aBcc:")
    ]
    twice = f'{{"email": "{own}", "email": "{other}"}}'

    answers = [family.ask(http, typed) for family in FAMILIES for typed in ([own, other], *joined)]
    for path in ("/password/reset-request", "/api/2/password-reset", "/email/verify-request"):
        answers.append(http.post(path, content=twice, headers={"Content-Type": "application/json"}))
    answers.append(http.post("/forgot-password", files=[("username", (None, it)) for it in (own, other)]))
    service.settle()

    assert {answer.status_code for answer in answers} <= {200, 400, 422}
    assert recipients(inbox, tag) == []


def test_case_and_outer_spaces_do_not_count_but_the_plus_part_does(site, family, inbox, tag):
    pat, zoe = f"Pat.OBrien{tag}@Example.COM", f"zoe{tag}+work@example.org"
    for address in (pat, zoe, f"zoe{tag}@example.org"):
        site.account(email=address)

    for typed in (f" {pat.swapcase()} ", zoe, f"zoe{tag}+home@example.org"):
        assert family.ask(site.http, typed).status_code == 200
    site.settle()

    assert recipients(inbox, tag) == [pat, zoe]


@pytest.mark.parametrize("typed", ["straße.example", "Straße.Example", "xn--strae-oqa.example"])
def test_an_international_domain_is_spelled_by_idna_2008(site, inbox, tag, typed):
    site.account(email=f"info{tag}@straße.example")
    site.account(email=f"info{tag}@strasse.example")

    assert site.request_reset(f"info{tag}@{typed}").status_code == 200
    site.settle()

    assert recipients(inbox, tag) == [f"info{tag}@xn--strae-oqa.example"]


def test_an_international_mailbox_is_mailed_by_smtputf8(site, family, inbox, tag):
    person = site.account(email=f"用户{tag}@example.org")

    family.ask(site.http, person.email)

    assert family.confirm(site.http, inbox.wait_for(person.email).token).status_code == 200


def test_a_relay_without_smtputf8_leaves_a_failure_that_says_why(install):
    with Inbox(enable_SMTPUTF8=False) as old_relay:
        service = install(smtp_url=old_relay.url).start()
        service.request_reset(service.account(email="用户@example.org").email)

        (failure,) = wait_until(lambda: service.admin.get("/api/admin/deliveries?state=failed").json())

    assert "SMTPUTF8" in failure["reply"]
    assert old_relay.mails == []


def test_accounts_that_share_an_address_get_one_mail_each(site, family, inbox, tag):
    address = f"shared{tag}@example.com"
    people = [site.account(email=address), site.account(email=address)]

    family.ask(site.http, address)
    site.settle()

    assert len(inbox.to(address)) == 2
    for person in people:
        (mail,) = [mail for mail in inbox.to(address) if person.username in mail.text]
        assert person.username in site.http.get(f"/reset/{mail.token}").text
