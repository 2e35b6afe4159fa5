import asyncio
import ssl

import pytest

from sparekey.mail.connector import RelayDown
from sparekey.mail.oauth import AccessTokens
from sparekey.mail.smtp import Connection, Sent
from tests.rig.relays import ScriptedRelay, TokenEndpoint, mail_to

pytestmark = [pytest.mark.anyio, pytest.mark.filterwarnings("ignore:Session.login_data")]


@pytest.fixture
def anyio_backend():
    return "asyncio", {"use_uvloop": True}


URL = "smtp://me%40example.com@{}"


@pytest.fixture
def endpoint():
    with TokenEndpoint().running() as endpoint:
        yield endpoint


@pytest.fixture
async def relay():
    async with ScriptedRelay().running() as relay:
        yield relay


async def test_all_connections_share_one_token_and_one_renewal(relay, endpoint):
    connector = relay.connector(URL, oauth=endpoint.client())
    await asyncio.gather(*(connector.check() for _ in range(8)))
    assert relay.sign_ins == [("XOAUTH2", "me@example.com", "access-1")] * 8

    relay.accepts = lambda user, token: token != "access-1"
    await asyncio.gather(*(connector.check() for _ in range(8)))

    assert len(endpoint.requests) == 2


async def test_a_token_that_expires_mid_run_is_renewed_with_the_rotated_refresh_token(relay, endpoint):
    connection = Connection(relay.connector(URL, oauth=endpoint.client()))
    await connection.send(mail_to("ada"))
    relay.limit = (1, "MAIL", "530 5.7.0 token expired")
    relay.accepts = lambda user, token: token != "access-1"

    assert await connection.send(mail_to("bob")) == Sent("250 queued")
    await connection.close()

    assert [request["refresh_token"] for request in endpoint.requests] == ["refresh-0", "refresh-1"]


async def test_a_token_is_renewed_before_it_expires(endpoint):
    now = 0
    tokens = AccessTokens(endpoint.client(), ssl.create_default_context(), 5, clock=lambda: now)
    await tokens.get()

    now = 3500
    assert await tokens.get() == "access-1"
    now = 3550
    assert await tokens.get() == "access-2"


async def test_a_refused_token_is_renewed_only_once(relay, endpoint):
    relay.accepts = lambda user, token: False

    with pytest.raises(RelayDown, match="refused the credentials"):
        await relay.connector(URL, oauth=endpoint.client()).check()

    assert len(endpoint.requests) == 2


async def test_with_no_refresh_token_the_client_signs_in_as_itself(relay, endpoint):
    await relay.connector(URL, oauth=endpoint.client(refresh_token=None)).check()

    assert endpoint.requests == [
        {
            "grant_type": "client_credentials",
            "client_id": "client",
            "client_secret": "client-secret",
            "scope": "mail",
        }
    ]


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (400, b'{"error": "invalid_grant", "error_description": "refresh-0"}', "400 invalid_grant$"),
        (
            401,
            b'{"error": "invalid_client", "error_codes": [7000222]}',
            "invalid_client.*AADSTS7000222.*expired",
        ),
        (401, b'{"error": "invalid_client", "error_description": "AADSTS7000215: x"}', "AADSTS7000215"),
        (503, b"<html>", "503"),
        (302, None, "302"),
        (200, b"[]", "without an access token"),
    ],
)
async def test_a_token_endpoint_that_gives_no_token_fails_nobody(relay, endpoint, status, body, cause):
    endpoint.status, endpoint.body = status, body

    with pytest.raises(RelayDown, match=f"token endpoint.*{cause}"):
        await Connection(relay.connector(URL, oauth=endpoint.client())).send(mail_to("ada"))

    assert len(endpoint.requests) == 1


async def test_a_token_endpoint_that_is_down_fails_nobody(relay):
    with TokenEndpoint().running() as endpoint:
        connector = relay.connector(URL, oauth=endpoint.client())

    with pytest.raises(RelayDown, match=r"token endpoint.*cannot be reached"):
        await connector.check()


@pytest.mark.parametrize("length", [300, 340, 500, 700])
async def test_a_long_token_follows_a_challenge(relay, endpoint, length):
    endpoint.body = b'{"access_token": "%b"}' % (b"t" * length)

    await relay.connector(URL, oauth=endpoint.client()).check()

    assert relay.sign_ins == [("XOAUTH2", "me@example.com", "t" * length)]
    assert all(len(line) <= 512 for line in relay.sessions[0].writes if line.startswith(b"AUTH"))
