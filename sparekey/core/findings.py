"""One line of doctor's report."""

from typing import Literal, NamedTuple

Status = Literal["ok", "warning", "failed"]


class Finding(NamedTuple):
    check: str
    status: Status
    detail: str
