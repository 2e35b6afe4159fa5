"""Whatever a relay or a token endpoint says, reading it is quick and ends in a known outcome."""

import ssl
from contextlib import suppress

import pytest

from sparekey.core.errors import Unavailable
from sparekey.core.smtp_text import fingerprint
from sparekey.mail.connector import RelayDown
from sparekey.mail.oauth import AccessTokens
from sparekey.mail.replies import MAX_REPLY_LENGTH
from sparekey.mail.smtp import Connection
from tests.rig.fuzzing import memory_cap, mutations, time_cap
from tests.rig.relays import ScriptedRelay, TokenEndpoint, mail_to

pytestmark = pytest.mark.anyio

REPLIES = [
    b"550 5.1.1 <sample@example.com>: Recipient address rejected: User unknown",
    b"450-4.7.1 Client host [192.0.2.1] blocked\r\n450 4.7.1 Too many messages, slow down",
    b"250 OK id=1abcde-000001-AB",
]
PIECES = [b" ", b"@", b"a", b"1.", b"\r\n", b"\r\n550-", b"\0", b"\xff", b"client host ", b"daily "]


@pytest.fixture
def anyio_backend():
    return "asyncio", {"use_uvloop": True}


@pytest.mark.parametrize("step", ["greeting", "EHLO", "RCPT", "content"])
async def test_a_mangled_reply_is_stored_as_one_short_line(step):
    async with ScriptedRelay().running() as relay:
        for reply in mutations(REPLIES, PIECES, count=12, size=30_000):
            relay.script = {step: reply.decode("latin-1")}
            connection = Connection(relay.connector(timeout=0.05))
            with time_cap(2):
                try:
                    said = (await connection.send(mail_to("sample"))).reply
                except RelayDown as down:
                    said = str(down)
                fingerprint(said)
            await connection.close()

            assert len(said) <= 2 * MAX_REPLY_LENGTH
            assert not {*said} & {*"\r\n\0"}


async def test_a_mangled_answer_of_the_token_endpoint_gives_a_usable_token_or_an_outage():
    samples = [b'{"access_token": "sample", "expires_in": 3600}', b'{"error": "a", "error_codes": [7000215]}']
    pieces = [b"9", b"[", b'{"a":', b"\\ud800", b"\\r\\n", b"\xff", b'"', b"e"]
    known = [samples[0].replace(b"3600", b"9" * 400), samples[0].replace(b"sample", b"\\ud800")]
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    with TokenEndpoint().running() as endpoint, memory_cap(50):
        for number, body in enumerate([*known, *mutations(samples, pieces, count=12, size=4000)]):
            endpoint.status, endpoint.body = 400 if number % 3 == 2 else 200, body
            with suppress(Unavailable):
                assert (await AccessTokens(endpoint.client(), tls, 20).get()).isprintable()
