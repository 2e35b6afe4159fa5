"""The Celery queues and tasks, and their messages.

No message carries work that must be kept. kombu's Redis transport pops a message before it
notes it as unacknowledged, so a worker killed between the two would lose it. Public requests
wait in a stream instead (see `requests`), and a call has a caller who waits (see `calls`).
"""

import base64
import json
from enum import StrEnum

TAKE_REQUESTS = "sparekey.take_requests"
ANSWER_CALL = "sparekey.answer_call"
METRICS_KEY = "sparekey:tally"


class Queue(StrEnum):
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
