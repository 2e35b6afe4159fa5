"""Why a request is turned down, before a route class gives it its shape."""

from typing import TypeVar

from starlette.exceptions import HTTPException

from sparekey.core.languages import N_
from sparekey.core.values import Refused
from sparekey.flows.bulk.job_actions import NoSuchJob
from sparekey.flows.outcomes import BadLink, Conflict, NoSuchAccount, Throttled, WrongPassword

T = TypeVar("T")

RETRY_AFTER = 5  # seconds, after a 503


class HttpError(HTTPException):
    """`message` may be in the catalogues, and `limit` fills its one blank."""

    def __init__(
        self,
        status: int,
        message: str,
        *,
        retry_after: int = 0,
        rule: str = "value_error",
        field: str = "",
        limit: int = 0,
    ) -> None:
        super().__init__(status, message, {"Retry-After": str(retry_after)} if retry_after else None)
        self.message = message
        self.rule, self.field, self.limit = rule, field, limit

    def __str__(self) -> str:
        return self.filled(self.message)

    def filled(self, message: str) -> str:
        return message.replace("%(limit)s", str(self.limit))


def unavailable() -> HttpError:
    return HttpError(
        503, N_("The service is busy or unavailable. Try again shortly."), retry_after=RETRY_AFTER
    )


def too_many(seconds: int) -> HttpError:
    return HttpError(
        429, N_("Too many attempts. Try again in %(limit)s seconds."), retry_after=seconds, limit=seconds
    )


def http_error_of(outcome: object, field: str = "", **statuses: int) -> HttpError:
    """`statuses` changes the usual status of an outcome, or of a conflict by its reason."""
    match outcome:
        case HttpError():
            return outcome
        case Refused(rule, template, limit):
            return HttpError(statuses.get("refused", 400), template, rule=rule, field=field, limit=limit)
        case BadLink():
            return HttpError(statuses.get("bad_link", 400), "Invalid or expired token")
        case WrongPassword() if "wrong_current" in statuses:
            return HttpError(statuses["wrong_current"], N_("The current password is not correct."))
        case WrongPassword():
            return HttpError(401, N_("Incorrect username or password"))
        case Throttled(seconds):
            return too_many(seconds)
        case NoSuchAccount():
            return HttpError(404, "User not found")
        case NoSuchJob():
            return HttpError(404, "Job not found")
        case Conflict(reason, message):
            return HttpError(statuses.get(reason, 409), message, rule=reason)
    raise TypeError(f"{type(outcome).__name__} has no HTTP error")


def expect(success: type[T], outcome: object, field: str = "", **statuses: int) -> T:
    if isinstance(outcome, success):
        return outcome
    raise http_error_of(outcome, field, **statuses)
