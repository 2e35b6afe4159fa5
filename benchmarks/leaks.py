"""Whether time tells a real account from an unknown one, on every public route that names one."""

import argparse
import asyncio
import base64
import json
from collections.abc import Callable
from itertools import count

from benchmarks.stage import address, staged, username
from benchmarks.traffic import Client, leak, post, post_form, post_json, reset, stranger
from tests.rig.service import NEW_PASSWORD

WRONG = "not-the-password"
_newcomers = (f"new{number:07}" for number in count())


def basic(name: str) -> bytes:
    credentials = base64.b64encode(f"{name}:{WRONG}".encode()).decode()
    return post(f"/api/2/auth/{name}/login.json", "text/plain", "", f"Authorization: Basic {credentials}\r\n")


# Each route's status, and its request for a name and an address.
ROUTES: dict[str, tuple[int, Callable[[str, str], bytes]]] = {
    "/password/reset-request": (200, lambda _, email: reset(email)),
    "/api/2/password-reset": (200, lambda _, email: post_json("/api/2/password-reset", email=email)),
    "/forgot-password": (200, lambda name, _: post_form("/forgot-password", username=name)),
    "/email/verify-request": (200, lambda _, email: post_json("/email/verify-request", email=email)),
    "/resend-activation": (200, lambda _, email: post_form("/resend-activation", email=email)),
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


async def measure(port: int, routes: list[str], pairs: int) -> None:
    for place, route in enumerate(routes):
        status, request = ROUTES[route]
        numbers = range(place * pairs, (place + 1) * pairs)
        real = [request(username(n), address(n)) for n in numbers]
        unreal = [request(f"none{n:07}", f"none{n:07}@example.com") for n in numbers]
        own, after = await leak(Client(port, status, 200), real, unreal, lambda: reset(stranger()))
        print(json.dumps({"route": route, "auc": round(own, 3), "auc_next": round(after, 3)}), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("routes", nargs="*", default=list(ROUTES))
    parser.add_argument("--pairs", type=int, default=400)
    given = parser.parse_args()
    with staged(given.pairs * len(given.routes), registration="invite") as (service, _):
        asyncio.run(measure(service.start().port, given.routes, given.pairs))


if __name__ == "__main__":
    main()
