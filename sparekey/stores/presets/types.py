"""The types that the database part and the API part of a preset share."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator


def as_list(given: Any) -> Any:
    """Lets a preset write one item where a list of them may stand."""
    return given if isinstance(given, list | tuple) else [given]


def _as_texts(given: Any) -> Any:
    return [str(each) if type(each) is int else each for each in as_list(given)]


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
Remains = Literal["sessions", "sessions_linger", "api_keys", "restart", "pending_resets", "wrong_tries"]
