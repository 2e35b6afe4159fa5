"""Pydantic types for the fields of requests and responses."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from sparekey.core import addresses
from sparekey.core.account import as_meant, checked_username
from sparekey.core.links import bare_token

_NO_CONTROLS = r"^[^\x00-\x1f\x7f]*$"

# A length makes pydantic refuse lone surrogates too. The policy has the limits that people see.
Password = Annotated[str, Field(max_length=8192, examples=["tall-river-lamp-42"])]
Token = Annotated[str, Field(max_length=8192, examples=["the-token-from-the-mailed-link"])]
LinkToken = Annotated[Token, AfterValidator(bare_token)]
Line = Annotated[str, Field(max_length=1024, pattern=_NO_CONTROLS)]
# A username or an address as someone typed it, whose form is not checked.
Typed = Annotated[
    Line,
    BeforeValidator(lambda text: text.strip() if isinstance(text, str) else text),
    Field(examples=["sample-user"]),
]
Username = Annotated[str, Field(max_length=1024, examples=["sample-user"]), AfterValidator(checked_username)]
Address = Annotated[
    str,
    Field(max_length=1024, examples=["sample@example.com"], json_schema_extra={"format": "email"}),
    AfterValidator(addresses.checked),
]
PastedAddress = Annotated[
    Address, BeforeValidator(lambda text: as_meant(text) if isinstance(text, str) else text)
]
Text = Annotated[str, Field(max_length=8192)]
Solution = Annotated[Text | None, Field(description="With CHALLENGE on, the solution of GET /challenge.")]
BlankIsNone = BeforeValidator(lambda given: None if given == "" else given)
OptionalAddress = Annotated[Address | None, BlankIsNone]
OptionalPassword = Annotated[Password | None, BlankIsNone]

Caveat = Annotated[
    str | None, Field(description="What the caller should know, such as what the app's store leaves.")
]


def _no_boolean(given: object) -> object:
    if isinstance(given, bool):
        raise ValueError("Input should be a number")
    return given


Hours = Annotated[float, BeforeValidator(_no_boolean), Field(gt=0, allow_inf_nan=False)]
