"""Proofs of work in the format of ALTCHA, version 1, which all of its widgets solve."""

import asyncio
import base64
import json
from datetime import UTC, datetime, timedelta
from typing import Any

import redis
from altcha import v1 as altcha

from api_shim.broker.producer import BROKER_TIMEOUT_SECONDS
from api_shim.http.errors import HttpError
from api_shim.http.shim import Shim
from sparekey.core.errors import Unavailable
from sparekey.core.languages import N_

MAX_NUMBER = 100_000  # About a second of a phone's work, on average.
LIFE = timedelta(minutes=20)

UNSOLVED = N_("The check against automated requests is missing or has expired. Please try again.")


def new(shim: Shim) -> dict[str, object]:
    """Returns a new signed challenge for a client to solve."""
    made = altcha.create_challenge(
        altcha.ChallengeOptions(hmac_key=_key(shim), max_number=MAX_NUMBER, expires=datetime.now(UTC) + LIFE)
    )
    return {name: getattr(made, name) for name in ("algorithm", "challenge", "salt", "signature")}


async def spend(shim: Shim, payload: object) -> None:
    """Accepts a challenge's solution once. Raises 400 if it is missing, wrong, expired or already used."""
    try:
        solved: Any = json.loads(base64.b64decode(payload)) if isinstance(payload, str) else {}
        is_right = solved["algorithm"] == "SHA-256" and altcha.verify_solution(solved, _key(shim), True)[0]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        is_right = False
    try:
        async with asyncio.timeout(BROKER_TIMEOUT_SECONDS):
            is_new = is_right and await shim.redis.set(
                f"sparekey:challenge:{solved['challenge']}", 1, nx=True, ex=2 * LIFE
            )
    except (redis.RedisError, TimeoutError) as error:
        raise Unavailable(f"The broker failed: {str(error) or 'timed out'}") from None
    if not is_new:
        raise HttpError(400, UNSOLVED)


def _key(shim: Shim) -> str:
    return shim.services.keys.blind("challenges")
