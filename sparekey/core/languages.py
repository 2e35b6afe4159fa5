"""Which language a page or a mail is in, and its catalogue."""

import gettext
import io
from functools import cache, lru_cache
from importlib.resources import files
from typing import Literal, get_args

Language = Literal["en", "de", "fr", "es", "pt", "ja"]
LANGUAGES: tuple[str, ...] = get_args(Language)


def N_(message: str) -> str:
    """Marks a message for the catalogues. It is translated where it is shown."""
    return message


def supported(tag: str | None) -> str | None:
    """Our language for a tag such as pt-BR or de_AT."""
    language = (tag or "").strip().lower().replace("_", "-").partition("-")[0]
    return language if language in LANGUAGES else None


@lru_cache(maxsize=256)
def preferred(accept_language: str) -> str | None:
    """The best of our languages by an Accept-Language header."""
    best, best_weight = None, 0.0
    for entry in accept_language.split(",")[:20]:
        tag, _, parameter = entry.partition(";")
        try:
            weight = float(parameter.strip().removeprefix("q=") or 1)
        except ValueError:
            continue
        if (language := supported(tag)) and weight > best_weight:
            best, best_weight = language, weight
    return best


@cache
def catalogue(language: str) -> gettext.NullTranslations:
    if language == "en":
        return gettext.NullTranslations()
    import polib

    source = files("email_templates").joinpath("locale", f"{language}.po").read_text("utf-8")
    return gettext.GNUTranslations(io.BytesIO(polib.pofile(source).to_binary()))
