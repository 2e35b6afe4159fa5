"""Connecting, TLS and signing in with a password."""

import asyncio
import email
import email.policy
import socket

import pytest
import trustme

from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.mail.connector import Connector, RelayDown
from sparekey.mail.renderer import Renderer, TemplateContext
from sparekey.mail.smtp import Connection, Sent
from sparekey.settings import Settings
from sparekey.settings.relay import Relay
from tests.rig.relays import ScriptedRelay, certificate, mail_to

pytestmark = [pytest.mark.anyio, pytest.mark.filterwarnings("ignore:Session.login_data")]


@pytest.fixture
def anyio_backend():
    return "asyncio", {"use_uvloop": True}


AUTHORITY = trustme.CA()
BOTH_KINDS_OF_TLS = pytest.mark.parametrize(
    ("scheme", "kind"), [("smtp", "starttls"), ("smtps", "implicit_tls")]
)


@pytest.fixture
def ca_file(tmp_path):
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    return tmp_path / "ca.pem"


@BOTH_KINDS_OF_TLS
@pytest.mark.parametrize("pipelining", [True, False])
async def test_mail_goes_out_over_verified_tls_and_outlives_a_drop(scheme, kind, pipelining, ca_file):
    ada, bob, cy = mails = [mail_to(name) for name in ("ada", "bob", "cy")]
    async with ScriptedRelay(pipelining=pipelining, **{kind: certificate(AUTHORITY)}).running() as relay:
        connection = Connection(relay.connector(scheme + "://me:secret@{}", ca_file=ca_file))

        await connection.send(ada, bob)
        await connection.send(bob)
        await relay.hang_up()
        assert await connection.send(cy) == Sent("250 queued")
        await connection.close()

    assert relay.received == mails


@BOTH_KINDS_OF_TLS
@pytest.mark.parametrize(
    ("authority", "name", "cause"),
    [(trustme.CA(), "127.0.0.1", "issuer"), (AUTHORITY, "other.example", "mismatch")],
)
async def test_a_bad_certificate_gets_no_mail_and_no_password(scheme, kind, authority, name, cause, ca_file):
    async with ScriptedRelay(**{kind: certificate(authority, name)}).running() as relay:
        connection = Connection(relay.connector(scheme + "://me:secret@{}", ca_file=ca_file))

        with pytest.raises(RelayDown, match=f"certificate is not trusted.*{cause}"):
            await connection.send(mail_to("ada"))

    assert relay.sign_ins == relay.received == []


async def test_a_relay_without_starttls_gets_no_password():
    async with ScriptedRelay().running() as relay:
        with pytest.raises(RelayDown, match="STARTTLS"):
            await relay.connector("smtp://me:secret@{}?tls=starttls").check()

    assert relay.sign_ins == []


async def test_smtps_to_a_plain_port_says_which_scheme_to_use():
    async with ScriptedRelay().running() as relay:
        with pytest.raises(RelayDown, match=r"TLS failed.*smtp://"):
            await relay.connector("smtps://{}").check()


async def test_a_closed_port_is_named():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"

        with pytest.raises(RelayDown, match=address):
            await Connector(Relay.from_url(f"smtp://{address}", timeout=1)).check()


async def test_a_bad_greeting_is_quoted():
    async with ScriptedRelay({"greeting": "554 go away"}).running() as relay:
        with pytest.raises(RelayDown, match="554 go away"):
            await relay.connector().check()


@pytest.mark.parametrize("mechanism", ["PLAIN", "LOGIN"])
async def test_a_check_signs_in_and_quits(mechanism):
    async with ScriptedRelay(mechanisms=(mechanism,)).running() as relay:
        await relay.connector("smtp://me%40example.com:p%C3%A4ss%2F@{}").check()

    assert relay.sign_ins == [(mechanism, "me@example.com", "päss/")]
    assert relay.sessions[0].writes[-1] == b"QUIT\r\n"


async def test_a_wrong_password_is_tried_once_and_fails_nobody():
    async with ScriptedRelay(accepts=lambda user, secret: False).running() as relay:
        with pytest.raises(RelayDown, match="refused the credentials: 535") as down:
            await Connection(relay.connector("smtp://me:hunter2@{}")).send(mail_to("ada"))

    assert len(relay.sign_ins) == 1
    assert "hunter2" not in str(down.value)


async def test_a_relay_that_takes_no_password_says_so():
    async with ScriptedRelay(mechanisms=("XOAUTH2",)).running() as relay:
        with pytest.raises(RelayDown, match="no AUTH PLAIN or LOGIN"):
            await relay.connector("smtp://me:secret@{}").check()


async def test_smtp_to_a_port_that_starts_with_tls_says_which_scheme_to_use():
    async with ScriptedRelay(implicit_tls=certificate(AUTHORITY)).running() as relay:
        with pytest.raises(RelayDown, match=r"no greeting.*smtps://"):
            await relay.connector(timeout=0.3).check()


async def test_login_is_tried_and_kept_where_plain_is_offered_but_not_taken():
    async with ScriptedRelay({"PLAIN": "553 5.5.4 Not this way"}).running() as relay:
        connector = relay.connector("smtp://me:secret@{}")
        for _ in range(3):
            await connector.check()

    assert [mechanism for mechanism, _, _ in relay.sign_ins] == ["PLAIN", "LOGIN", "LOGIN", "LOGIN"]


async def test_a_wrong_password_is_not_sent_again_and_again():
    async with ScriptedRelay(accepts=lambda user, secret: False).running() as relay:
        connector = relay.connector("smtp://me:hunter2@{}")
        for _ in range(3):
            refusals = await asyncio.gather(*(connector.check() for _ in range(8)), return_exceptions=True)
            assert all("refused the credentials" in str(each) for each in refusals)

    assert len(relay.sign_ins) == 1


@pytest.mark.parametrize(
    ("chosen", "name"),
    [
        ({"mail_from": "App <a@bücher.example>"}, b"xn--bcher-kva.example"),
        ({"mail_from": "a@example.com", "base_url": "http://192.0.2.1"}, b"example.com"),
        ({"base_url": "https://accounts.example.com"}, b"accounts.example.com"),
        ({"mail_from": "a@example.com", "smtp_ehlo_name": "out.example.net"}, b"out.example.net"),
    ],
)
async def test_the_greeting_names_a_full_host(chosen, name):
    async with ScriptedRelay().running() as relay:
        await Connector(Settings(smtp_url=f"smtp://127.0.0.1:{relay.port}", **chosen).relay).check()

    assert relay.sessions[0].writes[0] == b"EHLO %b\r\n" % name


@pytest.mark.parametrize("name", ["Help@Acme", "Acme: Accounts", "Acme, Inc.", "Acme (Zürich) [IT]"])
@pytest.mark.parametrize("quote", ["", '"'])
async def test_the_sender_is_the_address_in_angle_brackets_with_its_whole_name(name, quote):
    renderer = Renderer(Settings(mail_from=f"{quote}{name}{quote} <a@example.com>"))
    mail = renderer.mail(
        TemplateContext(DeliveryKind.RESET, "en", "ada", "ada@example.com", "x" * 32), "abc", 1.8e9
    )
    async with ScriptedRelay().running() as relay:
        await Connection(relay.connector()).send(mail)

    [sender] = email.message_from_bytes(relay.received[0].content, policy=email.policy.default)[
        "From"
    ].addresses
    assert (relay.received[0].sender, sender.addr_spec, sender.display_name) == (
        "a@example.com",
        "a@example.com",
        name,
    )
