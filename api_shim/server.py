"""Serves the app on sockets that the supervisor has opened."""

import asyncio
import gc
import socket

import uvicorn
import uvloop

from api_shim.app import create_app
from api_shim.http.shim import Shim
from sparekey.settings import Settings

KEEP_ALIVE_SECONDS = 75  # longer than a proxy's, so that the proxy is the one to close
STOP_SECONDS = 5


def serve(settings: Settings, descriptors: list[int]) -> None:
    """Runs uvicorn on the first socket. A second one, in the demo, receives the mail for its inbox."""
    web, *demo = (socket.socket(fileno=descriptor) for descriptor in descriptors)
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        runner.run(_serve(Shim(settings, demo_socket=next(iter(demo), None)), web))


async def _serve(shim: Shim, web: socket.socket) -> None:
    config = uvicorn.Config(
        create_app(shim),
        http="httptools",
        ws="none",
        log_config=None,
        access_log=False,  # Its paths would show tokens.
        proxy_headers=False,  # Our middleware reads them, from TRUSTED_PROXIES only.
        server_header=False,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=STOP_SECONDS,
    )
    gc.freeze()  # What is loaded by now is never freed, so the garbage collector need not scan it.
    await uvicorn.Server(config).serve([web])
