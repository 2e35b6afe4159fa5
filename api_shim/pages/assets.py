"""Style sheets, scripts and the logo. Their addresses carry a digest, so they may be kept."""

from fastapi import APIRouter, Response

from api_shim.http.context import Visit
from api_shim.http.refusals import Refusal
from api_shim.http.route_classes import PageFamily
from sparekey.core.languages import N_

router = APIRouter(route_class=PageFamily, include_in_schema=False)


@router.get("/static/{name}")
async def asset(visit: Visit, name: str) -> Response:
    if (found := visit.shim.templates.assets.get(name)) is None:
        raise Refusal(404, N_("There is no such page."))
    return Response(found.content, media_type=found.media_type, headers={"Cache-Control": "max-age=86400"})
