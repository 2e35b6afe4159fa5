"""The shim writes Celery's messages itself, so they are held against Celery's own."""

import base64
import json

import redis
from celery import Celery

from sparekey.broker import queues


def test_our_task_message_says_what_celerys_own_client_would(redis_server):
    queue, task_id = queues.Queue.HASH, "sample-task-id"
    with Celery(broker=redis_server.url, set_as_current=False) as app:
        app.send_task(
            "sparekey.sign_in", ["reference", "shim"], queue=queue, task_id=task_id, ignore_result=True
        )
    with redis.Redis.from_url(redis_server.url) as client:
        theirs = json.loads(client.rpop(queue))

    ours = json.loads(queues.message(queue, "sparekey.sign_in", task_id, "reference", "shim"))

    bodies = [json.loads(base64.b64decode(message.pop("body"))) for message in (ours, theirs)]
    assert bodies[0][:2] == bodies[1][:2]
    theirs["properties"]["delivery_tag"] = task_id  # any unique text
    for part in ("headers", "properties"):
        assert ours.pop(part).items() <= theirs.pop(part).items()
    assert ours == theirs
