"""What `attach` shows: the app, the recipe, each change that a reset makes, and what it leaves."""

from collections.abc import Iterator

import sqlalchemy as sa

from sparekey.core import caveats
from sparekey.core.account import Account
from sparekey.stores.hash_store import AccountChange
from sparekey.stores.presets.model import NOW
from sparekey.stores.sql import rules
from sparekey.stores.sql.attach.survey import Survey
from sparekey.stores.sql.steps import Action
from sparekey.stores.sql.store import AttachedStore
from sparekey.stores.sql.tables import Column, Condition, named
from sparekey.stores.sql.values import is_a_number

Line = tuple[str, str]  # A label, and its text.


def lines(survey: Survey, store: AttachedStore, warnings: list[str]) -> Iterator[Line]:
    yield from _about_the_table(survey, store)
    yield from _about_the_recipe(survey, store)
    whose = repr(survey.proved.username) if survey.proved else "an account"
    yield "A reset", f"of {whose} changes this, and nothing else:"
    yield from _changes(store, survey.proved)
    for table, doubts in survey.offers().items():
        doubt = f" It also has {', '.join(doubts[:5])}." if doubts else ""
        yield "Left alone", f"`{table}` may hold sign-ins.{doubt} To delete them, add --delete-from {table}."
    yield "Cannot end", caveats.for_admin(store.caveats()) or "Nothing: a reset ends every session."
    yield from (("Note", note) for note in store.preset.notes)
    if passwordless := survey.counts["without a password"]:
        advice = "If the app has no SSO, set PASSWORDLESS_MAY_RESET."
        yield "Note", f"{passwordless:,} without a password count as SSO-only, and get no link. {advice}"
    if survey.given_pepper and not survey.needs_pepper:
        yield "Warning", "The app uses no pepper. Unset SPAREKEY_ACCOUNTS_PEPPER."
    yield from (("Warning", text) for text in warnings)


def _about_the_table(survey: Survey, store: AttachedStore) -> Iterator[Line]:
    preset = store.preset
    yield "App", preset.title or "Not one that Sparekey knows, so check what follows."
    counts = (
        f"{count:,} {what.removesuffix('s') if count == 1 and ' ' not in what else what}"
        for what, count in survey.counts.items()
        if count
    )
    yield "Table", f"`{preset.table}`: {', '.join(counts)}"
    yield "Columns", ", ".join(f"{field}={_short(store, column)}" for field, column in store.columns.items())
    if further := store.contacts.further:
        only = {True: "", False: " (if confirmed)"}
        yield (
            "Addresses",
            ", ".join(named(each.column) + only[each.trusted.compare(sa.true())] for each in further),
        )
    for label, given in (("Admins", preset.admin), ("SSO", preset.sso), ("Deactivated", preset.deactivated)):
        if given and not preset.title:
            yield label, "if " + " or ".join(map(rules.described, given))


def _about_the_recipe(survey: Survey, store: AttachedStore) -> Iterator[Line]:
    recipe, choice = store.scheme.recipe, survey.choice
    prepared = choice.preparation.model_dump(exclude_defaults=True, exclude={"pepper_check"})
    after = "".join(f", {name} {'' if item is True else item}".rstrip() for name, item in prepared.items())
    layout = f", laid out as {recipe.layout}" * (recipe.layout != "{digest}")
    yield "Writes", f"{recipe}{layout}{f' in {recipe.encoding}' * bool(recipe.encoding)}{after}"
    if choice.pepper_in:
        yield "Pepper", f"The app's own, from `{choice.pepper_in.column}`."
    if others := [str(each) for each in store.stored.families() if each.family != recipe.family]:
        yield "Also stored", ", ".join(others)
    if survey.proved:
        is_open = survey.proof_was_ascii and not store.preset.title
        more = " One with accents would also show how the app normalises them." * is_open
        yield "Proof", f"The password of {survey.proved.username!r} gives its stored hash.{more}"
    else:
        yield "Proof", "None. `--prove NAME` checks the recipe on a real password."
    if weakness := recipe.weakness():
        yield (
            "Weak hash",
            f"The app's formula {weakness}, so a leaked hash is quick to crack. Only the app can change it.",
        )
    is_base64 = "base64" in recipe.formula.partition("password")[0] and recipe.scheme == "formula"
    if is_base64 and not store.preset.title and not _shows_alphabet(store):
        yield (
            "Warning",
            "No stored hash shows which of base64's two alphabets the app uses. Try a few resets.",
        )


def _shows_alphabet(store: AttachedStore) -> bool:
    layout = store.scheme.recipe.prefix + store.scheme.recipe.layout
    firsts = (text.partition(" ")[0] for text in store.cells.sample())
    return any(text.count(sign) > layout.count(sign) for text in firsts for sign in "+/-_")


def _changes(store: AttachedStore, account: Account | None) -> Iterator[Line]:
    """Yields each cell that a reset writes and each table that it deletes from."""
    recipe = store.scheme.recipe
    yield "  sets", f"{named(store.cells.hash)} to the new hash"
    for name, column in zip(store.scheme.codec.columns, store.cells.others, strict=True):
        text = recipe.columns.get(name, "").replace("{cost}", str(recipe.cost))
        yield "  sets", f"{named(column)} to {'a fresh salt' if '{salt}' in text else repr(text)}"
    for field, value in (("updated_at", "the time"), ("token_version", "one more")):
        if field in store.columns:
            yield "  sets", f"{named(store.columns[field])} to {value}"
    ids = [store.key_of(account)] if account else []

    def rows(table: sa.TableClause, theirs: Condition) -> str:
        if account is None:
            return "its rows"
        count = store.tables.db.scalar(sa.select(sa.func.count()).select_from(table).where(theirs))
        return f"{count:,} row{'s' * (count != 1)}"

    for action in store.steps:
        met = rows(action.table, store.steps.rows(action, store.columns["id"].in_(ids)))
        when = " if " + " or ".join(map(rules.described, action.step.when)) if action.step.when else ""
        if action.step.delete:
            yield "  deletes", f"{met} of `{action.table.name}`{when}"
        for column, item in action.cells.items():
            where = f" in {met}" if action.table is not store.tables.users else ""
            yield "  sets", f"{named(column)} to {_value(action, item)}{where}{when}"
    for table, theirs in store.other_deletions(ids, AccountChange(sign_out=True, recovery=True)):
        yield "  deletes", f"{rows(table, theirs)} of `{table.name}`"
    yield from ((f"  {verb}", what) for verb, what in store.other_changes())


def _value(action: Action, item: object) -> str:
    if action.step.renew or action.step.increment:
        return "a new random text" if action.step.renew else "one more"
    if item is None or item == NOW:
        return "NULL" if item is None else "the time"
    return repr(item) if isinstance(item, str) and not is_a_number(item) else str(item).lower()


def _short(store: AttachedStore, column: Column) -> str:
    return column.name if column.table is store.tables.users else f"{column.table.name}.{column.name}"
