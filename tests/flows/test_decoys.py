import asyncio

import sqlalchemy as sa

from sparekey.broker.requests import Request, RequestType
from sparekey.core.links import Purpose
from sparekey.delivery.leases import claim
from sparekey.flows.requests import take_requests
from sparekey.mail.decoys import MAX_NOOPS
from sparekey.mail.renderer import Renderer
from sparekey.storage import schema
from sparekey.storage.decoys import MAX_DECOYS
from sparekey.storage.deliveries import Lane
from tests.rig.bench import ORIGIN, on
from tests.rig.checks import samples
from tests.rig.inbox import Inbox
from tests.rig.waiting import wait_until


class WatchedInbox(Inbox):
    def __init__(self, greeting_reply=None):
        super().__init__()
        self.commands, self.greeting_reply = [], greeting_reply

    async def handle_EHLO(self, server, session, envelope, hostname, replies):
        self.commands.append("EHLO")
        session.host_name = hostname
        return [self.greeting_reply] if self.greeting_reply else replies

    async def handle_NOOP(self, server, session, envelope, argument):
        self.commands.append("NOOP")
        return "250 OK"

    async def handle_MAIL(self, server, session, envelope, address, options):
        self.commands.append("MAIL")
        envelope.mail_from = address
        return "250 OK"


def claimed(bench, *addresses):
    bench.services.decoys.listen(lambda: None)
    take_requests(
        bench.services, [Request(RequestType.RESET, each, None, bench.now, ORIGIN) for each in addresses]
    )
    return claim(bench.services, Renderer(bench.services.settings), Lane.PEOPLE, 100)


def stored(services):
    tables = [table for table in schema.metadata.sorted_tables if table is not schema.shared_state]
    return {table.name: services.db.scalar(sa.select(sa.func.count()).select_from(table)) for table in tables}


@on("own", "postgres")
def test_an_unknown_a_deactivated_and_a_cooled_down_address_each_get_a_whole_mail_for_nobody(bench):
    bench.restart(webhook_url="http://127.0.0.1:9/hook", webhook_secret="sample-secret-0123456789")
    active, deactivated = bench.account(), bench.account(active=False)
    [real], [], _ = claimed(bench, active.email)
    before = stored(bench.services)

    for address in ("nobody@example.com", deactivated.email, active.email):
        [], [decoy], _ = claimed(bench, address)

        assert abs(len(decoy.mail.content) - len(real.mail.content)) < 200
        assert address.encode() not in decoy.mail.content
        assert bench.services.sessions.find_link(Purpose.RESET, decoy.token) is None
    assert stored(bench.services) == before


@on("own", "postgres")
def test_a_real_and_an_unknown_address_take_the_same_steps_in_the_database(bench):
    bench.services.decoys.listen(lambda: None)
    account, seen = bench.account(), []
    sa.event.listen(bench.services.db.engine, "commit", lambda _: seen.append("commit"))
    sa.event.listen(bench.services.db.engine, "before_cursor_execute", lambda *_: seen.append("statement"))

    def work_for(address):
        seen.clear()
        bench.ask(address)
        bench.mail()
        return list(seen)

    real, unknown, cooled_down = map(work_for, (account.email, "nobody@example.com", account.email))
    # Its last update meets no row, so one more statement gives the commit something to write.
    assert unknown == cooled_down == [*real[:-1], "statement", "commit"]


@on("own")
def test_decoys_fill_a_batch_up_to_their_budget_and_no_further(bench):
    people = [bench.account().email for _ in range(3 + MAX_DECOYS)]
    strangers = [f"nobody{n}@example.com" for n in range(100)]

    def mix(*addresses):
        messages, decoys, _ = claimed(bench, *addresses)
        return len(messages), len(decoys)

    assert mix(*strangers) == (0, MAX_DECOYS)
    assert mix(*strangers, *people[:3]) == (3, MAX_DECOYS - 3)
    assert mix(*strangers, *people[3:]) == (MAX_DECOYS, 0)


def test_a_flood_of_unknown_addresses_leaves_no_trace_and_spares_the_relay_and_its_quota(install):
    with WatchedInbox() as relay:
        service = install(smtp_url=relay.url, smtp_rate="2/day").start()
        person, before = service.account(), stored(service.inside)

        for round_ in range(8):
            for n in range(30):
                service.request_reset(f"nobody{round_}.{n}@example.com")
            service.settle()
        wait_until(lambda: relay.commands.count("NOOP") == MAX_NOOPS)
        assert stored(service.inside) == before

        service.request_reset(person.email)
        relay.wait_for(person.email)
        wait_until(
            lambda: (
                [each.value for each in samples(service) if "deliveries" in each.name and each.value] == [1]
            )
        )
        assert relay.commands == ["EHLO", *["NOOP"] * MAX_NOOPS, "MAIL"]
        assert service.output.count('"mail sent"') == 1


def test_a_relay_that_turns_a_decoy_away_is_left_alone_and_holds_up_no_mail(install):
    with WatchedInbox("421 4.3.2 Not now") as relay:
        service = install(smtp_url=relay.url).start()
        for n in range(3):
            service.request_reset(f"nobody{n}@example.com")
            service.settle()
        wait_until(lambda: relay.commands == ["EHLO"])

        relay.greeting_reply = None
        assert service.recovers(service.account(), relay)
        assert "waiting for the relay" not in service.output


def test_a_decoy_that_waits_for_the_relay_holds_up_no_mail(install):
    class Stalling(WatchedInbox):
        async def handle_NOOP(self, *arguments):
            await super().handle_NOOP(*arguments)
            await asyncio.Event().wait()

    with Stalling() as relay:
        service = install(smtp_url=relay.url, smtp_connections=2).start()
        service.request_reset("nobody@example.com")
        wait_until(lambda: "NOOP" in relay.commands)

        assert service.recovers(service.account(), relay)
        assert relay.commands[:4] == ["EHLO", "NOOP", "EHLO", "MAIL"]


def test_a_decoy_never_takes_the_only_connection(install):
    with WatchedInbox() as relay:
        service = install(smtp_url=relay.url, smtp_connections=1).start()
        service.request_reset("nobody@example.com")
        service.settle()

        assert service.recovers(service.account(), relay)
        assert "NOOP" not in relay.commands
