"""What a preset says of an app's HTTP API. docs/api-presets.md describes the format."""

import re
from collections.abc import Iterable, Iterator
from enum import StrEnum
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, JsonValue, model_validator

from sparekey.passwords.recipes import Data
from sparekey.stores.presets.expressions import names_in, names_in_templates
from sparekey.stores.presets.types import Remains, Texts, as_list

ANSWER = {"status", "headers", "cookies", "body", "text"}  # What a test may read of an answer.
PAGING = {"page", "offset", "cursor"}
_OF_AN_ACCOUNT = {"id", "username", "account"}


class Meaning(StrEnum):
    """What an answer can mean, in the order in which a request's tests are tried."""

    EXPIRED = "expired"
    MISSING = "missing"
    REFUSED = "refused"
    SECOND_FACTOR = "second_factor"
    BLOCKED = "blocked"
    WRONG = "wrong"
    OK = "ok"


def _well_formed(expression: str) -> str:
    names_in(expression)
    return expression


def _statuses_or_expression(given: object) -> object:
    if isinstance(given, str) and not given.isdecimal():  # Our YAML loader leaves numbers as text.
        return _well_formed(given)
    if not all(re.fullmatch(r"[1-5]\d\d", str(status)) for status in as_list(given)):
        raise ValueError("give a status, a list of statuses, or a JMESPath test")
    return [int(status) for status in as_list(given)]


def _method_and_path(line: str) -> str:
    if not re.fullmatch(r"(GET|POST|PUT|PATCH|DELETE) /.*", line):
        raise ValueError("give a method and a path, such as `GET /api/users`")
    return line


Expression = Annotated[str, AfterValidator(_well_formed)]
Test = Annotated[tuple[int, ...] | str, BeforeValidator(_statuses_or_expression)]
Pairs = dict[str, str | bool | int]


class Message(Data):
    """What a request sends, apart from its method and path. Any text in it may hold `{expressions}`."""

    query: Pairs = Field(default_factory=dict)
    headers: Pairs = Field(default_factory=dict)
    basic: tuple[str, str] | None = None
    json_body: JsonValue = Field(None, alias="json")

    @cached_property
    def sends(self) -> set[str]:
        """The names whose values go into the request."""
        return names_in_templates(self._templates())

    def _templates(self) -> list[object]:
        return [self.query, self.headers, self.basic, self.json_body]

    @model_validator(mode="after")
    def _has_sound_templates(self) -> Self:
        names_in_templates(self._templates())
        return self


class Request(Message):
    """One request to the app, and what its answers mean."""

    request: Annotated[str, AfterValidator(_method_and_path)]
    form: Pairs = Field(default_factory=dict)
    when: Expression | None = None
    name: str | None = Field(None, alias="as")  # Under which later requests find its answer.
    as_admin: bool | None = None  # None leaves it to the key under which the request stands.
    html: bool = False  # Whether the app itself answers with a web page.
    expired: Test | None = None
    missing: Test | None = None
    refused: Test | None = None
    second_factor: Test | None = None
    blocked: Test | None = None
    wrong: Test | None = None
    ok: Test | None = None
    reason: Expression | None = None
    pick: Expression = "body"

    @property
    def label(self) -> str:
        """The request as messages name it: with its braces, and so without any value."""
        method = self.json_body.get("method") if isinstance(self.json_body, dict) else None
        return f"{self.request} ({method})" if isinstance(method, str) else self.request

    @property
    def reads(self) -> set[str]:
        """The names that the request or its tests read, apart from those of its answer."""
        tests = [self.reason, self.pick, *(getattr(self, meaning) for meaning in Meaning)]
        tested = {name for test in tests if isinstance(test, str) for name in names_in(test)}
        return self.sends | (names_in(self.when) if self.when else set()) | (tested - ANSWER)

    def _templates(self) -> list[object]:
        return [*super()._templates(), self.request, self.form]

    @model_validator(mode="after")
    def _has_one_body(self) -> Self:
        if self.form and self.json_body is not None:
            raise ValueError("give `json` or `form`, and not both")
        return self


Requests = Annotated[tuple[Request, ...], BeforeValidator(as_list)]


class Listing(Request):
    """The request for the list of accounts, or for one page of it."""

    total: Expression | None = None
    next: Expression | None = None
    partial: bool = False  # Its records lack the addresses, so each account is also read by `get`.

    @property
    def paging(self) -> str | None:
        return next(iter(self.sends & PAGING), None)

    @model_validator(mode="after")
    def _pages_in_one_way(self) -> Self:
        if len(self.sends & PAGING) > 1 or (self.paging == "cursor") != bool(self.next):
            raise ValueError("page by {page}, by {offset}, or by {cursor} with `next`")
        return self


class Token(Message):
    """How ACCOUNTS_TOKEN goes with each of the admin's requests."""

    hint: str = ""  # Where an admin gets one.
    owner: Request | None = None  # It picks the id of the account whose new password would end the token.


class User(Message):
    """How ACCOUNTS_USER and ACCOUNTS_PASSWORD, or the session that they open, go with those requests."""

    login: Request | None = None
    logout: Request | None = None


class Fields(Data):
    """How an account's fields are picked from the app's record of it."""

    id: Expression
    username: Expression
    email: Expression | None = None
    active: Expression | None = None
    admin: Expression | None = None
    sso: Expression | None = None
    skip: Expression | None = None
    identity: Expression | None = None
    language: Expression | None = None
    changed: Expression | None = None  # Something that changes with the password, and not at a sign-in.


class Lockout(Data):
    """The app locks an account at so many wrong passwords, and forgets them after `seconds`, if ever."""

    failures: int = Field(ge=1)
    seconds: float | None = Field(None, gt=0)


class Api(Data):
    """How an app's accounts are read, and their passwords checked and set, over HTTP."""

    checked: str = ""
    notes: Texts = ()
    recognised_by: Requests = ()  # Any one of them may match.
    url_ends: Annotated[str, Field(pattern=r"^(/([\w.-]+|\{\w+\}))*$")] = ""
    values: dict[str, str] = Field(default_factory=dict)
    token: Token | None = None
    user: User | None = None
    expired: Test = (401,)
    ok: Test = tuple(range(200, 300))
    reason: Expression | None = None
    listing: Listing | None = Field(None, alias="list")
    get: Request | None = None
    find: Requests = ()
    fields: Fields | None = None
    check: Requests = ()
    set_password: Requests = Field((), alias="set")
    sign_out: Requests = ()
    sign_out_alone: Requests = ()  # What a SQL preset borrows, where `set` itself signs out.
    remains: Annotated[tuple[Remains, ...], BeforeValidator(as_list)] = ("sessions",)
    locks_at: Lockout | None = None
    limits_sign_ins: bool = False  # It allows so few that a 429 to the check after a reset is no outage.
    caseless_names: bool = False
    max_password_bytes: int | None = None
    trims_passwords: bool = False
    url: str | None = None  # With `borrow`, in a SQL preset: where the app answers.
    borrow: Annotated[tuple[Literal["check", "sign_out"], ...], BeforeValidator(as_list)] = ()

    @model_validator(mode="after")
    def _reads_known_names(self) -> Self:
        """Refuses a misspelt name, which would otherwise be sent as null."""
        for key, messages, known in self._scopes():
            for message in messages:
                read = message.reads if isinstance(message, Request) else message.sends
                if unknown := sorted(read - known):
                    raise ValueError(f"`{key}` reads `{unknown[0]}`; it may read {', '.join(sorted(known))}")
                known = known | _answers_of([message])
        return self

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        for key, requests in (("check", self.check), ("set", self.set_password)):
            if requests and not any("password" in request.sends for request in requests):
                raise ValueError(f"`{key}` never sends {{password}}")
        if self.listing and self.listing.partial and not self.get:
            raise ValueError("a `partial` list needs `get`")
        if self.find and not self.get:
            raise ValueError("`find` needs `get`")
        if bool(self.borrow) != bool(self.url):
            raise ValueError("give `borrow` and `url` together")
        for key in self.borrow:
            if not (self.check if key == "check" else self.sign_out_alone or self.sign_out):
                raise ValueError(f"there is no `{key}` to borrow; write one, or name the app with --kind")
        return self

    def _scopes(self) -> Iterator[tuple[str, Iterable[Message], set[str]]]:
        """Yields each key's requests, with the names that they may read."""
        public = {"nonce", *self.values, *names_in_templates(self.url_ends)}
        yield "recognised_by", self.recognised_by, public
        public = public | _answers_of(self.recognised_by)
        admin = public | {"token", "admin", "admin_password", "session"}
        yield "token", filter(None, [self.token, self.token and self.token.owner]), admin
        yield (
            "user",
            filter(None, [self.user, *([self.user.login, self.user.logout] if self.user else [])]),
            admin,
        )
        yield "list", filter(None, [self.listing]), admin | PAGING
        yield "get", filter(None, [self.get]), admin | {"id"}
        yield "find", self.find, admin | {"text"}
        changing = admin | _OF_AN_ACCOUNT | {"password", "sign_out"}
        yield "check", self.check, admin | _OF_AN_ACCOUNT | {"password"}
        yield "set", self.set_password, changing
        yield "sign_out", self.sign_out, changing
        yield "sign_out_alone", self.sign_out_alone, changing


def _answers_of(messages: Iterable[Message]) -> set[str]:
    return {each.name for each in messages if isinstance(each, Request) and each.name}
