"""One line of doctor's report."""

from typing import Literal, NamedTuple

Status = Literal["ok", "warning", "failed"]


class Finding(NamedTuple):
    """The result of one of `doctor`'s checks."""

    check: str
    status: Status
    detail: str
