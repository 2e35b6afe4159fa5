"""Which field a column's name stands for."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from sparekey.core.errors import Problem
from sparekey.lists.cells import trimmed

_USUAL_NAMES = {
    "username": "username usernames login logins loginname loginid accountname screenname samaccountname"
    " benutzername nutzername anmeldename nomdutilisateur identifiant nombredeusuario nomeutente"
    " gebruikersnaam",
    "email": "email emails emailaddress emailaddresses emailaddr emailid mail mailaddress useremail"
    " primaryemail primaryemailaddress workemail emailadresse mailadresse emailadres adresseemail"
    " adressemail courriel correo correoelectronico indirizzoemail epost",
    "password": "password passwd pass pwd pw plainpassword plaintextpassword passwort kennwort motdepasse"
    " contrasena wachtwoord senha",
    "password_hash": "passwordhash hashedpassword passworddigest encryptedpassword pwhash passhash hash"
    " passworthash",
    "active": "active isactive enabled isenabled aktiv actif activo",
    "admin": "admin isadmin superuser issuperuser administrator",
    "verified": "verified isverified emailverified isemailverified emailconfirmed confirmed",
    "sso_only": "ssoonly isssoonly",
    "language": "language lang locale preferredlanguage sprache langue idioma",
}
# These give way to a usual name for the same field.
_LOOSE_NAMES = {
    "username": "user users account accounts benutzer nutzer konto utilisateur usuario",
    "email": "address addresses adresse recipient recipients",
}
# Beside an address, these hold a display name or a row number rather than a username.
_LAST_RESORT_NAMES = {"username": "name names nom nombre userid uid"}

_USUAL, _LOOSE, _LAST_RESORT = range(3)
_MEANINGS = {
    name: (rank, field)
    for rank, names in enumerate([_USUAL_NAMES, _LOOSE_NAMES, _LAST_RESORT_NAMES])
    for field, spellings in names.items()
    for name in spellings.split()
}

IDENTIFYING = frozenset({"username", "email"})

# Enough to recognise them by, in a note of one line.
_SHOWN_COLUMNS = 20
_SHOWN_LENGTH = 40

_REMARK = re.compile(r"(?<=.)[(\[](?:required|optional|s)[)\]]")
_PUNCTUATION = re.compile(r"[\W_]+")


def squashed(name: str) -> str:
    """The name without case, accents, spaces and punctuation."""
    return _PUNCTUATION.sub("", _REMARK.sub("", unicodedata.normalize("NFKD", name).lower()))


def field_of(name: str) -> str | None:
    meaning = _meaning(name)
    return meaning[1] if meaning else None


def surely_identifies(name: str) -> bool:
    return _meaning(name) in {(_USUAL, field) for field in IDENTIFYING}


def positions(names: Sequence[str], place: str) -> dict[str, int]:
    """Where each field is among these columns."""
    known = sorted((*meaning, index) for index, name in enumerate(names) if (meaning := _meaning(name)))
    found: dict[str, int] = {}
    ranks: dict[str, int] = {}
    for rank, field, index in known:
        if rank == _LAST_RESORT and "email" in found:
            continue
        if ranks.get(field) == rank:
            both = f"{shown(names[found[field]])} and {shown(names[index])}"
            raise Problem(f"{place}: both {both} could be the {field}. Remove or rename one.")
        found.setdefault(field, index)
        ranks.setdefault(field, rank)
    return dict(sorted(found.items(), key=lambda item: item[1]))


def ignored_note(names: Collection[str]) -> str:
    listed = ", ".join(shown(name) for name in list(names)[:_SHOWN_COLUMNS])
    return f"Ignored columns: {listed}{' and more' if len(names) > _SHOWN_COLUMNS else ''}."


def shown(name: str) -> str:
    """A name from the file, fit for a message of one line."""
    return repr(trimmed(name)[:_SHOWN_LENGTH])


def _meaning(name: str) -> tuple[int, str] | None:
    return None if "@" in name else _MEANINGS.get(squashed(name))
