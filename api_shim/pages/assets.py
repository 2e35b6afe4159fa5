"""Serves style sheets, scripts and the logo. Their URLs carry a digest, so browsers may cache them."""

from fastapi import APIRouter, Response

from api_shim.http.context import Context
from api_shim.http.errors import HttpError
from api_shim.http.route_classes import PageRoute
from sparekey.core.languages import N_

router = APIRouter(route_class=PageRoute, include_in_schema=False)


@router.get("/static/{name}")
async def asset(ctx: Context, name: str) -> Response:
    if (found := ctx.shim.templates.assets.get(name)) is None:
        raise HttpError(404, N_("There is no such page."))
    return Response(found.content, media_type=found.media_type, headers={"Cache-Control": "max-age=86400"})
