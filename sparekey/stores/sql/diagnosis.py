"""What may be wrong with an attached database, for start-up, `doctor`, `attach` and the outage metric."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import sqlalchemy as sa

from sparekey.core.account import Account
from sparekey.core.caveats import Caveat
from sparekey.core.findings import Finding
from sparekey.core.hash_shapes import is_hash
from sparekey.stores import presets
from sparekey.stores.protocol import Depth, finding
from sparekey.stores.sql import naming, rules, servers
from sparekey.stores.sql.contacts import Source
from sparekey.stores.sql.tables import is_binary, named
from sparekey.stores.sql.values import as_text, raw

if TYPE_CHECKING:
    from sparekey.stores.sql.store import AttachedStore

_WITHOUT_THE_STEP = {
    Caveat.SESSIONS: "sign the account out of the app",
    Caveat.PENDING_RESETS: "end the app's own resets",
    Caveat.WRONG_TRIES: "end a lock after wrong tries",
}


def findings(store: "AttachedStore", depth: Depth) -> Iterator[Finding]:
    db = store.tables.db
    if lost := store.tables.lost(store.columns_in_use):
        advice = "If the app has changed, correct ACCOUNTS_COLUMNS or the preset, and restart Sparekey."
        yield finding("failed", f"The database {db} no longer has {', '.join(lost)}. {advice}")
        return
    if depth is Depth.OUTAGE:
        yield from [finding("failed", f"The database {db} is read-only.")] if servers.is_read_only(db) else []
        return
    if fault := store.cells.too_narrow(store.scheme.sample.removeprefix(store.scheme.tag)):
        yield finding("failed", fault)
    yield from _about_the_recipe(store)
    warnings = [*_about_rights(store), *_about_deletions(store), *_about_addresses(store)]
    if depth is Depth.EVERY_ACCOUNT:
        warnings += [*_about_leftovers(store), *_about_each_hash(store), *_about_each_address(store)]
    yield from (finding("warning", text) for text in warnings)


def _about_the_recipe(store: "AttachedStore") -> Iterator[Finding]:
    """Says if we may write what the app cannot read. That fails until the operator has decided."""
    recipe, stored = store.scheme.recipe, store.stored
    # Our own resets add hashes like ours, so one of those is no proof that the app reads it.
    is_unproved = store.settings.accounts_strict is None and not (stored.count(recipe) and _is_shipped(store))
    doubt = stored.misfit(recipe) or stored.doubt(recipe, of_any_rank=is_unproved)
    if doubt and is_unproved:
        advice = "Run `sparekey attach --prove`, or set ACCOUNTS_STRICT=false if the app reads both."
        yield finding("failed", f"{doubt} A reset may lock its owner out. {advice}")
    elif text := stored.weakening(recipe) or doubt:
        yield finding("warning", text)


def _is_shipped(store: "AttachedStore") -> bool:
    """Returns whether the app's shipped preset lists our recipe among those that the app reads."""
    usual = presets.load(store.settings.accounts_kind).hashes
    return store.scheme.recipe.family in {recipe.family for recipe in usual}


def _about_rights(store: "AttachedStore") -> Iterator[str]:
    db, read_only = store.tables.db, servers.is_read_only(store.tables.db)
    for column in [store.cells.hash] if read_only else [store.cells.hash, *store.cells.others]:
        if read_only or not servers.may_write(db, column):
            advice = "It is read-only." if read_only else f"Run: {servers.grant(db, column)}"
            where = f"`{column.table.name}` in {db}"
            yield f"Sparekey may not write to {where}, so no reset can succeed. {advice}"
    for reason in store.steps.lost:
        yield f"A reset does not {_WITHOUT_THE_STEP[Caveat.SESSIONS]}, since a step is left out. {reason}"
    for target, caveat in store.steps.forbidden.items():
        yield f"A reset does not {_WITHOUT_THE_STEP[caveat]}. Run: {servers.grant(db, target)}"


def _about_deletions(store: "AttachedStore") -> Iterator[str]:
    """Warns of a step that an earlier `attach` may have guessed, and that deletes more than sign-ins."""
    for action in store.steps if store.name == "custom" else ():
        if action.step.delete and not action.step.sure and (others := store.steps.doubts(action)):
            yield (
                f"A reset deletes the account's rows of `{action.table.name}`, which also has "
                f"{', '.join(others[:5])}. If they are no sign-ins, remove that step. "
                "If they are, give it `sure: true`."
            )


def _about_addresses(store: "AttachedStore") -> Iterator[str]:
    if not (store.contacts.sources or store.settings.keeps_recovery):
        yield "The store has no column for addresses, so requests wait for an admin. See RECOVERY_ADDRESSES."
    for source in store.contacts.sources:
        if not is_binary(source.column) and servers.is_indexed(store.tables.db, source.caseless) is False:
            yield _index_advice(store, source)


def _index_advice(store: "AttachedStore", source: Source) -> str:
    db, email = store.tables.db, source.column
    name = f"{email.table.name}_{'email' if source is store.contacts.sources[0] else email.name}_lower"
    column, table, index = (servers.quoted(db, each) for each in (email, email.table, name))
    create = "CREATE INDEX" if db.is_sqlite or db.is_mysql else "CREATE INDEX CONCURRENTLY"
    indexed = f"lower({column})"
    if db.is_mysql:
        prefix = "" if getattr(email.type, "length", None) else "(191)"
        indexed = column + prefix if source.caseless is email else f"({indexed})"
    return (
        f"{table}.{column} has no index that ignores letter case, so each request reads the whole "
        f"table. Add one: {create} {index} ON {table} ({indexed});"
    )


def _about_leftovers(store: "AttachedStore") -> Iterator[str]:
    if found := store.leftovers.credentials:
        yield (
            f"No step ends what is in {', '.join(found)}, which may let someone in after a reset. "
            "Add a step, or list it under `accounted_for` if it gives no access."
        )


def _about_each_hash(store: "AttachedStore") -> Iterator[str]:
    for other in store.cells.other_hashes() if store.name == "custom" else ():
        is_written = other in store.cells.others or any(other in action.cells for action in store.steps)
        if naming.is_named(other.name, ".*(pass|pw).*") and not is_written:
            yield f"{named(other)} holds hashes too. If those passwords still work, add a step to clear it."
    unreadable, spared = 0, Counter[str]()
    for account in store.walk():
        if account.has_password:
            stored = account.password_hash
            unreadable += not any(
                map(store.scheme.codec.read, {stored, stored.removeprefix(store.scheme.tag)})
            )
        if not account.sso_only and (column := store.governing_column(account)) is not None:
            spared[named(column)] += 1
    if unreadable:
        yield f"Sparekey cannot read {unreadable:,} of the stored hashes."
    for name, count in spared.items():
        yield (
            f"No reset, forced or not, overwrites {count:,} of the hashes, since {name} may tell the app how "
            "to read them. Add that column to the recipe's `columns`."
        )
    marked = rules.any_of(store.tables, store.preset.sso, time.time) if store.name == "custom" else None
    if marked is not None:
        hashes = sa.select(raw(store.cells.hash)).select_from(store.tables.source(store.preset)).where(marked)
        if count := sum(is_hash(as_text(stored)) for (stored,) in store.tables.db.rows(hashes)):
            yield (
                f"The rules under `sso` mark {count:,} of the accounts that hold a hash, so a forced "
                "reset leaves them out. If the app takes their passwords, remove those rules."
            )


def _about_each_address(store: "AttachedStore") -> Iterator[str]:
    unreachable: list[Account] = store.by_keys(dict.fromkeys(store.contacts.unreachable()))
    if unreachable:
        names = ", ".join(ascii(account.username) for account in unreachable[:5])
        yield (
            f"No request can reach {len(unreachable):,} of the stored addresses, which are malformed or "
            f"oddly padded. Correct them in the app: {names}{' and more' * (len(unreachable) > 5)}."
        )
