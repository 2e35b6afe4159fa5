"""Which language a page or a mail is in, and its catalogue."""

import gettext
import io
import re
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from sparekey.core.errors import Problem

LANGUAGES = ("en", "de", "fr", "es", "pt", "ja")
RIGHT_TO_LEFT = frozenset({"ar", "ckb", "dv", "fa", "he", "ps", "sd", "ug", "ur", "yi"})

_TAG = re.compile(r"([a-z]{2,3})(?:[-_].*)?")
_BLANK = re.compile(r"%(?:\(\w+\)s|%|)")


def N_(message: str) -> str:
    """Marks a message for the catalogues. It is translated where it is shown."""
    return message


def language_of(tag: str | None) -> str | None:
    """Returns the language of a tag such as pt-BR or de_AT, or None if the text is no such tag."""
    return found[1] if tag and (found := _TAG.fullmatch(tag.strip().lower())) else None


class Catalogues:
    """The translations: those that we ship, overridden by the .po files in the operator's folder."""

    def __init__(self, folder: Path | None) -> None:
        self._own: dict[str, list[Path]] = {}
        for path in sorted(folder.rglob("*.po")) if folder else ():
            name = path.parents[1].name if path.parent.name == "LC_MESSAGES" else path.stem
            if not (language := language_of(name)):
                raise Problem(f"{path} is not named for a language. Name it like nl.po.")
            self._own.setdefault(language, []).append(path)
        self.available = tuple(dict.fromkeys([*LANGUAGES, *self._own]))
        self.preferred = lru_cache(maxsize=256)(self._preferred)
        self.of = cache(self._catalogue)

    def first_of(self, *languages: str | None) -> str:
        """Returns the first of these languages that is available, or else English."""
        return next((language for language in languages if language and language in self.available), "en")

    def _preferred(self, accept_language: str) -> str | None:
        """Returns the available language that an Accept-Language header ranks highest, if any."""
        best, best_weight = None, 0.0
        for entry in accept_language.split(",")[:20]:
            tag, _, parameter = entry.partition(";")
            try:
                weight = float(parameter.strip().removeprefix("q=") or 1)
            except ValueError:
                continue
            if (language := language_of(tag)) in self.available and weight > best_weight:
                best, best_weight = language, weight
        return best

    def _catalogue(self, language: str) -> gettext.NullTranslations:
        chain = gettext.NullTranslations()
        for path in self._own.get(language, ()):
            chain.add_fallback(_compiled(_checked(path)))
        if language in LANGUAGES[1:]:
            chain.add_fallback(_shipped(language))
        return chain


@cache
def _shipped(language: str) -> gettext.NullTranslations:
    import polib

    return _compiled(
        polib.pofile(files("email_templates").joinpath("locale", f"{language}.po").read_text("utf-8"))
    )


def _compiled(entries: Any) -> gettext.NullTranslations:
    entries.metadata, entries.encoding = {"Content-Type": "text/plain; charset=UTF-8"}, "utf-8"
    return gettext.GNUTranslations(io.BytesIO(entries.to_binary()))


def _checked(path: Path) -> Any:
    import polib

    try:
        data = path.read_bytes()
        wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        entries = polib.pofile(data.decode("utf-16" if wide else "utf-8-sig") + "\n", encoding="utf-8")
    except UnicodeDecodeError:
        raise Problem(f"{path} is not UTF-8. Save it as UTF-8.") from None
    except (OSError, ValueError) as error:
        raise Problem(f"{path} is no .po file: {error}.") from None
    for entry in entries.translated_entries():
        if set(_BLANK.findall(entry.msgstr)) - {*_BLANK.findall(entry.msgid), "%%"}:
            raise Problem(
                f"{path}, line {entry.linenum}: a % differs from the English text's. Write a plain one as %%."
            )
    return entries
