"""The one rule by which an admin's search finds accounts, in Python and in SQL.

An account matches if its username or one of its addresses contains the text, in any letter case.
"""

import re
import unicodedata
from collections.abc import Iterable

import sqlalchemy as sa

from sparekey.core.account import Account


class Search:
    """What an admin typed. The empty text matches every account."""

    def __init__(self, typed: str = "") -> None:
        self.text = unicodedata.normalize("NFC", typed.strip())
        self._spellings = [_spellings(letter) for letter in self.text]
        self._pattern = re.compile("".join(f"({'|'.join(map(re.escape, each))})" for each in self._spellings))

    def __bool__(self) -> bool:
        return bool(self.text)

    def matches(self, account: Account) -> bool:
        return not self.text or any(map(self._pattern.search, (account.username, *account.addresses)))

    def in_sql(self, columns: Iterable[sa.ColumnElement[str]], *, is_mysql: bool) -> sa.ColumnElement[bool]:
        """Returns the condition that one of the columns matches.

        LIKE is faster than the pattern, but it may ignore the case of ASCII letters alone, and MySQL's
        ignores accents too.
        """
        if is_mysql or any(len(each) > 1 and not "".join(each).isascii() for each in self._spellings):
            return sa.or_(*(column.regexp_match(self._pattern.pattern) for column in columns))
        return sa.or_(*(column.icontains(self.text, autoescape=True) for column in columns))


def _spellings(letter: str) -> list[str]:
    """Returns the letter in each case, composed and with its accents apart."""
    cases = {letter, letter.lower(), letter.upper()}
    return sorted(cases | {unicodedata.normalize("NFD", each) for each in cases})
