"""Passwords that nobody knows, made to pass an app's own rules."""

import secrets
import string
from collections.abc import Iterator

# Each is a length and the symbols to use. The first suits nearly every app. The others are for one that
# limits the length, forbids symbols, or wants a very long password.
SHAPES = ((32, "!#*-"), (16, "!#*-"), (16, ""), (64, "!#*-"))


def random_passwords(max_length: int | None = None) -> Iterator[str]:
    """Yields one of each shape. It starts with a letter, and has at least two of each class of character."""
    for length, symbols in SHAPES:
        classes = [string.ascii_lowercase, string.ascii_uppercase, string.digits, symbols]
        letters = [secrets.choice(each) for each in classes * 2 if each] + [*symbols]
        more = min(length, max_length or length) - len(letters) - 1
        letters += [secrets.choice("".join(classes)) for _ in range(more)]
        secrets.SystemRandom().shuffle(letters)
        yield (secrets.choice(string.ascii_letters) + "".join(letters))[:max_length]
