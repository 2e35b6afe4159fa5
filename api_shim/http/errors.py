"""HTTP errors, and the mapping of flows' outcomes to them. A route class formats the response."""

from typing import TypeVar

from starlette.exceptions import HTTPException

from sparekey.core.languages import N_
from sparekey.core.values import Refused
from sparekey.flows.bulk.job_actions import NoSuchJob
from sparekey.flows.outcomes import BadLink, Conflict, NoSuchAccount, Throttled, WrongPassword

T = TypeVar("T")

RETRY_AFTER = 5  # seconds, after a 503


class HttpError(HTTPException):
    """An error to answer a request with.

    `message` may be a translatable string, whose `%(limit)s` is replaced by `limit`. `rule` and `field`
    become the `type` and `loc` of a validation error.
    """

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
        """Returns the message, or a translation of it, with `%(limit)s` filled in."""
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
    """Returns the HTTP error for an outcome in which a flow did not succeed.

    `statuses` overrides the usual status. Its keys are `refused`, `bad_link`, `wrong_current` (a wrong
    current password) and the reasons of conflicts. `field` names the field that held a refused password.
    """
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
    """Returns the outcome if it is of the type `success`, and otherwise raises its HTTP error."""
    if isinstance(outcome, success):
        return outcome
    raise http_error_of(outcome, field, **statuses)
