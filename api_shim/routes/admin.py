"""What all of /api/admin shares."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query

from api_shim.http import auth
from api_shim.http.route_classes import ErrorRoute
from api_shim.openapi.document import errors

Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, le=2**31)]


def admin_router(prefix: str, tag: str) -> APIRouter:
    """Returns a router whose routes need an API key or an admin's session."""
    return APIRouter(
        prefix=prefix,
        route_class=ErrorRoute,
        dependencies=[Depends(auth.admin)],
        tags=[tag],
        responses=errors(400, 401, 403, 413, 503),
    )
