import random

import pytest

from sparekey.mail.connector import RelayDown
from sparekey.mail.smtp import Connection, Rejected, Sent
from tests.rig.relays import HANG_UP, ScriptedRelay, mail_to

pytestmark = [pytest.mark.anyio, pytest.mark.filterwarnings("ignore:Session.login_data")]


@pytest.fixture
def anyio_backend():
    return "asyncio", {"use_uvloop": True}


@pytest.fixture
async def relay():
    async with ScriptedRelay().running() as relay:
        yield relay


ADA, BOB, CY = (mail_to(name) for name in ("ada", "bob", "cy"))


async def test_each_mail_after_the_first_costs_one_write(relay):
    connection = Connection(relay.connector())

    await connection.send(ADA, BOB)
    await connection.send(BOB, CY)
    await connection.send(CY)
    await connection.close()

    _ehlo, _envelope, *mails, goodbye = relay.sessions[0].writes
    assert len(mails) == 3
    assert mails[0].startswith(ADA.content)
    assert mails[0].endswith(b"<bob@example.com>\r\nDATA\r\n")
    assert goodbye == b"QUIT\r\n"


async def test_closing_after_an_announcement_completes_no_empty_mail(relay):
    connection = Connection(relay.connector())

    await connection.send(ADA, BOB)
    await connection.close()
    await relay.all_closed()

    assert relay.received == [ADA]
    assert relay.sessions[0].writes[-1].endswith(b"DATA\r\n")


async def test_content_never_goes_to_the_recipient_of_another_announced_mail(relay):
    connection = Connection(relay.connector())

    await connection.send(ADA, BOB)
    await connection.send(CY)
    await connection.close()

    assert relay.received == [ADA, CY]


async def test_an_announced_mail_goes_out_after_the_relay_gave_up_on_it(relay):
    connection = Connection(relay.connector())
    await connection.send(ADA, BOB)
    await relay.hang_up(b"421 timeout\r\n")

    assert await connection.send(BOB) == Sent("250 queued")
    await connection.close()


async def test_a_relay_that_takes_data_with_no_recipient_gets_none(relay):
    relay.data_without_recipient = True
    relay.script["RCPT bob"] = "550 no such user"
    connection = Connection(relay.connector())

    await connection.send(ADA, BOB)
    assert await connection.send(BOB, CY) == Rejected("550 no such user")
    await connection.send(CY)
    await connection.close()

    assert relay.received == [ADA, CY]


async def test_an_endless_reply_is_not_kept(relay):
    relay.script["RCPT"] = "\r\n".join(["250-" + "x" * 500] * 200)

    with pytest.raises(RelayDown, match="broke"):
        await Connection(relay.connector()).send(ADA)


async def play(relay, mails):
    outcomes = []
    async with relay.running():
        connection = Connection(relay.connector())
        for pair in zip(mails, [*mails[1:], None], strict=True):
            try:
                outcomes.append(await connection.send(*pair))
            except RelayDown as down:
                outcomes.append((str(down).replace(str(relay.port), ""), down.crowded))
        await connection.close()
    return outcomes, relay.received


@pytest.mark.parametrize("seed", range(30))
async def test_both_paths_give_the_same_outcomes_for_the_same_script(seed):
    dice = random.Random(seed)
    faults = ["550 no", "550-two\r\n550 lines", "451 later", "421 bye", "530 sign in", "gibberish", HANG_UP]
    names = [dice.choice(["user", "user", "üser"]) + str(n) for n in range(12)]
    script = {
        f"{dice.choice(['RCPT', 'DATA', 'content'])} {name}": dice.choice(faults)
        for name in dice.sample(names, 6)
    }
    limit = dice.choice([None, (2, "MAIL", "421 enough"), (3, "RCPT", "452 enough")])
    setup = {"script": script, "limit": limit, "utf8": dice.random() < 0.5}
    mails = [mail_to(name) for name in names]

    pipelined = await play(ScriptedRelay(pipelining=True, **setup), mails)
    lockstep = await play(ScriptedRelay(pipelining=False, **setup), mails)

    assert pipelined == lockstep
    outcomes, received = pipelined
    assert received == [mail for mail, end in zip(mails, outcomes, strict=True) if isinstance(end, Sent)]
