"""Tells a person, in a sentence that the catalogues translate, why a directory refused their password."""

import re

from sparekey.core.languages import N_
from sparekey.core.values import Refused
from sparekey.stores.ldap.client import Code, Result

TOO_SHORT = Refused("string_too_short", N_("This password is too short. Choose a longer one."))
TOO_SIMPLE = Refused(
    "password_quality",
    N_(
        "This password is not complex enough. Mix upper and lower case, digits and symbols, "
        "and leave out your name."
    ),
)
REUSED = Refused("password_reused", N_("This account has had this password before. Choose another."))
TOO_YOUNG = Refused(
    "password_too_young",
    N_("The password was changed too recently to be changed again. Try later, or ask an administrator."),
)
NOT_ALLOWED = Refused(
    "password_fixed", N_("You may not change your password yourself. Ask an administrator.")
)
UNEXPLAINED = Refused(
    "app_rule",
    N_(
        "The password rules refuse this one. It may be too simple, too long or used before, "
        "or the last change may be too recent."
    ),
)
_AT_LEAST = N_("The password must have at least %(limit)s characters.")

_BY_POLICY_ERROR = {3: NOT_ALLOWED, 5: TOO_SIMPLE, 6: TOO_SHORT, 7: TOO_YOUNG, 8: REUSED}
# In the words of Samba and 389 DS, which send no password policy control.
_BY_WORDS = {
    r"too short|at least \d+ characters long": TOO_SHORT,
    r"history": REUSED,
    r"too young|minimum age": TOO_YOUNG,
    r"complexity|invalid password syntax": TOO_SIMPLE,
    r"^00000005:|not allowed to change": NOT_ALLOWED,
}
_BREAKS_THE_POLICY = "0000052D"  # Windows says no more than this, whichever rule it was.


def refusal_in(result: Result, password: str, min_length: int) -> Refused | None:
    """Returns the rule that the password broke, or None if the fault is not the password's."""
    refused = _BY_POLICY_ERROR.get(result.policy_error or 0)
    if not refused and (result.code == Code.CONSTRAINT_VIOLATION or _BREAKS_THE_POLICY in result.message):
        said = (rule for words, rule in _BY_WORDS.items() if re.search(words, result.message))
        refused = next(said, TOO_SHORT if len(password) < min_length else UNEXPLAINED)
    if refused is not TOO_SHORT:
        return refused
    named = re.search(r"(?<!\d)(\d{1,9}) characters", result.message)
    least = int(named[1]) if named else min_length
    return Refused(TOO_SHORT.rule, _AT_LEAST, least) if least > len(password) else TOO_SHORT
