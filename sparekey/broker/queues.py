"""The Celery queues, and the task messages that the shim puts on them."""

import base64
import json
from enum import StrEnum

TAKE_REQUESTS = "sparekey.take_requests"
UNACKED_KEY = "sparekey:unacked"
METRICS_KEY = "sparekey:tally"


class Queue(StrEnum):
    PUBLIC = "sparekey"  # Other programs send to this one.
    HASH = "sparekey.hash"
    MAIL = "sparekey.mail"
    BULK = "sparekey.bulk"


def message(queue: Queue, task: str, task_id: str, *arguments: str) -> str:
    """A task in Celery's protocol 2, ready to push on the queue's list.

    Celery's own client blocks, so the shim would need a thread for every request.
    """
    body = base64.b64encode(json.dumps([arguments, {}, {}]).encode()).decode()
    return json.dumps(
        {
            "body": body,
            "content-encoding": "utf-8",
            "content-type": "application/json",
            "headers": {"lang": "py", "task": task, "id": task_id, "ignore_result": True},
            "properties": {
                "correlation_id": task_id,
                "delivery_mode": 2,
                "delivery_info": {"exchange": "", "routing_key": queue.value},
                "priority": 0,
                "body_encoding": "base64",
                "delivery_tag": task_id,
            },
        }
    )
