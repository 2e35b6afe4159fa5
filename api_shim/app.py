"""Assembles the ASGI app from the routers and the middleware."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from fastapi import FastAPI
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Match
from starlette.types import ASGIApp, Scope

from api_shim.http.middleware import RequestMiddleware
from api_shim.http.route_classes import no_such_route
from api_shim.http.shim import Shim
from api_shim.openapi import document
from api_shim.pages import account, address, assets, recovery_settings, reference, reset_password
from api_shim.panel.routers import ROUTERS as PANEL
from api_shim.routes import (
    bounces,
    bulk,
    crudauth,
    frontend,
    health,
    potato,
    records,
    recovery,
    rpodder,
    users,
)
from api_shim.routes.fast_path import FastPath

# Routes are matched in this order, so the busiest come first.
_MODULES = (
    crudauth,
    rpodder,
    potato,
    frontend,
    reset_password,
    address,
    recovery,
    recovery_settings,
    account,
    assets,
    health,
    users,
    bulk,
    records,
    bounces,
    reference,
)


def create_app(shim: Shim) -> ASGIApp:
    routers = [module.router for module in _MODULES] + PANEL

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with AsyncExitStack() as running:
            running.push_async_callback(shim.redis.aclose)
            running.callback(asyncio.create_task(shim.rpc.listen()).cancel)
            shim.heartbeat.start()
            if shim.demo_socket:
                running.callback((await demo.receive_mail(api, shim.demo_socket)).close)
            yield

    if shim.demo_socket:
        from api_shim.pages import demo

        routers.append(demo.router)
    api = FastAPI(
        routes=[route for router in routers for route in router.routes],
        lifespan=lifespan,
        exception_handlers={HTTPException: no_such_route},
        openapi_url=None,
        redirect_slashes=False,  # a redirect would be built from the Host header
        # Telemetry would export request paths, which hold tokens.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    api.state.openapi = document.Document(api.routes, shim.settings)

    def is_route(scope: Scope) -> bool:
        return any(route.matches(scope)[0] is Match.FULL for route in api.routes)

    app: ASGIApp = api if shim.settings.challenge else FastPath(api)
    if shim.settings.frontend_url or shim.settings.allowed_origins:
        app = CORSMiddleware(
            app,
            allow_origins=sorted(shim.settings.origins),
            allow_credentials=True,
            allow_methods=["GET", "POST", "PATCH", "DELETE"],
            allow_headers=["Authorization", "Idempotency-Key", "X-API-Key", "X-CSRF-Token", "X-Request-ID"],
            expose_headers=["Retry-After", "X-Request-ID", "X-Total-Count"],
        )
    return RequestMiddleware(app, shim, is_route)
