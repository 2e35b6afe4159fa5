"""The request object that endpoints get, and its two ways to reach a worker: `enqueue` and `run`."""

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
    """A Starlette request that also holds the shim's services and the caller, and limits the body's size."""

    def __init__(self, request: Request) -> None:
        super().__init__(request.scope, request.receive)
        self.shim: Shim
        self.shim, self._request_id, self._ip = request.scope["sparekey"]
        self.services: ShimServices = self.shim.services
        self.max_bytes = bodies.MAX_BYTES  # a route for uploads raises it, once it knows who is asking
        # `as_page` has errors answered in HTML. `as_admin` is set once the caller has passed an admin check.
        self.as_page = self.as_admin = self._has_solved = False
        self.actor = ANONYMOUS
        self.caller: Caller | None = None
        self.cookie: str | None = None  # the token of the caller's session

    @property
    def language(self) -> str | None:
        """The best match for Accept-Language among our translations, or None."""
        return self.shim.settings.catalogues.preferred(self.headers.get("accept-language", "")[:200])

    @property
    def origin(self) -> Origin:
        """The request's id, actor, IP address and language, as flows and the audit trail take them."""
        # An admin's language says nothing of the person who gets the mail.
        return Origin(self._request_id, self.actor, self._ip, None if self.as_admin else self.language)

    async def enqueue(self, kind: requests.RequestType, typed: str, redirect_to: str | None = None) -> None:
        """Checks the proof of work, enqueues a request for a link, and returns once the broker has it.

        `typed` is the username or address as it was given. Nothing here depends on whether the account
        exists.
        """
        await self.check_challenge()
        request = requests.Request(
            kind, as_meant(typed), links.relative_path(redirect_to), self.services.clock(), self.origin
        )
        await self.shim.producer.add_request(request)

    async def count(self) -> None:
        """Counts this request against the IP limit, for a route where `enqueue` or `run` does not."""
        await self.shim.producer.count(self._ip)

    async def check_challenge(self) -> None:
        """Requires a solved proof of work in the body's `altcha` field, if CHALLENGE is on."""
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
        except WriteFailed as error:
            raise (error if self.as_admin else Unsupported(NOT_SAVED)) from None
        return outcome

    async def caveats(self) -> list[Caveat]:
        """Returns what a new password or a lockout does not achieve in the account store."""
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
