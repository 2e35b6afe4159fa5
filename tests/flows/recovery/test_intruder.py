"""Whatever an owner, an intruder and an admin do, in any order, a forced reset shuts the intruder out."""

import secrets
from dataclasses import dataclass, field

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from sparekey.broker.requests import RequestType
from sparekey.core.delivery_kinds import LINK_PURPOSE
from sparekey.core.links import Purpose
from sparekey.core.times import DAY, HOUR
from sparekey.flows import (
    admin_accounts,
    admin_resets,
    change_address,
    change_password,
    reset_password,
    take_back,
)
from sparekey.flows.bulk import advice, drafts
from sparekey.flows.outcomes import Changed, IssuedLink, SignedIn
from sparekey.flows.recovery import addresses, admin, codes
from sparekey.flows.recovery.distrust import DISTRUSTED_SECONDS
from sparekey.stores.abilities import NewAccount
from tests.rig.bench import ORIGIN, on
from tests.rig.service import PASSWORD

pytestmark = pytest.mark.slow

anyone, either = st.sampled_from(["intruder", "intruder", "owner"]), st.integers(0, 1)


@dataclass
class Person:
    """What someone has. They keep every link, code and session that they ever got."""

    mailboxes: list
    password: str = "not-known-to-them"
    links: list = field(default_factory=list)  # Each is a purpose and a token.
    codes: list = field(default_factory=list)
    sessions: list = field(default_factory=list)


class Takeover(RuleBasedStateMachine):
    def __init__(self, bench, has_address):
        super().__init__()
        self.bench, self.name = bench, f"sample-{secrets.token_hex(5)}"
        self.owner = Person([f"{self.name}-{n}@owner.example" for n in "ab"], PASSWORD)
        self.intruder = Person([f"{self.name}-{n}@intruder.example" for n in "ab"], PASSWORD)
        self.own_address = self.owner.mailboxes[0] if has_address else None
        hashed = bench.services.accounts.hasher.make(PASSWORD)
        bench.services.accounts.add(NewAccount(self.name, self.own_address, hashed))
        self.leaked_at = bench.now

    def run(self, flow, *arguments, **keywords):
        """Runs a flow a second after the last, and hands the mail to whoever reads its mailbox."""
        self.bench.now += 1
        outcome = self.bench.run(flow, *arguments, **keywords)
        self.deliver()
        return outcome

    def deliver(self):
        for message in self.bench.mail():
            if message.token and message.delivery.username == self.name:
                reader = self.intruder if "@intruder" in message.delivery.address else self.owner
                reader.links.append(link := (LINK_PURPOSE[message.delivery.kind], message.token))
                # As on a mail server, the password opens the account's own mailbox.
                is_own = (
                    message.delivery.address == self.own_address
                    and not self.bench.services.settings.may_change_address
                )
                if is_own and self.bench.signs_in(self.name, self.intruder.password):
                    self.intruder.links.append(link)

    def signed_in(self, person):
        if not isinstance(outcome := self.bench.sign_in(self.name, person.password), SignedIn):
            return None
        person.sessions.append(outcome.token)
        return self.bench.caller(outcome.token)

    def use(self, person, purpose, token):
        """Follows a link as far as it leads, and returns whether it worked."""
        if purpose is Purpose.REVERT:
            if works := isinstance(reset := self.run(take_back.revert_address_change, token), IssuedLink):
                self.use(person, Purpose.RESET, reset.token)
        elif purpose is Purpose.RESET:
            outcome = self.run(reset_password.confirm_reset, token, new := secrets.token_hex(9), on_page=True)
            if works := isinstance(outcome, Changed):
                person.password = new
                person.codes += filter(None, [outcome.recovery_code])
                person.links += [(Purpose.ENROL, outcome.enrol_token)] if outcome.enrol_token else []
        elif purpose is Purpose.ENROL:
            works = bool(self.bench.services.sessions.find_link(purpose, token))
            self.run(change_address.enrol_recovery_address, token, person.mailboxes[0])
        else:
            is_recovery = purpose is Purpose.RECOVERY
            confirm = (
                change_address.confirm_recovery_address
                if is_recovery
                else change_address.confirm_address_change
            )
            works = isinstance(self.run(confirm, token), Changed)
        return works

    def redeem(self, person, code):
        link = self.run(codes.redeem_recovery_code, self.name, code)
        person.links += [(Purpose.RESET, link.token)] if isinstance(link, IssuedLink) else []

    def ask(self, typed):
        self.bench.now += 61
        self.bench.ask(typed, RequestType.RESET_BY_NAME)
        self.deliver()

    @initialize(first=st.lists(st.tuples(anyone, either, st.booleans()), min_size=2, max_size=4))
    def begin_with_a_contest(self, first):
        for who, box, as_own in first:
            self.add_address(who, box, as_own, confirms=True)

    @rule(
        who=anyone,
        box=either,
        as_own=st.sampled_from([False, False, True]),
        confirms=st.sampled_from([True, True, False]),
    )
    def add_address(self, who, box, as_own, confirms):
        person = getattr(self, who)
        if me := self.signed_in(person):
            flow = (
                change_address.request_address_change if as_own else change_address.request_recovery_address
            )
            self.run(flow, me, person.mailboxes[box], person.password)
            if confirms and person.links:
                self.use(person, *person.links[-1])

    @rule(who=anyone)
    def remove_address(self, who):
        if me := self.signed_in(person := getattr(self, who)):
            self.run(addresses.remove_recovery_address, me, person.password)

    @rule(who=anyone, redeems=st.booleans())
    def make_code(self, who, redeems):
        if me := self.signed_in(person := getattr(self, who)):
            person.codes.append(self.run(codes.make_recovery_code, me, person.password).code)
        if redeems and person.codes:
            self.redeem(person, person.codes[-1])

    @rule(who=anyone)
    def change_password(self, who):
        new = secrets.token_hex(9)
        if me := self.signed_in(person := getattr(self, who)):
            assert self.run(change_password.change_password, me, person.password, new) == Changed()
            person.password = new

    @rule(who=anyone, box=st.integers(0, 2), follows=st.booleans())
    def ask_for_a_link(self, who, box, follows):
        self.ask([self.name, *getattr(self, who).mailboxes][box])
        if follows:
            self.use_a_link(who, Purpose.RESET, 0)

    @rule(who=anyone, purpose=st.sampled_from([Purpose.REVERT, None]), back=st.integers(0, 2))
    def use_a_link(self, who, purpose, back):
        person = getattr(self, who)
        if links := [link for link in person.links if purpose in (None, link[0])]:
            self.use(person, *links[-1 - back % len(links)])

    @rule(box=either, by_link=st.booleans())
    def admin_helps_the_owner(self, box, by_link):
        if by_link:
            self.use(self.owner, Purpose.RESET, self.run(admin_resets.make_link, self.name).token)
        else:
            self.run(admin.set_recovery_address, self.name, self.owner.mailboxes[box])

    @rule(seconds=st.sampled_from([HOUR, 3 * DAY, 8 * DAY]))
    def wait(self, seconds):
        self.bench.now += seconds

    @precondition(lambda self: self.intruder.links or self.intruder.codes)
    @rule()
    def force_and_leak_again(self):
        self.force()
        self.use(self.owner, Purpose.RESET, self.run(admin_resets.make_link, self.name).token)
        self.intruder, self.leaked_at = Person(self.intruder.mailboxes, self.owner.password), self.bench.now

    def teardown(self):
        self.force()

    def force(self):
        """The admin does as the preview says, and then the intruder tries all that they have."""
        self.bench.now += 1
        is_recent = self.bench.now - self.leaked_at < DISTRUSTED_SECONDS - 10
        chosen = {"distrust_since": None if is_recent else self.leaked_at}
        draft = drafts.draft_list(
            self.bench.services, ORIGIN, drafts.Options(force=True, **chosen), [self.name]
        )
        if advice.described(self.bench.services, self.bench.summary(draft))["changed_addresses"]:
            self.run(admin_accounts.set_address, self.name, self.own_address)
        intruder, had = self.intruder, len(self.intruder.links)

        self.bench.start_job(self.bench.services.accounts.by_name(self.name), **chosen)

        self.deliver()
        for typed in (self.name, *intruder.mailboxes):
            self.ask(typed)
        for code in intruder.codes:
            self.redeem(intruder, code)
        assert intruder.links[had:] == []
        assert [link for link in list(intruder.links) if self.use(intruder, *link)] == []
        assert not any(map(self.bench.caller, intruder.sessions))
        assert not self.signed_in(intruder)


@pytest.mark.parametrize(
    ("bench", "has_address", "may_change"),
    [("django", False, False), ("django", True, False), ("own", True, True), ("own", False, True)],
    ids=["no-address", "mail-server", "changing-address", "first-address"],
    indirect=["bench"],
)
def test_a_forced_reset_leaves_the_intruder_no_way_in(bench, has_address, may_change, monkeypatch):
    bench.restart(sign_in_attempts=10_000, address_change=may_change)
    for wait in ("change_address.REQUEST_SECONDS", "recovery.codes.GUESS_SECONDS"):
        monkeypatch.setattr(f"sparekey.flows.{wait}", 0)  # They even out times, which no rule here reads.
    quick = settings(
        max_examples=12,
        stateful_step_count=25,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )

    run_state_machine_as_test(lambda: Takeover(bench, has_address), settings=quick)


@pytest.mark.parametrize("left_out", ["_distrust", "_distrust_former_addresses"])
@on("own")
def test_the_intruder_does_get_in_if_the_lockout_leaves_a_step_out(bench, left_out, monkeypatch):
    takeover = Takeover(bench, has_address=True)
    takeover.add_address("intruder", 0, as_own=left_out != "_distrust", confirms=True)
    takeover.add_address("owner", 0, as_own=True, confirms=left_out != "_distrust")
    monkeypatch.setattr(f"sparekey.flows.recovery.distrust.{left_out}", lambda *_: None)

    with pytest.raises(AssertionError):
        takeover.force()
