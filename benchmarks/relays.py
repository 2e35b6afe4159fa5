"""Measures a forced reset through relays that throttle, while people ask for their own links."""

import argparse
import json
import tempfile
import time
from contextlib import ExitStack, closing

from tests.rig.provider import Provider
from tests.rig.service import Service

SETTLED_SECONDS, ASKERS = 20, 10

# The relay's limits, its time for one mail, and the number of workers.
RELAYS = {
    "25 a second": ({"rate": 25}, 0, 1),
    "25 a second, 50 ms away, 3 workers": ({"rate": 25}, 0.05, 3),
    "14 a second": ({"rate": 14}, 0, 1),
    "14 a second, refused with an unknown 451": ({"rate": 14, "too_fast": "451 Zu schnell"}, 0, 1),
    "3 at once, 100 ms each": ({"at_once": 3}, 0.1, 1),
    "3 at once, 100 ms each, 2 workers": ({"at_once": 3}, 0.1, 2),
}


def measure(limits: dict[str, object], delay: float, workers: int, seconds: float) -> dict[str, float]:
    with ExitStack() as stack:
        provider = stack.enter_context(Provider(**limits))
        provider.delay = delay
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        usual = {"retry_seconds": None, "lease_seconds": None}
        service = stack.enter_context(closing(Service(folder, smtp_url=provider.url, **usual))).start()
        for _ in range(workers - 1):
            stack.callback(stack.enter_context(service.spawn("worker")).terminate)
        askers, asked = service.accounts(ASKERS), {}
        job, start = service.start_job(service.accounts(5000)), time.monotonic()
        for person in askers:
            asked[person.email] = time.monotonic()
            service.request_reset(person.email)
            time.sleep(seconds / ASKERS)
        settled, end = start + SETTLED_SECONDS, time.monotonic()
        taken, refused = (
            sum(settled <= at < end for at in times) for times in (provider.taken, provider.refused)
        )
        return {
            "mails_per_s": round(taken / (end - settled), 1),
            "refusals_per_mail": round(refused / taken, 3),
            "refusals_in_all": len(provider.refused),
            "own_request_worst_s": round(
                max((provider.taken_at(to) or end) - at for to, at in asked.items()), 2
            ),
            "connections_made": len(provider.connections),
            "failed": service.admin.get(job).json()["failed"],
            "most_attempts": service.sql("SELECT max(attempts) FROM outbox")[0][0],
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("relays", nargs="*", default=list(RELAYS))
    parser.add_argument("--seconds", type=float, default=60)
    given = parser.parse_args()
    for name in given.relays:
        print(json.dumps({name: measure(*RELAYS[name], given.seconds)}), flush=True)


if __name__ == "__main__":
    main()
