"""The steps of `attach`, and what it shows."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from sparekey.core import caveats
from sparekey.core.account import Account
from sparekey.core.errors import Problem, Unavailable
from sparekey.passwords import formats
from sparekey.passwords.recipes import Preparation, Recipe
from sparekey.settings import Settings
from sparekey.settings.sources import read_yaml
from sparekey.storage import Database
from sparekey.stores import presets
from sparekey.stores.protocol import Depth, StoreOptions
from sparekey.stores.sql import database, factory
from sparekey.stores.sql.attach import known_apps, proof, unknown_apps
from sparekey.stores.sql.attach.catalogue import Catalogue
from sparekey.stores.sql.attach.plan import Plan
from sparekey.stores.sql.store import AttachedStore
from sparekey.stores.sql.stored_hashes import StoredHashes


def connect(url: str, password: str | None) -> Database:
    """Opens the app's database for `attach`. A SQLite file is opened read-only."""
    if not url.startswith("sqlite:///"):
        return database.connect(url, password)
    if not (path := Path(url.removeprefix("sqlite:///"))).is_file():
        raise Problem(
            f"There is no file at {path}. Give the app's SQLite file, or a postgresql:// or mysql:// URL."
        )
    if not os.access(path, os.R_OK):
        raise Problem(f"This user may not read {path}.")
    return database.read_only(path)


def find_plan(
    db: Database, kind: str | None, preset: Path | None, table: str | None, columns: Mapping[str, str]
) -> Plan:
    """Works out where the accounts are: from the operator's preset, a known app's schema, or a guess."""
    try:
        catalogue = Catalogue(db)
    except Unavailable as error:
        advice = "Check the file." if db.is_sqlite else "Check the URL, and that the server runs."
        raise Problem(f"{error} {advice}") from None
    if not catalogue.tables:
        raise Problem("The database has no tables that we may see. Start the app once, or check the URL.")
    if table and table not in catalogue.tables:
        raise Problem(f"There is no table `{table}`. The tables are {catalogue}.")
    if preset:
        plan = Plan(
            kind or "custom", table or presets.load(kind, preset).table, {}, read_yaml(preset, "the preset")
        )
    elif found := known_apps.recognise(catalogue, kind, table):
        plan = found
    elif kind not in (None, "custom"):
        plan = Plan(kind or "", table or presets.load(kind).table)  # Opening it says what is missing.
    else:
        plan = unknown_apps.guess(catalogue, table, columns.get("password_hash"))
    plan.columns |= columns
    if "username" not in {**presets.load(plan.kind, plan.changes).columns, **plan.columns}:
        names = ", ".join(catalogue.tables[plan.table].c.keys()) if plan.table in catalogue.tables else "none"
        raise Problem(f"`{plan.table}` has {names}. Say which names an account with --column username=NAME.")
    if plan.kind == "custom" and not preset:
        plan.columns.setdefault("id", plan.columns["username"])
    return plan


class Survey:
    """Reads every account under a plan, chooses the hash recipe, and reports what it found."""

    def __init__(self, db: Database, plan: Plan, pepper: str | None) -> None:
        self._db, self.plan, self._pepper, self._preset = db, plan, pepper, plan.preset
        tag = formats.CRUDAUTH_TAG if plan.kind == "crudauth" else ""
        plain = self._preset.model_copy(
            update={"hashes": (Recipe(scheme="bcrypt"),), "password": Preparation()}
        )
        self._store = factory.attach(db, plain, StoreOptions(Settings()))
        self.counts = Counter[str]()
        self._stored = StoredHashes(self._counted(), tag)
        self.choice = proof.by_hashes(self._preset, self._stored, pepper)
        self._proof: str | None = None

    def account(self, name: str) -> Account:
        """Returns the account that `--prove` names, or raises Problem if it is missing or has no password."""
        found = self._store.by_names_or_addresses([name]).get(name, [])
        if not (with_password := [account for account in found if account.has_password]):
            fault = "has no password" if found else f"is not in `{self.plan.table}`"
            raise Problem(f"{name!r} {fault}. Give --prove an account that can sign in.")
        return self._store.by_name(name) or with_password[0]

    def prove(self, account: Account, password: str) -> None:
        """Adopts the recipe that gives the account's hash from this password, or raises Problem."""
        proved = proof.by_proof(self._preset, self.choice, account.password_hash, password, self._pepper)
        if proved is None:
            cause = (
                "Check the password and SPAREKEY_ACCOUNTS_PEPPER"
                if self._pepper
                else "If the password is right, the app may have a pepper: set SPAREKEY_ACCOUNTS_PEPPER"
            )
            hints = "".join(f" {note}" for note in self._preset.notes if "PEPPER" in note)
            raise Problem(
                f"The proof failed: the password does not give the stored hash of {account.username!r} by "
                f"{self.choice.recipe}. {cause}.{hints} Nothing was written."
            )
        self.choice = proved._replace(recipe=self._stored.raised(proved.recipe))
        self._proof = f"The password of {account.username!r} gives its stored hash."
        if password.isascii() and not self._preset.hashes:
            self._proof += " One with accents would also show how the app normalises them."

    def settle(self) -> AttachedStore:
        """Puts the recipe in the plan, and opens the store as the service will."""
        recipe, preparation, doubt = self.choice
        if doubt:
            pepper = " If the app has a pepper, set SPAREKEY_ACCOUNTS_PEPPER." * (not self._pepper)
            raise Problem(f"{doubt} Add --prove NAME, for an account whose password you know.{pepper}")
        self.plan.changes["hashes"] = [recipe.model_dump(exclude_defaults=True)]
        if preparation != self._preset.password:
            self.plan.changes["password"] = preparation.model_dump(exclude_defaults=True)
        strict = Settings(accounts_pepper=self._pepper if preparation.pepper else None, accounts_strict=True)
        store = factory.attach(self._db, self.plan.preset, StoreOptions(strict))
        self._diagnosis = store.diagnose(Depth.EVERY_ACCOUNT)
        for finding in self._diagnosis:
            if finding.status == "failed":
                raise Problem(finding.detail)
        return store

    def findings(self, store: AttachedStore) -> Iterator[tuple[str, str]]:
        """Yields the lines of `attach`'s report, each as a label and a text. Call `settle` first."""
        preset, counts = self.plan.preset, self.counts
        yield "App", preset.title or "Not one that Sparekey knows, so check what follows."
        yield (
            "Table",
            f"`{preset.table}`: "
            + ", ".join(
                f"{count:,} {what.removesuffix('s') if count == 1 and ' ' not in what else what}"
                for what, count in counts.items()
                if count
            ),
        )
        yield "Columns", ", ".join(f"{field}={name}" for field, name in store.column_names().items())
        for label, rules in (
            ("Admins", preset.admin),
            ("SSO", preset.sso),
            ("Deactivated", preset.deactivated),
        ):
            if rules and not preset.title:
                yield (
                    label,
                    "by "
                    + " or ".join(f"`{rule.column}` {' '.join(rule.one_of[:4])}".strip() for rule in rules),
                )
        prepared = self.choice.preparation.model_dump(exclude_defaults=True, exclude={"pepper_check"})
        after = "".join(
            f", {name} {'' if item is True else item}".rstrip() for name, item in prepared.items()
        )
        yield "Writes", f"{store.scheme.recipe}{after}"
        if len(families := self._stored.families()) > 1:
            yield (
                "Also stored",
                ", ".join(str(each) for each in families if each.family != store.scheme.recipe.family),
            )
        yield "Proof", self._proof or "None. `--prove NAME` checks the recipe on a real password."
        steps = [
            *map(str, store.signing_out.steps),
            *["raise the token version"] * ("token_version" in store.column_names()),
        ]
        if steps:
            yield "Signs out", "It will " + "; ".join(steps) + "."
        yield "Cannot end", caveats.for_admin(store.caveats()) or "Nothing: a reset ends every session."
        yield from (("Note", note) for note in preset.notes)
        if passwordless := counts["without a password"]:
            yield (
                "Note",
                (
                    f"{passwordless:,} without a password count as SSO-only, and get no link. If the app "
                    "has no SSO, "
                    "set PASSWORDLESS_MAY_RESET."
                ),
            )
        if self._pepper and not self.choice.preparation.pepper:
            yield "Warning", "The app uses no pepper. Unset SPAREKEY_ACCOUNTS_PEPPER."
        yield from (("Warning", finding.detail) for finding in self._diagnosis)

    def _counted(self) -> Iterator[str]:
        for account in self._store.walk():
            facts = {
                "accounts": True,
                "admins": account.admin,
                "deactivated": not account.active,
                "without a password": account.sso_only,
                "without an address": not account.email,
            }
            self.counts.update(facts)
            yield account.password_hash
