"""Copies the requests that wait in one broker into another, for `sparekey move`."""

import json
from typing import Any, ClassVar

import msgspec
import redis

from sparekey.broker.queues import UNACKED_KEY, Queue
from sparekey.broker.requests import ADMIN_STREAM, FIELD, STREAM


class WaitingRequests(msgspec.Struct):
    """A copy of the stream entries and public tasks that no worker has finished."""

    stored_as: ClassVar[str] = "WaitingRequests"

    streams: dict[str, list[str]] = {}
    tasks: list[str] = []  # Other programs' Celery messages, oldest first.

    def __len__(self) -> int:
        return len(self.tasks) + sum(map(len, self.streams.values()))


def read(client: redis.Redis) -> WaitingRequests:
    """Returns the requests that wait in the broker, unacknowledged tasks included. It removes none."""
    server: Any = client
    streams = {
        name: [fields[FIELD].decode() for _, fields in server.xrange(name) if FIELD in fields]
        for name in (STREAM, ADMIN_STREAM)
    }
    tasks = [json.dumps(json.loads(entry)[0]) for entry in server.hvals(UNACKED_KEY)]
    for priority in ("", *(f"\x06\x16{step}" for step in (3, 6, 9))):  # kombu keeps a list for each.
        tasks += [
            task.decode(errors="replace") for task in server.lrange(Queue.PUBLIC + priority, 0, -1)[::-1]
        ]
    return WaitingRequests(streams, tasks)


def add(client: redis.Redis, requests: WaitingRequests) -> None:
    """Adds the requests to the broker. It skips those already there, since they may have come from it."""
    there, pipeline = read(client), client.pipeline(transaction=False)
    known = set(there.tasks).union(*there.streams.values())
    for name, entries in requests.streams.items():
        for entry in (entry for entry in entries if entry not in known):
            pipeline.xadd(name, {FIELD: entry})
    for task in (task for task in requests.tasks if task not in known):
        pipeline.lpush(Queue.PUBLIC, task)
    pipeline.execute()
