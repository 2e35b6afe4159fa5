"""Works out which field each column of a list holds, and turns a row's cells into fields."""

from collections.abc import Collection, Sequence

from sparekey.core.errors import Problem
from sparekey.lists import flags, vocabulary
from sparekey.lists.cells import is_address, trimmed, value
from sparekey.lists.vocabulary import FOR_MATCHING, LAST_RESORT, SECRET, Reading, squashed

# How many column names a one-line message shows, and how much of each.
_SHOWN_COLUMNS = 100
_SHOWN_LENGTH = 40


class Columns:
    """Maps a list's columns to fields, by their names and the caller's overrides.

    `used` has the field of each column that is read, by index. `secret` has the indexes of the columns that
    hold passwords or hashes.
    """

    def __init__(
        self, names: Sequence[str], reading: Reading, source: str | None, known: dict[int, str] | None = None
    ) -> None:
        """Guesses the fields from `names`, unless `known` gives them by index for a list with no header."""
        self.names, self._reading, self.source = names, reading, source
        if known is None:
            known = _guessed(names, source)
            known = _for_recovery(known, names, reading) if reading.for_recovery else known
        every = _overridden(known, names, reading)
        self.secret = [at for at, field in every.items() if field in SECRET]
        self.used = {
            at: field
            for at, field in sorted(every.items())
            if field in FOR_MATCHING or not reading.only_names
        }
        self._statuses = {squashed(text): said for text, said in reading.statuses.items()}
        self._login_is_address = (
            not reading.for_recovery
            and "email" not in {*self.used.values(), *reading.columns}
            and any(
                field == "username" and squashed(names[at]) in vocabulary.words("logins")
                for at, field in self.used.items()
            )
        )
        self._is_plain = not (self._login_is_address or reading.domain) and not (
            {"principal", "alias", "verified_addresses"} & {*self.used.values()}
        )

    def at(self, field: str) -> int | None:
        """Returns the index of the first column that holds this field, or None."""
        return next((at for at, used in self.used.items() if used == field), None)

    def understood(self) -> dict[str, str | None]:
        """Returns each column's name with its field, or with None if the column is ignored."""
        return {trimmed(name) or f"column {at + 1}": self.used.get(at) for at, name in enumerate(self.names)}

    def fields(self, cells: Sequence[str], place: str, *, from_sheet: bool) -> dict[str, str]:
        """Returns one row's values by field, with each flag as "true", "false" or ""."""
        found: dict[str, str] = {}
        for at, field in self.used.items():
            text = value(field, cells[at], place, from_sheet=from_sheet)
            if name := flags.FLAG_OF.get(field):
                said = flags.flag(
                    field, text, place, self._statuses, may_quote=not self.secret or bool(self.source)
                )
                # One column that blocks an account decides, as does one that sets another flag.
                if name not in found or (
                    said is not None and (not found[name] or said is (name != "active"))
                ):
                    found[name] = "" if said is None else str(said).lower()
            elif not found.get(field):
                found[field] = text
            elif text and field != "language" and text.lower() != found[field].lower():
                both = " and ".join(shown(self.names[each]) for each in (self.at(field) or 0, at))
                raise Problem(
                    f"{place}: both {both} could be the {field}. Say which with --column {field}=HEADER."
                )
        return found if self._is_plain else self._completed(found, place)

    def _completed(self, found: dict[str, str], place: str) -> dict[str, str]:
        """Derives what a row gives only indirectly, such as its address from a login or an alias."""
        principal, alias, domain = (found.pop(name, "") for name in ("principal", "alias", "domain"))
        login = principal or (found.get("username", "") if self._login_is_address else "")
        if principal and not found.get("username"):
            found["username"] = principal
        if self._reading.for_recovery:  # A login is no other way to reach its owner.
            return found
        if not found.get("email") and is_address(login) and "#EXT#" not in login:
            found["email"] = login
        if not found.get("email") and (alias or self._reading.domain):
            name = alias or found.pop("username", "")
            found["email"] = name and with_domain(name, domain or self._reading.domain, place)
        if (verified := found.pop("verified_addresses", None)) is not None:
            found["verified"] = str(found.get("email", "").lower() in verified.lower().split("|")).lower()
        return found


def with_domain(alias: str, domain: str | None, place: str) -> str:
    """Returns `alias@domain`, or the alias itself if it has an @. Raises Problem if it lacks a domain."""
    if not (domain or "@" in alias):
        raise Problem(f"{place}: the list has only what stands before the @. Give the rest with --domain.")
    return alias if "@" in alias else f"{alias}@{(domain or '').lstrip('@')}"


def _guessed(names: Sequence[str], source: str | None) -> dict[int, str]:
    """Returns the field of each recognised column, by index. Only a field's best-ranked names are kept."""
    overrides = vocabulary.data()["sources"][source].get("columns", {}) if source else {}
    ranked = {
        at: found
        for at, name in enumerate(names)
        if (
            found := (0, overrides[squashed(name)])
            if squashed(name) in overrides
            else vocabulary.meaning(name)
        )
        and found[1]
    }
    best = {field: rank for rank, field in sorted(ranked.values(), reverse=True)}
    if best.keys() & {"email", "principal", "alias"} and best.get("username") == LAST_RESORT:
        del best["username"]
    if "alias" not in best or best.keys() & {"email", "username", "principal"}:
        best = {field: rank for field, rank in best.items() if field not in ("alias", "domain")}
    return {
        at: "state" if (rank, field) == (1, "status") else field
        for at, (rank, field) in ranked.items()
        if best.get(field) == rank
    }


def _for_recovery(guessed: dict[int, str], names: Sequence[str], reading: Reading) -> dict[int, str]:
    """Returns the guessed fields with a column such as "Recovery email" as the email.

    The account's own address then stands for its username, if the list has none.
    """
    ranks = {at: rank for at, name in enumerate(names) if (rank := vocabulary.recovery_rank(name))}
    if not (ranks or reading.columns.get("email")):
        return guessed
    has_name, best = {"username", "principal"} & {*guessed.values()}, min(ranks.values(), default=0)
    return {
        at: "username" if field == "email" else field
        for at, field in guessed.items()
        if not (has_name and field == "email")
    } | {at: "email" for at, rank in ranks.items() if rank == best}


def _overridden(guessed: dict[int, str], names: Sequence[str], reading: Reading) -> dict[int, str]:
    """Returns the guessed fields with the caller's --column choices applied."""
    displaced = {*reading.columns, *(SECRET | {"credentials"} if SECRET & reading.columns.keys() else ())}
    displaced |= {"state"} if "status" in displaced else set()
    found = {at: field for at, field in guessed.items() if field not in displaced}
    for field, wanted in reading.columns.items():
        matching = [at for at, name in enumerate(names) if wanted and trimmed(name) == wanted] or [
            at for at, name in enumerate(names) if squashed(name) and squashed(name) == squashed(wanted)
        ]
        if not matching and wanted.isdecimal() and 0 < int(wanted) <= len(names):
            matching = [int(wanted) - 1]
        found |= dict.fromkeys(matching[:1], field)
    return found


def check_overrides(reading: Reading, understood: dict[str, str | None]) -> None:
    """Raises Problem if --column names a column that the list does not have."""
    for field, wanted in reading.columns.items():
        if wanted and field not in understood.values():
            raise Problem(f"No column is named {shown(wanted)}. The list has {_listed(understood)}.")


def ignored_note(names: Collection[str]) -> str:
    return f"Ignored columns: {_listed(names)}."


def shown(name: str) -> str:
    """Returns a name from the file, quoted and shortened for a one-line message."""
    return repr(trimmed(name)[:_SHOWN_LENGTH])


def _listed(names: Collection[str]) -> str:
    return ", ".join(map(shown, list(names)[:_SHOWN_COLUMNS])) + " and more" * (len(names) > _SHOWN_COLUMNS)
