"""Whatever happens in whatever order, a link or a session works exactly when a simple model says so."""

import math
from dataclasses import dataclass, field

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from sparekey.core.links import Purpose
from sparekey.core.times import DAY, HOUR, MINUTE
from sparekey.flows import admin_accounts, admin_resets, change_password, reset_password, sign_in, upkeep
from sparekey.flows.outcomes import BadLink, Changed, Done, IssuedLink, SignedIn
from tests.rig.bench import on
from tests.rig.service import PASSWORD

pytestmark = pytest.mark.slow

SESSIONS = (Purpose.LOGIN, Purpose.BEARER)
anyone, any_token = st.integers(0, 1), st.integers(0, 5)


@dataclass
class Person:
    name: str
    address: str
    password: str = PASSWORD
    former_password: str = "never-a-password"
    active: bool = True
    mails: list = field(default_factory=list)  # Each is a time, an address and a token.


@dataclass
class Token:
    text: str
    purpose: Purpose
    person: Person
    ends: float


class Accounts(RuleBasedStateMachine):
    def __init__(self, bench):
        super().__init__()
        self.bench, self.tokens, self.changes = bench, [], 0
        self.people = [
            Person(account.username, account.email) for account in (bench.account(), bench.account())
        ]

    def alive(self, token):
        return token.ends > self.bench.now

    def recent(self, back, *purposes):
        found = [token for token in self.tokens if token.purpose in purposes]
        return found[-1 - back % len(found)]

    def end(self, person, *purposes, sparing=None):
        for token in self.tokens:
            if token.person is person and token.purpose in purposes and token is not sparing:
                token.ends = -math.inf

    def add_link(self, person, text, life):
        self.end(person, Purpose.RESET)
        self.tokens.append(Token(text, Purpose.RESET, person, self.bench.now + life))

    def next_password(self):
        return f"sample-password-{self.changes}"

    def changed(self, person, sparing=None):
        person.former_password, person.password = person.password, self.next_password()
        self.changes += 1
        self.end(person, *Purpose, sparing=sparing)
        assert [(p.delivery.kind, p.delivery.address) for p in self.bench.mail()] == [
            ("password_changed", person.address)
        ]

    @rule(who=anyone)
    def ask(self, who):
        person, now = self.people[who], self.bench.now
        count = sum(now - time < HOUR and to == person.address for time, to, _ in person.mails)
        cooling = any(
            time == now or (now - time <= MINUTE and self.alive(link)) for time, _, link in person.mails
        )
        due = person.active and count < 5 and not cooling
        self.bench.ask(person.address.upper())
        messages = self.bench.mail()
        assert [message.delivery.address for message in messages] == [person.address] * due
        if due:
            self.add_link(person, messages[0].token, DAY)
            person.mails.append((now, person.address, self.tokens[-1]))

    @rule(who=anyone, hours=st.sampled_from([0.5, 48]))
    def make_link(self, who, hours):
        outcome = self.bench.run(admin_resets.make_link, (person := self.people[who]).name, hours)
        assert isinstance(outcome, IssuedLink) == person.active
        if person.active:
            self.add_link(person, outcome.token, hours * HOUR)

    @precondition(lambda self: self.tokens)
    @rule(back=any_token)
    def confirm(self, back):
        token = self.recent(back, *Purpose)
        works = token.purpose is Purpose.RESET and self.alive(token)
        assert self.bench.confirm(token.text, self.next_password()) == (Changed() if works else BadLink())
        if works:
            self.changed(token.person)

    @rule(who=anyone, purpose=st.sampled_from(SESSIONS))
    def sign_in(self, who, purpose):
        person = self.people[who]
        assert not self.bench.signs_in(person.name, person.former_password)
        outcome = self.bench.sign_in(person.name, person.password, bearer=purpose is Purpose.BEARER)
        assert isinstance(outcome, SignedIn) == person.active
        if person.active:
            self.tokens.append(Token(outcome.token, purpose, person, self.bench.now + 14 * DAY))

    @precondition(lambda self: any(token.purpose in SESSIONS for token in self.tokens))
    @rule(back=any_token, signs_out=st.booleans())
    def use_session(self, back, signs_out):
        token = self.recent(back, *SESSIONS)
        if not (caller := self.bench.caller(token.text, token.purpose)):
            return
        if signs_out:
            self.bench.run(sign_in.sign_out, caller)
            token.ends = -math.inf
        else:
            passwords = token.person.password, self.next_password()
            assert self.bench.run(change_password.change_password, caller, *passwords) == Changed()
            self.changed(token.person, sparing=token if token.purpose is Purpose.LOGIN else None)

    @rule(who=anyone)
    def set_password(self, who):
        assert (
            self.bench.run(admin_resets.set_password, self.people[who].name, self.next_password())
            == Changed()
        )
        self.changed(self.people[who])

    @rule(who=anyone)
    def set_address(self, who):
        person = self.people[who]
        new = (
            person.address.removeprefix("new-")
            if person.address.startswith("new-")
            else f"new-{person.address}"
        )
        assert self.bench.run(admin_accounts.set_address, person.name, new) == Done()
        assert [message.delivery.address for message in self.bench.mail()] == [person.address]
        person.address = new
        self.end(person, Purpose.RESET)

    @rule(who=anyone)
    def switch(self, who):
        person = self.people[who]
        person.active = not person.active
        assert self.bench.run(admin_accounts.set_active, person.name, person.active) == Done()
        if not person.active:
            self.end(person, *Purpose)

    @rule(seconds=st.sampled_from([10, 61, HOUR, DAY - 1, DAY, 14 * DAY]))
    def wait(self, seconds):
        self.bench.now += seconds
        upkeep.prune(self.bench.services)

    @invariant()
    def each_token_works_exactly_while_it_should(self):
        for token in self.tokens:
            find = reset_password.find_link if token.purpose is Purpose.RESET else sign_in.recognise
            assert bool(find(self.bench.services, token.purpose, token.text)) == self.alive(token), token


@on("own", "django", "crudauth")
def test_links_sessions_and_passwords_follow_the_model(bench):
    bench.restart(sign_in_attempts=1000)
    quick = settings(
        max_examples=12,
        stateful_step_count=30,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )

    run_state_machine_as_test(lambda: Accounts(bench), settings=quick)
