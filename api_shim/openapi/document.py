"""The OpenAPI document, with each route's errors in its route class's shape."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from starlette.routing import BaseRoute

from api_shim.http import auth
from api_shim.http.route_classes import Detail, Error, Faults
from api_shim.openapi.examples import add_examples
from sparekey import __version__
from sparekey.settings import Settings

Responses = dict[int | str, dict[str, Any]]

SIGNED_IN: dict[str, Any] = {"security": [{"session": []}, {"bearer": []}]}

_SCHEMES = {
    "apiKey": {"type": "apiKey", "in": "header", "name": "X-API-Key", "description": "An admin key."},
    "session": {"type": "apiKey", "in": "cookie", "name": "session_id", "description": "From POST /login."},
    "bearer": {"type": "http", "scheme": "bearer", "description": "From POST /token, or an admin key."},
    "basic": {
        "type": "http",
        "scheme": "basic",
        "description": "The username in the path, and its password.",
    },
}
_TAGS = {
    "CRUDAuth": "Resets, sessions and sign-up. A new frontend should use these.",
    "Frontends": "Codes, checks before a form is sent, and the proof of work.",
    "Recovery": "Recovery addresses and saved recovery codes, where they are turned on.",
    "rpodder": "The same flows, for rpodder's clients.",
    "Potato": "Resets by an admin.",
    "Users": "Accounts, for admins.",
    "Bulk resets": "Resets of many accounts, for admins.",
    "Records": "What was sent and what happened, for admins.",
    "Operations": "For load balancers and Prometheus.",
}
_RETRY_AFTER = {"Retry-After": {"description": "Seconds to wait.", "schema": {"type": "integer"}}}
_TOTAL = {"X-Total-Count": {"description": "How many accounts match.", "schema": {"type": "integer"}}}
_CSRF_TOKEN = {
    "name": "X-CSRF-Token",
    "in": "header",
    "required": False,
    "description": "Required with a cookie: the csrf_token that came with the session.",
    "schema": {"type": "string"},
}
_MEANINGS = {
    "e400": "The request is malformed.",
    "e401": "Not signed in.",
    "e403": "Not allowed, or the request came from another origin.",
    "e404": "No such account.",
    "e409": "The account, or its store, does not allow it.",
    "e413": "The body is too large.",
    "e422": "A field is missing or not valid.",
    "e429": "Over the IP limit, or too many wrong passwords. See Retry-After.",
    "e503": "The broker, the database or the workers are down or full. See Retry-After.",
}


def errors(*usual: int, **meanings: str) -> Responses:
    """Returns a route's `responses` for errors whose body is `{"error": ...}`.

    A positional status gets its usual description. A keyword such as `e404="..."` gives its own.
    """
    described = {f"e{status}": _MEANINGS[f"e{status}"] for status in usual} | meanings
    return {int(name[1:]): {"model": Error, "description": text} for name, text in described.items()}


def details(*usual: int, **meanings: str) -> Responses:
    """Returns the same as `errors`, for routes whose error body is CRUDAuth's `{"detail": ...}`."""
    return {
        code: {**entry, "model": Faults if code == 422 else Detail}
        for code, entry in errors(*usual, **meanings).items()
    }


class Document:
    """The app's OpenAPI document, which is built when it is first asked for."""

    def __init__(self, routes: Sequence[BaseRoute], settings: Settings) -> None:
        self._routes, self._settings = routes, settings

    @cached_property
    def content(self) -> dict[str, Any]:
        document = get_openapi(
            title="Sparekey",
            version=__version__,
            summary="Password recovery that runs beside your app.",
            routes=self._routes,
            servers=[{"url": self._settings.base_url}],
        )
        for name in ("HTTPValidationError", "ValidationError"):
            document["components"]["schemas"].pop(name, None)
        document["components"]["securitySchemes"] = _SCHEMES
        document["tags"] = [{"name": name, "description": text} for name, text in _TAGS.items()]
        for route in self._routes:
            if isinstance(route, APIRoute) and route.include_in_schema:
                for operation in (
                    document["paths"][route.path_format][m.lower()] for m in route.methods or ()
                ):
                    _describe_access(operation, route)
                    _describe_answers(operation)
                    add_examples(operation, document["components"]["schemas"])
        return document


def _describe_access(operation: dict[str, Any], route: APIRoute) -> None:
    """Sets an operation's id and summary, and adds the admin credentials or CSRF header it needs."""
    operation["operationId"] = route.name  # Generated clients name their methods after it.
    words = (word.upper() if word in ("i", "sso") else word for word in route.name.capitalize().split("_"))
    operation["summary"] = " ".join(words)
    if route.path.startswith(("/admin/", "/api/admin/", "/metrics")):
        operation["security"] = [{"apiKey": []}, *SIGNED_IN["security"]]
        operation["description"] += f" Key scopes: {', '.join(auth.scopes_for(route.name))}."
    if any(needed.call is auth.signed_in_with_token for needed in route.dependant.dependencies):
        operation.setdefault("parameters", []).append(_CSRF_TOKEN)


def _describe_answers(operation: dict[str, Any]) -> None:
    """Drops the errors that a route inherits from its router but cannot give, and completes the rest."""
    answers, name = operation["responses"], operation["operationId"]
    impossible = set()
    if answers.get("422", {}).get("description") == "Validation Error":  # FastAPI's guess
        impossible.add("422")
    if "requestBody" not in operation:
        impossible |= {"413", "422"}
        if all(given["in"] == "header" for given in operation.get("parameters", [])):
            impossible |= {"400"} if "Frontends" in operation["tags"] else {"400", "429"}
    operation["responses"] = {status: answers[status] for status in sorted(answers.keys() - impossible)}
    for status, answer in operation["responses"].items():
        if status < "400":
            answer["description"] = {"202": "Accepted.", "302": "Found."}.get(status, "Success.")
            if name == "list_users":
                answer["headers"] = _TOTAL
        elif "content" in answer:  # errors are JSON, whatever a success is
            answer["content"] = {"application/json": next(iter(answer["content"].values()))}
        if status in ("429", "503"):
            answer["headers"] = _RETRY_AFTER
