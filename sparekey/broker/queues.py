"""The Celery queues, and the task messages that the shim puts on them."""

import base64
import json
from enum import StrEnum

TAKE_REQUESTS = "sparekey.take_requests"
UNACKED_KEY = "sparekey:unacked"
METRICS_KEY = "sparekey:tally"


class Queue(StrEnum):
    """The Celery queues. Each has threads of its own in a worker, so that none waits for another."""

    PUBLIC = "sparekey"  # Tasks that other programs send.
    HASH = "sparekey.hash"  # Calls that hash a password.
    INTERACTIVE = "sparekey.mail"  # Other calls that someone waits for. Older versions need this name.
    BULK = "sparekey.bulk"  # Actions on bulk jobs, and bounces.


def message(queue: Queue, task: str, task_id: str, *arguments: str) -> str:
    """Returns a task message in Celery's protocol 2, ready to push on the queue's Redis list.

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
