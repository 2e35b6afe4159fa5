"""Too much work is turned away, and what was accepted is done. A paused worker stands for a busy one."""

import asyncio
from contextlib import closing, contextmanager

import httpx
import pytest

from tests.rig.families import FAMILIES
from tests.rig.service import PASSWORD, Service
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

HASH_QUEUE, BACKLOG, HASH_KIB = 128, 6, 8192


@pytest.fixture(scope="module")
def small(tmp_path_factory, inbox):
    bounds = {"hash_queue": HASH_QUEUE, "max_backlog": BACKLOG, "hash_concurrency": 2}
    bounds |= {"argon2_memory_kib": HASH_KIB, "argon2_time_cost": 1}
    with closing(Service(tmp_path_factory.mktemp("small"), smtp_url=inbox.url, **bounds)) as service:
        yield service.start()
        assert "Traceback" not in service.output


@contextmanager
def paused(service):
    worker = service.part("worker")
    with service.inside.db.write():  # so that it is not paused while it holds the database
        worker.suspend()
    try:
        yield worker
    finally:
        worker.resume()


def test_sign_ins_past_the_queue_are_shed_and_the_rest_are_served_in_capped_memory(small):
    name, excess = small.account(password_hash=small.inside.accounts.hasher.make(PASSWORD)).username, 30

    async def crowd():
        options = {"timeout": 90, "trust_env": False, "verify": False, "limits": httpx.Limits()}
        async with httpx.AsyncClient(base_url=small.url, **options) as http:
            with paused(small) as worker:
                before = peak = worker.memory_info().rss
                calls = [
                    asyncio.create_task(FAMILIES[n % 3].sign_in(http, name, PASSWORD))
                    for n in range(HASH_QUEUE + excess)
                ]
                first = asyncio.as_completed(calls)
                shed = [await next(first) for _ in range(excess)]
                meanwhile = await FAMILIES[0].ask(http, "sample@example.com")
            while (await asyncio.wait(calls, timeout=0.05))[1]:
                peak = max(peak, worker.memory_info().rss)
            return shed, meanwhile, [call.result() for call in calls], peak - before

    shed, meanwhile, answers, growth = asyncio.run(crowd())

    assert {(answer.status_code, "retry-after" in answer.headers) for answer in shed} == {(503, True)}
    assert meanwhile.status_code == 200
    assert sum("session_id" in answer.cookies for answer in answers) == HASH_QUEUE
    assert growth < HASH_QUEUE / 8 * HASH_KIB * 1024


def test_a_full_backlog_refuses_more_and_loses_none(small, inbox):
    people = small.accounts(BACKLOG + len(FAMILIES))
    small.settle()

    with paused(small):
        answers = [FAMILIES[n % 3].ask(small.http, person.email) for n, person in enumerate(people)]
    small.settle()

    assert [answer.status_code for answer in answers] == [200] * BACKLOG + [503] * len(FAMILIES)
    assert all("retry-after" in answer.headers for answer in answers[BACKLOG:])
    assert [len(inbox.to(person.email)) for person in people] == [1] * BACKLOG + [0] * len(FAMILIES)
    assert small.request_reset(people[-1].email).status_code == 200


def test_work_whose_caller_has_gone_is_dropped(small, family):
    name = small.account().username
    token, request_id = small.make_token(name), f"sample-impatient-{family.name}"
    impatient = small.browser(headers={"X-Request-ID": request_id})
    impatient.timeout = httpx.Timeout(10, read=0.3)

    with paused(small), pytest.raises(httpx.ReadTimeout):
        family.confirm(impatient, token)
    wait_until(lambda: request_id in small.output, what="the shim to finish with it")

    assert small.sign_in(name).status_code == 200
    assert family.confirm(small.http, token).status_code == 200
