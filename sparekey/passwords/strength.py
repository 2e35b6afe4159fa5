"""How easily a password is guessed, by zxcvbn."""

import re
import threading
from collections.abc import Iterable

from sparekey.core.languages import N_
from sparekey.core.values import Refused

RULE = "password_weak"
SCORED_LENGTH = 72  # zxcvbn takes no more, since its time grows steeply.

_SHORT = N_("This password is too easy to guess. Add another word or two.")
_PERSONAL = N_("This password is too close to your name, your address or the name of this site.")
_PATTERN = N_("This password is too easy to guess: it is mostly repeats, a sequence or a date.")

_one_at_a_time = threading.Lock()  # zxcvbn keeps the context in a global.


def check(password: str, least_score: int, context: Iterable[str | None]) -> Refused | None:
    """Returns why the password is refused if it scores under `least_score`, or else None.

    `context` holds words that a guesser would try first, such as the username.
    """
    if not least_score:
        return None
    from zxcvbn import zxcvbn

    words = [
        each
        for text in context
        if text
        for each in (text, re.sub(r"[\W_]", "", text), *re.split(r"[@\s]", text))
    ]
    with _one_at_a_time:
        result = zxcvbn(password[:SCORED_LENGTH], [word[:SCORED_LENGTH] for word in words if word] or [""])
    if result["score"] >= least_score:
        return None
    longest = max(result["sequence"], key=lambda match: len(match["token"]))
    if longest.get("dictionary_name") == "user_inputs":
        return Refused(RULE, _PERSONAL)
    return Refused(
        RULE, _PATTERN if longest["pattern"] in ("repeat", "sequence", "spatial", "date") else _SHORT
    )
