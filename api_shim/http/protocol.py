"""uvicorn's HTTP, with one write an answer, and a cheap way to ask if the caller has gone."""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

GONE = "sparekey.gone"  # in the scope
SMALL = 16 * 1024  # more is written at once, so that a long answer still waits for a slow reader


class _BufferedTransport:
    """A transport that joins what is written in one turn of the loop."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._unsent = transport, b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent += data
        if len(self._unsent) > SMALL:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        data, self._unsent = self._unsent, b""
        if data and not self._transport.is_closing():
            self._transport.write(data)


class Http(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._gone = transport.is_closing
        super().connection_made(cast(asyncio.Transport, _BufferedTransport(transport)))

    def on_message_begin(self) -> None:
        super().on_message_begin()
        cast(dict[str, object], self.scope)[GONE] = self._gone
