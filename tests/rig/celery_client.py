"""Celery as another program uses it, with nothing of Sparekey's."""

import subprocess
from contextlib import closing

import redis
from celery import Celery

from tests.rig.service import SPAREKEY
from tests.rig.waiting import wait_until

CELERY = SPAREKEY.with_name("celery")


def broker_url(service):
    return service.env.get("SPAREKEY_BROKER_URL") or f"redis+socket://{service.data_dir}/broker.sock"


def broker(service):
    return closing(redis.Redis.from_url(broker_url(service).replace("redis+socket", "unix")))


def send(service, task, options=None, **arguments):
    with Celery(broker=broker_url(service), set_as_current=False) as client:
        return client.send_task(f"sparekey.{task}", kwargs=arguments, queue="sparekey", **options or {}).id


def settle(service):
    """Waits until every task that was sent has been acknowledged and has had its effect."""
    with broker(service) as client:
        for _ in range(2):  # Between its queue and the unacknowledged, a task is in neither for a moment.
            wait_until(lambda: not client.exists("sparekey", "sparekey:unacked"), what="the tasks to be done")
            service.settle()


def celery(service, *arguments, **more):
    command = [CELERY, "-A", "workers", *arguments]
    done = subprocess.run(command, cwd=service.folder, env=service.env | more, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
