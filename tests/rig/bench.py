"""The flows in this process, on real stores, with a clock that the test moves and cheap hashes."""

import secrets
import shutil
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa

from sparekey.broker.requests import Request, RequestType
from sparekey.core.links import Purpose
from sparekey.core.values import Origin
from sparekey.delivery.leases import claim
from sparekey.flows import reset_password, sign_in
from sparekey.flows.bulk import drafts, job_actions, runner
from sparekey.flows.deliveries import Verdict, record_results
from sparekey.flows.outcomes import SignedIn
from sparekey.flows.requests import take_requests
from sparekey.mail.renderer import Renderer
from sparekey.operations.startup import open_services
from sparekey.settings import Settings
from sparekey.storage.deliveries import Lane
from sparekey.stores.abilities import (
    NewAccount,
)
from tests.rig.service import NEW_PASSWORD, PASSWORD, SAMPLES

ORIGIN = Origin("sample-request")
CHEAPEST = {"django": 1000, "crudauth": 4, "rpodder": 1}
DEFAULTS = {
    "smtp_url": "smtp://127.0.0.1",  # never dialled: `Bench.mail` stands where the sender would
    "registration": "invite",
    "argon2_memory_kib": 1024,
    "argon2_time_cost": 1,
    "hash_concurrency": 4,
}


def app_store(folder, kind):
    """The settings that attach an empty table of this app's."""
    path = shutil.copyfile(SAMPLES / f"{kind}.db", folder / "app.db")
    with closing(sqlite3.connect(path)) as app, app:
        app.execute("PRAGMA foreign_keys = ON")
        app.execute(f"DELETE FROM {'auth_user' if kind == 'django' else 'users'}")
    return {"accounts_url": f"sqlite:///{path}", "accounts_kind": kind, "accounts_hash_cost": CHEAPEST[kind]}


class Bench:
    def __init__(self, folder, store="own", **chosen):
        self.now = 1_800_000_000.0
        attached = {} if store == "own" else app_store(folder, store)
        self._chosen, self.services = {"data_dir": folder / "data", **DEFAULTS, **attached}, None
        self.restart(**chosen)

    def restart(self, **chosen):
        self.close()
        self._chosen |= chosen
        self.services = open_services(Settings(**self._chosen), lambda: self.now)
        self._renderer = Renderer(self.services.settings)

    def close(self):
        if self.services:
            self.services.close()

    def run(self, flow, *arguments, **keywords):
        return flow(self.services, ORIGIN, *arguments, **keywords)

    def account(self, username=None, *, password_hash=None, **flags):
        name = f"sample-{secrets.token_hex(5)}"
        stored = self.services.accounts.hasher.make(PASSWORD) if password_hash is None else password_hash
        return self.services.accounts.add(
            NewAccount(username or name, f"{name}@example.com", stored, **flags)
        )

    def ask(self, address, kind=RequestType.RESET):
        take_requests(self.services, [Request(kind, address, None, self.now, ORIGIN)])

    def mail(self, verdict=Verdict.SENT):
        """The messages that are due, each with its delivery and its token."""
        people, bulk = (claim(self.services, self._renderer, lane, 1000) for lane in (Lane.PEOPLE, Lane.BULK))
        messages = people.messages + bulk.messages
        record_results(
            self.services, [each.result(verdict, "A sample reply") for each in messages + people.decoys]
        )
        return messages

    def start_job(self, *accounts, **options):
        """A forced one, taken as far as it can go without the relay."""
        chosen = drafts.Options(**{"force": True, **options})
        job = drafts.draft_list(self.services, ORIGIN, chosen, [account.username for account in accounts])
        assert self.run(job_actions.start_job, job.id) == job_actions.Steered(job.id)
        self.advance()
        return job

    def advance(self):
        while runner.advance_all(self.services):
            pass

    def steer(self, job, action):
        outcome = self.run(job_actions.steer_job, job.id, action)
        self.advance()
        return outcome

    def summary(self, job):
        return self.services.bulk_counts.summary(self.services.bulk_jobs.get(job.id))

    def tokens(self):
        """By username, the newest token among the mail that is due."""
        messages = sorted(self.mail(), key=lambda message: message.delivery.id)
        return {message.delivery.username: message.token for message in messages if message.token}

    def mailed_token(self, account, kind=RequestType.RESET):
        self.ask(account.email, kind)
        return self.tokens()[account.username]

    def confirm(self, token, password=NEW_PASSWORD):
        return self.run(reset_password.confirm_reset, token, password)

    def sign_in(self, name, password=PASSWORD, **options):
        return self.run(sign_in.sign_in, name, password, **options)

    def signs_in(self, name, password=PASSWORD):
        return isinstance(self.sign_in(name, password), SignedIn)

    def caller(self, token, purpose=Purpose.LOGIN):
        return sign_in.recognise(self.services, purpose, token)

    def hashes(self):
        """How many were computed since the last call."""
        return sum(
            count for name, count in self.services.metrics.take().items() if name.startswith("hash_bucket")
        )

    def rows(self, table):
        return self.services.db.scalar(sa.text(f"SELECT count(*) FROM {table}"))

    def in_app(self, statement, *parameters):
        """What the app does to its own table, behind our back."""
        with closing(sqlite3.connect(self._chosen["accounts_url"].removeprefix("sqlite:///"))) as app, app:
            app.execute(statement, parameters)


def on(*stores):
    """Narrows a test to these stores."""
    return pytest.mark.parametrize("bench", stores, indirect=True)
