"""The OpenAPI document in Swagger UI, which is served from here and not from a CDN."""

from importlib.resources import files
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from api_shim.http.context import Context
from api_shim.http.responses import POLICY, page
from api_shim.http.route_classes import PageRoute

router = APIRouter(route_class=PageRoute, include_in_schema=False)


@router.get("/docs")
async def reference(ctx: Context) -> Response:
    response = page(ctx, "reference.html")
    response.headers["Content-Security-Policy"] = POLICY.replace("img-src", "img-src data:")
    return response


@router.get("/docs/{name}")
async def swagger_ui(name: Literal["swagger-ui-bundle.js", "swagger-ui.css"]) -> Response:
    return FileResponse(str(files("fastapi_offline") / "static" / name))
