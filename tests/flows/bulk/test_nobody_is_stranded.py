"""In any order of events, whoever we lock out has a live link, mail on its way, or a place in the list."""

import random
from dataclasses import dataclass, field
from typing import get_args

import pytest
import sqlalchemy as sa

from sparekey.core.links import Purpose
from sparekey.core.times import DAY, HOUR
from sparekey.delivery.leases import claim
from sparekey.flows import admin_accounts, admin_resets, reset_password, upkeep
from sparekey.flows.bulk import advice, job_actions, people
from sparekey.flows.deliveries import Verdict, expire_overdue, record_results
from sparekey.flows.outcomes import Changed, IssuedLink
from sparekey.flows.recovery import admin
from sparekey.flows.recovery.contacts import one_with_recovery
from sparekey.mail.renderer import Renderer
from sparekey.storage.deliveries import Lane
from tests.rig.remote_store import App, bench_on
from tests.rig.service import PASSWORD
from tests.rig.unreached import bounce, listed, report_rows, work

pytestmark = pytest.mark.slow

PEOPLE = 3
STEPS = 40
VERDICTS = [Verdict.SENT, Verdict.SENT, Verdict.REFUSED, Verdict.DEFERRED]

MAIL_WAITS = """SELECT count(*) FROM outbox JOIN sessions ON key = link_key
    WHERE username = :name AND state = 'queued' AND purpose = 'reset'"""


@dataclass
class Person:
    name: str
    password: str = PASSWORD
    tokens: list = field(default_factory=list)  # Those that have reached them.
    locked_by: set = field(default_factory=set)  # The ids of the jobs.


class Resets:
    """The model knows who is locked and which tokens arrived. Whether one works, it finds by trying it."""

    def __init__(self, bench, add, seed):
        self.random = random.Random(seed)
        self.bench, self.services, self.jobs, self.sent, self.changes = bench, bench.services, [], [], 0
        self.people = [Person(add()) for _ in range(PEOPLE)]
        self.by_name = {person.name: person for person in self.people}
        self.renderer = Renderer(bench.services.settings)

    def account(self, person):
        return one_with_recovery(self.services, self.services.accounts.by_name(person.name))

    def can_be_mailed(self, person):
        return bool((account := self.account(person)).active and account.email)

    def has_link(self, person):
        return any(reset_password.find_link(self.services, Purpose.RESET, token) for token in person.tokens)

    def is_stranded(self, person):
        if not person.locked_by or self.has_link(person):
            return False
        pending = any(
            item.username == person.name and item.state in ("pending", "waiting", "queued")
            for job in self.services.bulk_jobs.unfinished()
            for item in self.services.bulk_jobs.items(job.id, PEOPLE)
            if not item.chosen_at
        )
        in_outbox = self.services.db.scalar(sa.text(MAIL_WAITS).bindparams(name=person.name))
        return not (in_outbox or (pending and self.can_be_mailed(person)))

    def fresh(self, text):
        self.changes += 1
        return text.format(self.changes)

    def walk(self):
        """Takes random steps, and checks every promise after each. A failure prints them."""
        self.start([0, 1, 2], True, self.random.choice([None, 1]))
        for _ in range(STEPS):
            step, *choices = self.random.choice(self.steps())
            arguments = [self.random.choice(each) for each in choices]
            print(step.__name__, *(getattr(each, "id", each) for each in arguments))
            step(*arguments)
            self.the_list_has_exactly_the_stranded()
            self.each_count_opens_those_whom_it_counts()
            self.a_password_works_exactly_while_no_job_locks_it()
        self.mail_that_was_on_its_way_comes()

    def steps(self):
        """Each step that can be taken now, with the choices for its arguments. Some stand several times."""
        anyone, either = range(PEOPLE), [True, False]
        self.jobs = [job for job in self.jobs if self.matters(job) or job in self.jobs[-2:]]
        groups = [[0], [0, 1], [1, 2], [0, 1, 2]]
        return [
            *[(self.start, groups, [True, True, False], [None, 1])] * (len(self.jobs) < 4),
            *[(self.relay_answers, *[VERDICTS] * PEOPLE)] * 4,
            *[(self.mail_bounces, range(len(self.sent))[-3:])] * bool(self.sent),
            *[(self.steer, self.jobs, ["pause", "resume", "cancel", "remind", "undo"])] * 2,
            *[(self.retry, self.jobs)] * 2,
            (self.set_recovery_address, anyone, either),
            *[(self.set_address, anyone, [True, True, False]), (self.switch, anyone)]
            * (not self.services.accounts.is_remote),
            (self.gets_another_link, anyone, ["asks", "is mailed", "is handed"]),
            (self.reset, anyone, [True, False, False]),
            *[(self.time_passes, [61, HOUR, DAY])] * 3,
        ]

    def matters(self, job):
        """Whether the job still locks someone or has work to do. Checking the others would only take time."""
        unfinished = [each.id for each in self.services.bulk_jobs.unfinished()]
        return job.id in unfinished or any(job.id in person.locked_by for person in self.people)

    def start(self, who, force, rate):
        named = [self.people[each] for each in who]
        self.jobs.append(self.bench.start_job(*map(self.account, named), force=force, rate_per_minute=rate))
        for person in named if force else []:
            person.locked_by.add(self.jobs[-1].id)

    def relay_answers(self, *outcomes):
        by_name = dict(zip(self.by_name, outcomes, strict=True))
        for lane in (Lane.PEOPLE, Lane.BULK):
            for message in claim(self.services, self.renderer, lane, 1000).messages:
                verdict = by_name[name := message.delivery.username]
                record_results(self.services, [message.result(verdict, "A sample reply")])
                if verdict is Verdict.SENT and message.token:
                    self.by_name[name].tokens.append(message.token)
                    self.sent.append(message)

    def mail_bounces(self, which):
        bounce(self.bench, self.sent.pop(which))

    def steer(self, job, action):
        outcome = self.bench.steer(job, action)
        for person in self.people if (action, outcome) == ("undo", job_actions.Steered(job.id)) else []:
            person.locked_by.discard(job.id)

    def retry(self, job):
        locked = [person for person in self.people if job.id in person.locked_by]
        due = {each.name for each in locked if self.is_stranded(each) and self.can_be_mailed(each)}
        before = self.to_mail(job)
        promised = people.to_retry(self.services, self.bench.summary(job))

        self.bench.run(job_actions.steer_job, job.id, "retry")

        again = {name for name in self.to_mail(job) - before if self.can_be_mailed(self.by_name[name])}
        assert not job.force or (again, promised) == (due, len(due))

    def to_mail(self, job):
        return {row["username"] for row in report_rows(self.bench, job) if row["outcome"] == "pending"}

    def set_recovery_address(self, who, has_one):
        address = self.fresh("recovery-{}@example.com") if has_one else None
        self.bench.run(admin.set_recovery_address, self.people[who].name, address)

    def set_address(self, who, has_one):
        name = self.people[who].name
        self.bench.run(
            admin_accounts.set_address, name, self.fresh(f"{name}-{{}}@example.com") if has_one else None
        )

    def switch(self, who):
        person = self.people[who]
        self.bench.run(admin_accounts.set_active, person.name, not self.account(person).active)

    def gets_another_link(self, who, how):
        person = self.people[who]
        if how == "asks":
            self.bench.ask(self.account(person).email or "nobody@example.com")
        elif how == "is mailed":
            self.bench.run(admin_resets.mail_link, person.name)
        elif isinstance(link := self.bench.run(admin_resets.make_link, person.name, 2), IssuedLink):
            person.tokens.append(link.token)

    def reset(self, who, by_admin):
        person, password = self.people[who], self.fresh("sample-password-{}")
        outcomes = (
            [self.bench.run(admin_resets.set_password, person.name, password)]
            if by_admin
            else [self.bench.confirm(token, password) for token in person.tokens]
        )
        if any(isinstance(outcome, Changed) for outcome in outcomes):
            person.password, person.locked_by = password, set()

    def time_passes(self, seconds):
        """The worker's sweep is left out, since it would cover up for a flow that forgot the list."""
        self.bench.now += seconds
        expire_overdue(self.services)
        upkeep.prune(self.services)
        self.bench.advance()

    def the_list_has_exactly_the_stranded(self):
        self.bench.now += 0.01
        self.services.sessions.drop_expired_of_locked()
        stranded = [person for person in self.people if self.is_stranded(person)]
        everyone = {name: why for name, why in listed(self.bench).items() if name in self.by_name}
        assert everyone.keys() == {person.name for person in stranded}
        assert all(
            why.can_be_mailed == self.can_be_mailed(self.by_name[name]) for name, why in everyone.items()
        )
        for job in self.jobs:
            theirs = {each.name: everyone[each.name] for each in stranded if job.id in each.locked_by}
            shown, rows = (
                advice.described(self.services, self.bench.summary(job)),
                report_rows(self.bench, job),
            )
            assert (shown["unreached"], listed(self.bench, job)) == (len(theirs), theirs)
            assert {each["username"]: each["reason"] for each in shown["unreached_entries"]} == theirs
            assert {
                r["username"]: r["unreached_because"] for r in rows if r["standing"] == "unreached"
            } == theirs

    def each_count_opens_those_whom_it_counts(self):
        for job in self.jobs:
            summary, rows = self.bench.summary(job), report_rows(self.bench, job)
            for count in get_args(people.Count):
                assert len(people.counted_as(self.services, job.id, count, 0, 50)) == getattr(summary, count)
            for outcome in ("sent", "failed", "pending", "skipped"):
                assert sum(row["outcome"] == outcome for row in rows) == getattr(summary, outcome)
            assert sum(row["locked"] == "yes" for row in rows) == summary.locked + summary.still_locked
            for row in rows if job.force else []:
                person = self.by_name[row["username"]]
                if job.id in person.locked_by:
                    assert (row["standing"] == "has_link") == self.has_link(person)
                    assert row["standing"] in ("has_link", "waiting_for_mail", "unreached")
                elif row["locked"] == "yes" and row["standing"] != "recovered":
                    assert person.locked_by

    def a_password_works_exactly_while_no_job_locks_it(self):
        for person in self.people:
            account = self.services.accounts.by_name(person.name)
            assert self.services.accounts.check_password(account, person.password) == (not person.locked_by)

    def mail_that_was_on_its_way_comes(self):
        unlisted = [each for each in self.people if each.locked_by and each.name not in listed(self.bench)]
        waiting = [each for each in unlisted if not self.has_link(each)]
        for job in self.jobs:
            self.bench.steer(job, "resume")
        for _ in range(4 * PEOPLE):
            self.relay_answers(*[Verdict.SENT] * PEOPLE)
            waiting = [each for each in waiting if not self.has_link(each)]
            if not (
                self.services.bulk_jobs.unfinished() or self.services.history.backlog()[Lane.PEOPLE].depth
            ):
                break
            self.bench.now += HOUR + 1
            work(self.bench)
        assert waiting == []


@pytest.mark.parametrize(
    ("bench", "seed"),
    [*(("own", seed) for seed in (0, 2, 3, 5)), ("postgres", 6), ("django", 7)],
    indirect=["bench"],
)
def test_nobody_is_stranded_unseen(bench, seed):
    bench.restart(recovery_addresses=True)

    Resets(bench, lambda: bench.account().username, seed).walk()


@pytest.mark.parametrize("has_undo", [False, True])
def test_nor_on_a_remote_store(tmp_path, has_undo):
    (app := App()).shows_hashes = has_undo
    with bench_on(app, tmp_path, recovery_addresses=True) as bench:
        Resets(bench, lambda: app.add(f"sample-{len(app.people)}").username, 8 + has_undo).walk()
