"""The OpenAPI document, with each route's errors in its family's shape."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from fastapi.openapi.utils import get_openapi
from starlette.routing import BaseRoute

from api_shim.families import Detail, Error, Faults
from sparekey import __version__
from sparekey.settings import Settings

Responses = dict[int | str, dict[str, Any]]

SIGNED_IN: dict[str, Any] = {"security": [{"session": []}, {"bearer": []}]}

_SCHEMES = {
    "apiKey": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    "session": {"type": "apiKey", "in": "cookie", "name": "session_id"},
    "bearer": {"type": "http", "scheme": "bearer"},
    "basic": {"type": "http", "scheme": "basic"},
}
_MEANINGS = {
    "e400": "The request is malformed.",
    "e401": "Not signed in.",
    "e403": "Not allowed, or the request came from another origin.",
    "e404": "No such account.",
    "e409": "The account, or its store, does not allow it.",
    "e413": "The body is too large.",
    "e422": "The request is malformed.",
    "e429": "Over the IP limit, or too many wrong passwords. See Retry-After.",
    "e503": "The broker, the database or the workers are down or full. See Retry-After.",
}


def errors(*usual: int, **meanings: str) -> Responses:
    """The usual meaning of some statuses, and others' as e404="..."."""
    described = {f"e{status}": _MEANINGS[f"e{status}"] for status in usual} | meanings
    return {int(name[1:]): {"model": Error, "description": text} for name, text in described.items()}


def details(*usual: int, **meanings: str) -> Responses:
    """The same in CRUDAuth's shape."""
    return {
        code: {**entry, "model": Faults if code == 422 else Detail}
        for code, entry in errors(*usual, **meanings).items()
    }


class Document:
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
        for path, operations in document["paths"].items():
            for operation in operations.values():
                answers = operation["responses"]
                if answers.get("422", {}).get("description") == "Validation Error":  # FastAPI's guess
                    del answers["422"]
                operation["responses"] = dict(sorted(answers.items()))
                if path.startswith(("/admin/", "/api/admin/", "/metrics")):
                    operation["security"] = [{"apiKey": []}, *SIGNED_IN["security"]]
        return document
