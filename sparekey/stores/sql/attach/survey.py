"""The steps of `attach`: from a database to a plan, and from a plan to a store that is proved."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from sparekey.core.account import Account
from sparekey.core.errors import Problem, Unavailable
from sparekey.passwords import formats
from sparekey.passwords.codec import Codec
from sparekey.passwords.recipes import Preparation, Recipe
from sparekey.settings import Settings
from sparekey.settings.sources import read_yaml
from sparekey.storage import Database
from sparekey.stores import presets
from sparekey.stores.presets.model import STEP_LISTS, Step
from sparekey.stores.protocol import Depth, StoreOptions
from sparekey.stores.sql import database, factory, naming
from sparekey.stores.sql.attach import guessed_steps, known_apps, proof, unknown_apps
from sparekey.stores.sql.attach.catalogue import Catalogue
from sparekey.stores.sql.attach.plan import Plan
from sparekey.stores.sql.store import AttachedStore
from sparekey.stores.sql.stored_hashes import StoredHashes
from sparekey.stores.sql.tables import named

MOST_PEPPERS = 3  # Of those that the database may hold. Each makes the search longer.
_TYPED = r".*(name|login|mail|user|nick|account|handle).*"  # Columns that people type, in any letter case.


def connect(url: str, password: str | None) -> Database:
    """Opens the app's database. A SQLite file is opened so that nothing can be written."""
    if not url.startswith("sqlite:///"):
        return database.connect(url, password)
    advice = "Give the app's SQLite file, or a postgresql:// or mysql:// URL."
    if not (path := Path(url.removeprefix("sqlite:///"))).is_file():
        raise Problem(f"There is no file at {path}. {advice}")
    if not os.access(path, os.R_OK):
        raise Problem(f"This user may not read {path}.")
    with path.open("rb") as file:
        if file.read(len(database.SQLITE_MAGIC)) not in (database.SQLITE_MAGIC, b""):
            raise Problem(f"{path} is not a SQLite database. {advice}")
    return database.read_only(path)


def catalogue_of(db: Database) -> Catalogue:
    try:
        catalogue = Catalogue(db)
    except Unavailable as error:
        advice = "Check the file." if db.is_sqlite else "Check the URL, and that the server runs."
        raise Problem(f"{error} {advice}") from None
    if not catalogue.tables:
        raise Problem("The database has no tables that we may see. Start the app once, or check the URL.")
    return catalogue


def find_plan(
    catalogue: Catalogue,
    kind: str | None,
    preset: Path | None,
    table: str | None,
    columns: Mapping[str, str],
    account: str | None,
) -> Plan:
    """Works out the app, its user table and its columns. The other arguments are the operator's."""
    if table and table not in catalogue.tables:
        raise Problem(f"There is no table `{table}`. The tables are {catalogue}.")
    if preset:
        plan = Plan(
            kind or "custom", table or presets.load(kind, preset).table, {}, read_yaml(preset, "the preset")
        )
    elif found := known_apps.recognise(catalogue, kind, table, account):
        plan = found
    elif kind not in (None, "custom"):
        plan = Plan(kind or "", table or presets.load(kind).table)  # Opening it says what is missing.
    else:
        plan = unknown_apps.guess(catalogue, table, columns.get("password_hash"), account)
    plan.columns |= columns
    if "username" not in {**presets.load(plan.kind, plan.changes).columns, **plan.columns}:
        names = ", ".join(catalogue.tables[plan.table].c.keys()) if plan.table in catalogue.tables else "none"
        raise Problem(f"`{plan.table}` has {names}. Say which names an account with --column username=NAME.")
    if plan.kind == "custom" and not preset:
        plan.columns.setdefault("id", plan.columns["username"])
    return plan


class Survey:
    """One run of `attach` over a plan."""

    def __init__(self, catalogue: Catalogue, plan: Plan, pepper: str | None) -> None:
        self._catalogue, self.plan, self.given_pepper, self._preset = catalogue, plan, pepper, plan.preset
        # Until the recipe is known, the store only reads.
        recipes = (Recipe(scheme="bcrypt"), *(each for each in self._preset.hashes if not each.is_plain))
        reading = self._preset.model_copy(
            update={"hashes": recipes, "password": Preparation(), "pepper_in": None}
        )
        self._store = factory.attach(catalogue.db, reading, StoreOptions(Settings()))
        # The catalogue lacks a view, and a table that a preset spells in another letter case.
        self._fields = {
            field: catalogue.tables.get(column.table.fullname, column.table).c[column.name]
            for field, column in self._store.columns.items()
        }
        if not any(catalogue.values(self._fields["username"])) and self._store.count():
            raise Problem(
                f"{named(self._fields['username'])} is empty in every row, so it names no account. "
                "Say which column does with --column username=NAME."
            )
        self.counts = Counter[str]()
        tag = formats.CRUDAUTH_TAG if plan.kind == "crudauth" else ""
        self.stored = StoredHashes(self._counted(), Codec(recipes), tag)
        pepper = pepper or factory.pepper_in(self._store.tables, self._preset.pepper_in)
        self.choice = proof.by_hashes(self._preset, self.stored, pepper)
        self.proved: Account | None = None
        self.proof_was_ascii = False

    def account(self, name: str) -> Account:
        """Returns the account to prove the recipe on, or raises a Problem."""
        found = self._store.by_loose_names_or_addresses([name]).get(name, [])
        if not (with_password := [account for account in found if account.has_password]):
            where = named(self._store.cells.hash)
            fault = f"has no password in {where}" if found else f"is not in `{self.plan.table}`"
            raise Problem(
                f"{name!r} {fault}. Give --prove an account that can sign in, or see --table and --column."
            )
        return self._store.by_name(name) or with_password[0]

    def prove(self, account: Account, password: str, progress: Callable[[int], None]) -> None:
        """Finds the recipe by which this password gives the account's hash, or raises a Problem."""
        peppers: proof.Peppers = [
            (None if self.given_pepper else self._preset.pepper_in, self.choice.pepper or "")
        ]
        if not self.choice.pepper:
            peppers = list(self._catalogue.peppers(self._fields["id"].table))[:MOST_PEPPERS]
        attempt = proof.Proof(self._store, self._preset, account, password)
        if (proved := attempt.run(self.choice, peppers, progress)) is None:
            raise Problem(self._failure(account, attempt))
        self._refuse_doubtful_case(account, proved.recipe)
        self.choice = proved._replace(recipe=self.stored.raised(proved.recipe))
        self.proved, self.proof_was_ascii = account, password.isascii()

    def keep_steps_of(self, earlier: Mapping[str, Any]) -> None:
        """Takes the steps from the config that is being updated, so that a removed one stays removed."""
        # A config from before there were other lists than `sign_out` says nothing of them.
        knows_all = any(name in earlier for name in STEP_LISTS if name != "sign_out")
        for name in STEP_LISTS:
            if name in earlier or (name in self.plan.changes and (knows_all or name == "sign_out")):
                self.plan.changes[name] = [
                    step for step in earlier.get(name) or [] if not self._is_unsafe(step)
                ]
        self.plan.changes |= {key: earlier[key] for key in ("remains", "accounted_for") if key in earlier}

    def offers(self) -> dict[str, list[str]]:
        """Returns the tables of credentials that no step ends, each with its columns that raise a doubt."""
        preset, offered = self.plan.preset, {}
        ended = {step.delete for name in STEP_LISTS for step in getattr(preset, name)} | {
            *preset.accounted_for
        }
        for name, step in guessed_steps.deletions(self._catalogue, self._fields).items():
            if name not in ended and not preset.title:
                offered[name] = self._doubts(Step.model_validate(step))
        return offered

    def delete_from(self, name: str) -> None:
        """Adds the step that deletes an account's rows of a table, since the operator has said so."""
        table = self._catalogue.beside(self._fields["id"].table, name)
        if table is None or (step := guessed_steps.deletion(self._catalogue, table, self._fields)) is None:
            fault = (
                "There is no such table" if table is None else "None of its columns plainly names an account"
            )
            raise Problem(f"--delete-from {name}: {fault}. A preset's step can describe any other.")
        steps = getattr(self.plan.preset, key := guessed_steps.list_for(name))
        kept = [each.model_dump(exclude_defaults=True) for each in steps if each.delete != name]
        self.plan.changes[key] = [*kept, step | {"sure": True}]

    def settle(self) -> tuple[AttachedStore, list[str]]:
        """Puts the recipe in the plan. Returns the store as the service will open it, and its warnings."""
        recipe, preparation, doubt, pepper, pepper_in = self.choice
        if doubt:
            advice = " If the app has a pepper, set SPAREKEY_ACCOUNTS_PEPPER." * (not pepper)
            raise Problem(f"{doubt} Add --prove NAME, for an account whose password you know.{advice}")
        self.plan.changes["hashes"] = [recipe.model_dump(exclude_defaults=True)]
        if pepper_in:  # It is read at each start, so it cannot be the wrong one.
            preparation = preparation.model_copy(update={"pepper_check": None})
        if preparation != self._preset.password:
            self.plan.changes["password"] = preparation.model_dump(exclude_defaults=True)
        if pepper_in != self._preset.pepper_in:
            self.plan.changes["pepper_in"] = pepper_in and pepper_in.model_dump(exclude_defaults=True)
        strict = Settings(accounts_pepper=pepper if self.needs_pepper else None, accounts_strict=True)
        store = factory.attach(self._catalogue.db, self.plan.preset, StoreOptions(strict))
        if store.scheme.recipe != recipe:  # Only now can the other hashes of a learned formula be read.
            self.plan.changes["hashes"] = [store.scheme.recipe.model_dump(exclude_defaults=True)]
        findings = store.diagnose(Depth.EVERY_ACCOUNT)
        if failed := [each.detail for each in findings if each.status == "failed"]:
            raise Problem(failed[0])
        return store, [each.detail for each in findings]

    @property
    def needs_pepper(self) -> bool:
        """Whether the operator must give the service a pepper."""
        uses_one = self.choice.preparation.pepper or "pepper" in self.choice.recipe.formula
        return bool(uses_one and not self.choice.pepper_in)

    def _refuse_doubtful_case(self, account: Account, recipe: Recipe) -> None:
        """Raises if the formula reads a name that has no capitals here, and so may lower those of others."""
        for name in [] if recipe in self._preset.hashes else Codec([recipe]).inputs:
            column = self._store.cells.beside(name)
            (own,), others = self._store.row_of(account, [column]), self._catalogue.values(column)
            is_mixed = any(each != each.lower() for each in others if isinstance(each, str))
            if (
                own
                and own == own.lower()
                and is_mixed
                and f"lower(column({name!r}))" not in recipe.formula
                and naming.is_named(name, _TYPED)
            ):
                raise Problem(
                    f"The hash is made from {named(column)}, which has no capital for this account. So "
                    "it does not show whether the app lowers them. Give --prove an account that has one."
                )

    def _is_unsafe(self, given: Any) -> bool:
        """Returns whether a step is a deletion that an earlier release guessed, and nobody has confirmed."""
        step = presets.load("custom", {"sign_out": [given]}).sign_out[0]
        return self.plan.kind == "custom" and not step.sure and bool(self._doubts(step))

    def _doubts(self, step: Step) -> list[str]:
        table = self._catalogue.beside(self._fields["id"].table, step.delete or "")
        owner = [name.rpartition(".")[2] for name in (*step.join, *step.where)]
        return [] if table is None else naming.beyond_a_sign_in(table, owner)

    def _failure(self, account: Account, attempt: proof.Proof) -> str:
        columns = list(dict.fromkeys(f"`{salt.cell.column}`" for salt in attempt.search.salts if salt.cell))
        salts = (
            f", with its own parts and {', '.join(columns[:4])}{' and more' * (len(columns) > 4)} as salts"
            * bool(columns)
        )
        pepper = (
            "check SPAREKEY_ACCOUNTS_PEPPER"
            if self.given_pepper
            else "the app may have a pepper: set SPAREKEY_ACCOUNTS_PEPPER"
        )
        hints = "".join(f" {note}" for note in self._preset.notes if "PEPPER" in note)
        return (
            f"The proof failed: none of {attempt.search.tried + 1:,} formulas gives the stored hash of "
            f"{account.username!r} from that password. They were {attempt.search.described}{salts}. "
            f"If the password is right, {pepper}.{hints} Or write its formula into a preset. An app that "
            "encrypts its passwords can take a new one only through its own API or command. "
            "Nothing was written."
        )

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
