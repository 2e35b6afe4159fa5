"""Measures whether response time tells a real account from an unknown one, on each public route."""

import argparse
import asyncio
import base64
import json
from collections.abc import Callable
from itertools import count

from benchmarks.stage import RECOVERY, address, give_recovery, staged, username
from benchmarks.traffic import Client, leak, post, post_form, post_json, reset, stranger
from tests.rig.service import NEW_PASSWORD, PASSWORD, Service

_bearer: dict[str, str] = {}
WRONG = "not-the-password"
_newcomers = (f"new{number:07}" for number in count())


def basic(name: str) -> bytes:
    """Returns a sign-in request with HTTP Basic authentication and a wrong password."""
    credentials = base64.b64encode(f"{name}:{WRONG}".encode()).decode()
    return post(f"/api/2/auth/{name}/login.json", "text/plain", "", f"Authorization: Basic {credentials}\r\n")


def signed_in(path: str, **fields: str) -> bytes:
    """Returns a request with a bearer token and its account's password."""
    body = json.dumps({**fields, "password": PASSWORD})
    return post(path, "application/json", body, f"Authorization: Bearer {_bearer['token']}\r\n")


# For each route, the expected status and a function that builds its request from a name and an address.
ROUTES: dict[str, tuple[int, Callable[[str, str], bytes]]] = {
    "/password/reset-request": (200, lambda _, email: reset(email)),
    "/api/2/password-reset": (200, lambda _, email: post_json("/api/2/password-reset", email=email)),
    "/forgot-password": (200, lambda name, _: post_form("/forgot-password", username=name)),
    "/email/verify-request": (200, lambda _, email: post_json("/email/verify-request", email=email)),
    "/resend-activation": (200, lambda _, email: post_form("/resend-activation", email=email)),
    "/password/reset-code": (400, lambda _, email: post_json("/password/reset-code", email=email, code="0")),
    "/reset-code": (400, lambda name, _: post_form("/reset-code", username=name, code="0")),
    "/password/reset-recovery": (
        400,
        lambda name, _: post_json("/password/reset-recovery", username=name, code=WRONG),
    ),
    "/recovery-code": (400, lambda name, _: post_form("/recovery-code", username=name, code=WRONG)),
    "/recovery/address": (200, lambda _, email: signed_in("/recovery/address", email=email)),
    "/email/change-request": (200, lambda _, email: signed_in("/email/change-request", new_email=email)),
    # These name no account, so the two sides differ only by chance.
    "/password/reset-check": (400, lambda name, _: post_json("/password/reset-check", token=name)),
    "/email/change-confirm": (400, lambda name, _: post_json("/email/change-confirm", token=name)),
    "/recovery/confirm": (400, lambda name, _: post_json("/recovery/confirm", token=name)),
    "/password/strength": (
        200,
        lambda _, email: post_json("/password/strength", password=NEW_PASSWORD, email=email),
    ),
    "/login": (401, lambda name, _: post_form("/login", username=name, password=WRONG)),
    "/token": (401, lambda name, _: post_form("/token", username=name, password=WRONG)),
    "/api/2/auth/{username}/login.json": (401, lambda name, _: basic(name)),
    "/register": (
        202,
        lambda _, email: post_json(
            "/register", username=next(_newcomers), email=email, password=NEW_PASSWORD
        ),
    ),
    "/api/2/register": (
        201,
        lambda _, email: post_json(
            "/api/2/register", username=next(_newcomers), email=email, password=NEW_PASSWORD
        ),
    ),
    "/sign-up": (
        200,
        lambda _, email: post_form(
            "/sign-up",
            username=next(_newcomers),
            email=email,
            password=NEW_PASSWORD,
            confirm_password=NEW_PASSWORD,
        ),
    ),
}


async def measure(service: Service, routes: list[str], pairs: int) -> None:
    for place, route in enumerate(routes):
        status, request = ROUTES[route]
        numbers = range(place * pairs, (place + 1) * pairs)
        if "reset-code" in route:  # So that the real accounts have a code to guess at.
            for number in numbers:
                service.request_reset(address(number))
            service.settle()
        real = [request(username(n), address(n)) for n in numbers]
        unreal = [request(f"none{n:07}", f"none{n:07}@example.com") for n in numbers]
        own, after = await leak(Client(service.port, status, 200), real, unreal, lambda: reset(stranger()))
        print(json.dumps({"route": route, "auc": round(own, 3), "auc_next": round(after, 3)}), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("routes", nargs="*", default=list(ROUTES))
    parser.add_argument("--pairs", type=int, default=400)
    parser.add_argument("--recovery", choices=RECOVERY, default="none", help="what the real accounts have")
    given = parser.parse_args()
    chosen = {"registration": "invite", "reset_method": "both", "resets_per_hour": 10 * given.pairs}
    chosen |= {"recovery_addresses": True, "recovery_codes": True}
    with staged(given.pairs * len(given.routes), **chosen) as (service, _):
        give_recovery(service, given.recovery)
        form = {"username": service.start().account().username, "password": PASSWORD}
        _bearer["token"] = service.http.post("/token", data=form).json()["access_token"]
        asyncio.run(measure(service, given.routes, given.pairs))


if __name__ == "__main__":
    main()
