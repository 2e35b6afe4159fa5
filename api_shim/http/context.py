"""One request, and the two ways in which it reaches a worker."""

from collections.abc import AsyncGenerator, Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData
from starlette.requests import Request

from api_shim.http import bodies, challenges
from api_shim.http.shim import Shim
from sparekey.broker import requests
from sparekey.core import languages, links
from sparekey.core.account import as_meant
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Unsupported, WriteFailed
from sparekey.core.values import Origin
from sparekey.flows.sign_in import Caller
from sparekey.services import Services, ShimServices

P = ParamSpec("P")
T = TypeVar("T")

ANONYMOUS = "anonymous"
NOT_SAVED = languages.N_("This could not be saved, and nothing was changed. Please tell an administrator.")


class Context(Request):
    def __init__(self, request: Request) -> None:
        super().__init__(request.scope, request.receive)
        self.shim: Shim
        self.shim, self._request_id, self._ip = request.scope["sparekey"]
        self.services: ShimServices = self.shim.services
        self.max_bytes = bodies.MAX_BYTES  # a route for uploads raises it, once it knows who is asking
        self.as_page = self.as_admin = self._has_solved = False
        self.actor = ANONYMOUS
        self.caller: Caller | None = None
        self.cookie: str | None = None  # the token of the caller's session

    @property
    def language(self) -> str | None:
        return self.shim.settings.catalogues.preferred(self.headers.get("accept-language", "")[:200])

    @property
    def origin(self) -> Origin:
        # An admin's language says nothing of the person who gets the mail.
        return Origin(self._request_id, self.actor, self._ip, None if self.as_admin else self.language)

    async def enqueue(self, kind: requests.RequestType, typed: str, redirect_to: str | None = None) -> None:
        """Returns once the broker has it. Nothing here depends on whether the account exists."""
        await self.check_challenge()
        request = requests.Request(
            kind, as_meant(typed), links.relative_path(redirect_to), self.services.clock(), self.origin
        )
        await self.shim.producer.add_request(request)

    async def count(self) -> None:
        """For a public route that needs no worker, but is under the IP limit all the same."""
        await self.shim.producer.count(self._ip)

    async def check_challenge(self) -> None:
        if self.shim.settings.challenge and not self._has_solved:
            await challenges.spend(
                self.shim, (await self.json() if self._form is None else self._form).get("altcha")
            )
            self._has_solved = True

    async def run(
        self, flow: Callable[Concatenate[Services, Origin, P], T], *arguments: P.args, **keywords: P.kwargs
    ) -> T:
        """Has a worker run the flow. Callers who are not signed in count against the IP limit."""
        call: list[object] = [self.origin, arguments, keywords]
        counted_as = self._ip if self.actor == ANONYMOUS else None
        try:
            outcome: T = await self.shim.rpc.run(flow, call, counted_as, self.is_disconnected)
        except WriteFailed as http_error:
            raise (http_error if self.as_admin else Unsupported(NOT_SAVED)) from None
        return outcome

    async def caveats(self) -> list[Caveat]:
        return await run_in_threadpool(self.services.accounts.known_caveats)

    async def stream(self) -> AsyncGenerator[bytes, None]:
        async for chunk in bodies.limited(self, super().stream(), self.max_bytes):
            yield chunk

    async def json(self) -> Any:
        return bodies.parse_json(await self.body())

    async def _get_form(self, **limits: Any) -> FormData:
        kind = self.headers.get("content-type", "").lower()
        # Starlette would guess at bytes that are not UTF-8.
        if self._form is None and kind.startswith("application/x-www-form-urlencoded"):
            self._form = bodies.parse_form(await self.body())
        return bodies.checked_form(await super()._get_form(**limits))
