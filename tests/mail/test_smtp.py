"""What becomes of a mail. Every test runs with and without PIPELINING."""

import asyncio

import pytest

from sparekey.mail.connector import RelayDown
from sparekey.mail.smtp import Connection, Deferred, Mail, Rejected, Sent
from tests.rig.relays import HANG_UP, SENDER, STALL, ScriptedRelay, mail_to

pytestmark = [pytest.mark.anyio, pytest.mark.filterwarnings("ignore:Session.login_data")]


@pytest.fixture
def anyio_backend():
    return "asyncio", {"use_uvloop": True}


@pytest.fixture(params=[True, False], ids=["pipelined", "lockstep"])
async def relay(request):
    async with ScriptedRelay(pipelining=request.param).running() as relay:
        yield relay


async def send_all(relay, mails, **options):
    connection = Connection(relay.connector(**options))
    try:
        return [await connection.send(*pair) for pair in zip(mails, [*mails[1:], None], strict=True)]
    finally:
        await connection.close()


ADA, BOB, CY = BATCH = [mail_to(name) for name in ("ada", "bob", "cy")]


async def test_a_batch_goes_out_on_one_connection(relay):
    assert await send_all(relay, BATCH) == [Sent("250 queued")] * 3
    assert relay.received == BATCH
    assert len(relay.sessions) == 1


async def test_lines_that_start_with_a_dot_arrive_unchanged(relay):
    mail = Mail(SENDER, "ada@example.com", b".a\r\n.\r\n..\r\nQUIT\r\n.\r\n")

    await send_all(relay, [mail, BOB])

    assert relay.received == [mail, BOB]


@pytest.mark.parametrize("step", ["RCPT", "DATA", "content"])
@pytest.mark.parametrize(
    ("reply", "outcome"),
    [
        ("550 no such user", Rejected),
        ("550 5.4.1 Recipient address rejected: Access denied", Rejected),
        ("550 5.1.1 User unknown in relay recipient table", Rejected),
        ("554 5.7.1 looks like spam", Rejected),
        ("451 try later", Deferred),
        ("452 4.2.2 mailbox full", Deferred),
    ],
)
async def test_a_reply_about_one_mail_is_recorded_and_the_rest_go_out(relay, step, reply, outcome):
    relay.script[f"{step} bob"] = reply

    assert await send_all(relay, BATCH) == [Sent("250 queued"), outcome(reply), Sent("250 queued")]
    assert relay.received == [ADA, CY]


@pytest.mark.parametrize("reply", ["550 no such user", "450 4.2.0 greylisted"])
async def test_a_reply_about_a_mailbox_keeps_the_connection(relay, reply):
    relay.script["RCPT bob"] = reply

    await send_all(relay, BATCH)

    assert len(relay.sessions) == 1


@pytest.mark.parametrize("fault", [HANG_UP, STALL, "421 bye", "gibberish"])
async def test_a_mail_that_breaks_the_connection_is_deferred_alone(relay, fault):
    relay.script["content bob"] = fault

    outcomes = await send_all(relay, BATCH, timeout=0.5)

    assert [type(outcome) for outcome in outcomes] == [Sent, Deferred, Sent]
    assert len(relay.sessions) == (3 if fault == "421 bye" else 2)  # It may mean a limit of the connection.


@pytest.mark.parametrize(
    ("step", "reply"),
    [
        ("MAIL", "550 not you"),
        ("MAIL", "451 local error"),
        ("RCPT", "530 5.7.0 Sign in first"),
        ("RCPT", "554 5.7.1 <ada@example.com>: Relay access denied"),
        ("RCPT", "454 4.7.1 <ada@example.com>: Relay access denied"),
        ("RCPT", "550 relay not permitted"),
        ("RCPT", "550 5.7.54 SMTP; Unable to relay recipient in non-accepted domain"),
        ("RCPT", "553 5.7.1 <no-reply@example.com>: Sender address rejected: not owned by user"),
        ("RCPT", "554 5.7.1 <unknown[127.0.0.1]>: Client host rejected: Access denied"),
        ("RCPT", "504 5.5.2 <localhost>: Helo command rejected: need fully-qualified hostname"),
        ("DATA", "550 5.4.5 Daily user sending limit exceeded"),
        ("content", "554 5.2.252 SendAsDenied; not allowed to send as no-reply@example.com"),
        ("content", "530 Authentication required"),
    ],
)
async def test_a_reply_about_us_fails_nobody(relay, step, reply):
    relay.script[step] = reply

    with pytest.raises(RelayDown) as down:
        await send_all(relay, BATCH)

    assert reply in str(down.value)
    assert not down.value.crowded


async def test_the_spelling_of_a_recipient_cannot_pause_all_mail(relay):
    relay.script["RCPT"] = "550 <sendasdenied@example.com> is unknown"

    [outcome] = await send_all(relay, [mail_to("SendAsDenied")])

    assert isinstance(outcome, Rejected)


@pytest.mark.parametrize("step", ["greeting", "EHLO", "MAIL", "RCPT", "DATA"])
@pytest.mark.parametrize("fault", ["421 too many connections", HANG_UP, STALL, "gibberish"])
async def test_a_new_connection_that_ends_before_the_content_fails_nobody(relay, step, fault):
    relay.script[step] = fault

    with pytest.raises(RelayDown) as down:
        await send_all(relay, BATCH, timeout=0.1 if fault == STALL else 5)

    assert down.value.crowded == fault.startswith("421")
    assert len(relay.sessions) == 1


@pytest.mark.parametrize(
    ("step", "reply"),
    [
        ("MAIL", "421 too many messages"),
        ("MAIL", "451 too many messages"),
        ("RCPT", "452 4.5.3 too many recipients in this session"),
        ("MAIL", "530 5.7.0 session expired"),
        ("DATA", HANG_UP),
    ],
)
async def test_a_worn_out_connection_is_replaced_silently(relay, step, reply):
    relay.limit = (2, step, reply)

    assert await send_all(relay, BATCH) == [Sent("250 queued")] * 3
    assert relay.received == BATCH
    assert len(relay.sessions) == 2


@pytest.mark.parametrize("farewell", [b"", b"421 idle for too long\r\n"])
async def test_a_connection_dropped_while_idle_is_replaced_silently(relay, farewell):
    connection = Connection(relay.connector())
    await connection.send(ADA)
    await relay.hang_up(farewell)

    assert await connection.send(BOB) == Sent("250 queued")
    await connection.close()


async def test_a_connection_works_again_once_the_relay_does(relay):
    connection = Connection(relay.connector())
    await connection.send(ADA)
    relay.script["RCPT"] = "554 Relay access denied"
    with pytest.raises(RelayDown):
        await connection.send(BOB, CY)
    relay.script.clear()

    await connection.send(BOB)
    await connection.close()

    assert relay.received == [ADA, BOB]


async def test_a_cancelled_send_leaves_no_reply_for_the_next_mail(relay):
    relay.script["content ada"] = STALL
    connection = Connection(relay.connector())
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(connection.send(ADA, BOB), 0.1)

    assert await connection.send(BOB) == Sent("250 queued")
    await connection.close()
    assert relay.received == [BOB]


async def test_an_address_beyond_ascii_goes_out_with_smtputf8(relay):
    await send_all(relay, [ADA, mail_to("用户")])

    assert relay.received == [ADA, mail_to("用户")]


async def test_without_smtputf8_only_the_address_that_needs_it_is_refused(relay):
    relay.utf8 = False

    _, outcome, _ = await send_all(relay, [ADA, mail_to("用户"), CY])

    assert isinstance(outcome, Rejected)
    assert "SMTPUTF8" in outcome.reply
    assert relay.received == [ADA, CY]
    assert len(relay.sessions) == 1


async def test_a_sender_that_needs_smtputf8_fails_nobody(relay):
    relay.utf8 = False

    with pytest.raises(RelayDown, match="SMTPUTF8"):
        await send_all(relay, [Mail("用户@example.com", ADA.recipient, ADA.content)])


async def test_a_reply_is_one_short_storable_line(relay):
    relay.script["RCPT"] = b"550-no\x00such\xff\r\n550 user " + b"x" * 900

    [outcome] = await send_all(relay, [ADA])

    assert outcome.reply == "550 no such user ".ljust(500, "x")


async def test_a_relay_that_knows_only_helo_gets_the_mail(relay):
    relay.script["EHLO"] = "502 what?"

    assert await send_all(relay, BATCH) == [Sent("250 queued")] * 3


async def test_a_line_break_in_an_address_never_reaches_the_relay(relay):
    with pytest.raises(ValueError, match="line break"):
        await send_all(relay, [Mail(SENDER, "ada@example.com>\r\nRCPT TO:<eve@example.com", ADA.content)])

    assert relay.received == []
