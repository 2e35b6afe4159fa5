"""What `sparekey attach` gives to each kind of store, and what it gets back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sparekey.settings import Settings


@dataclass(frozen=True)
class AttachRequest:
    """What the operator asked `attach` to look at, and the terminal on which to answer."""

    target: str  # A URL, or the path of a file or a program.
    secrets: Settings  # From the environment: ACCOUNTS_PASSWORD, _TOKEN, _PEPPER and _CA_FILE.
    show: Callable[[str, str], None]  # Prints a label of up to 12 characters, and its text.
    ask_password: Callable[[str], str]  # Asks for the present password of the account with this name.
    earlier: Mapping[str, Any] = field(default_factory=dict)  # The settings of a config that is updated.
    quote: Callable[[str], None] = print  # Prints a line that is to be pasted, and so never wraps it.
    kind: str | None = None
    preset: Path | None = None
    user: str | None = None  # The DN to bind as, or the admin to sign in as.
    prove: str | None = None  # The name of an account whose password the operator knows.


@dataclass(frozen=True)
class Attachment:
    """What `attach` found, for the config that it writes."""

    settings: dict[str, Any]  # Each starts with `accounts_`, and none is a secret.
    app_name: str | None = None  # The name that the app's users know, if it is no framework.
    secrets: Sequence[str] = ()  # The settings that the environment must give, such as `accounts_token`.
    lacks_addresses: bool = False  # Whether some people could not get a link at the store's addresses.
