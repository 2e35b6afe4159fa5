"""The service's figures in Prometheus's format."""

import re
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from api_shim.broker.stats import BrokerStats
from sparekey.broker.queues import Queue
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.metrics import HASH_BUCKETS
from sparekey.core.smtp_text import without_addresses
from sparekey.flows import relay_rate
from sparekey.flows.deliveries import NO_ATTEMPT, Verdict
from sparekey.operations.outages import SUMMARIES, Health
from sparekey.services import ShimServices
from sparekey.storage.history import has_mail
from sparekey.storage.unreached import Why

CONTENT_TYPE = CONTENT_TYPE_PLAIN_0_0_4

_QUEUE_LABELS = {Queue.PUBLIC: "public", Queue.HASH: "hash", Queue.INTERACTIVE: "mail", Queue.BULK: "bulk"}
_COUNTERS = {
    "deliveries": ("Attempts to deliver a mail or a hook.", ["kind", "outcome"]),
    "jobs": ("Tasks that ran a flow.", ["job", "kind", "outcome"]),
    "relay_pauses": ("Times that sending paused because the relay was down or misconfigured.", []),
    "breach_checks_failed": ("Times that the check for breached passwords gave no usable answer.", []),
    "bounce_reads_failed": ("Times that the bounce mailbox could not be read.", []),
    "requests_dropped": ("Malformed tasks, and public requests that always failed.", []),
}
# These counters are exported from 0. Prometheus sees no increase in a series that starts at 1, so an alert
# would miss the first failure.
_FROM_ZERO = dict.fromkeys(
    [
        *(name for name, (_, labels) in _COUNTERS.items() if not labels),
        *(f"deliveries {kind} {v}" for kind in DeliveryKind for v in Verdict if v not in NO_ATTEMPT),
    ],
    0.0,
)


def exposition(services: ShimServices, stats: BrokerStats, health: Health) -> bytes:
    """Returns the body of /metrics, in Prometheus's text format."""
    backlog, help_requests = services.history.backlog(), services.help_requests.count()
    reason = relay_rate.why_mail_waits(services) if has_mail(backlog) else None
    unreached = dict.fromkeys(Why, 0) | services.unreached.counts()
    learned = services.shared.get(relay_rate.RelayRate).learned(services.clock())

    class Snapshot(Collector):
        def collect(self) -> Iterator[Metric]:
            yield GaugeMetricFamily("sparekey_workers", "Workers that are listening.", stats.workers)
            yield GaugeMetricFamily(
                "sparekey_help_requests", "Requests that wait for an admin.", help_requests
            )
            yield _gauge(
                "unreached", "Locked out, with no live link and no mail coming.", "reason", unreached
            )
            yield GaugeMetricFamily(
                "sparekey_workers_frozen", "Those that have gone silent.", len(health.frozen)
            )
            yield GaugeMetricFamily(
                "sparekey_parts_differing",
                "Shims and workers whose settings differ from the others'.",
                sum(bool(part.differs_in) for part in health.parts),
            )
            down = {name: name in health.outages for name in SUMMARIES}
            yield _gauge("outage", "1 while this part stops resets.", "part", down)
            queues = {"requests": stats.requests} | {
                _QUEUE_LABELS[queue]: count for queue, count in stats.tasks.items()
            }
            yield _gauge("queue_depth", "Entries in the broker.", "queue", queues)
            yield _gauge(
                "outbox_depth",
                "Deliveries that wait.",
                "lane",
                {lane: b.depth for lane, b in backlog.items()},
            )
            ages = {lane.value: waiting.oldest_seconds for lane, waiting in backlog.items()}
            yield _gauge("outbox_oldest_seconds", "The age of the oldest delivery that waits.", "lane", ages)
            reasons = {_without_ids(reason): 1} if reason else {"": 0}
            yield _gauge("mail_waiting", "1 while mail waits, with the relay's reason.", "reason", reasons)
            yield GaugeMetricFamily(
                "sparekey_relay_rate", "Mails a second that the relay takes, or 0.", learned or 0
            )
            yield from _counters(stats.counters)
            yield _hash_time(stats.counters)

    registry = CollectorRegistry()
    registry.register(Snapshot())
    return generate_latest(registry)


def _without_ids(reason: str) -> str:
    """Returns the reason why mail waits as a label value, with addresses, ids and counts masked.

    An address has no place in a label, and each id or count would start a new series.
    """
    return " ".join(re.sub(r"about [\d,]+|\b(?=\w*\d)\w{8,}\b", "*", without_addresses(reason)).split())[:200]


def _gauge(name: str, meaning: str, label: str, readings: Mapping[Any, float]) -> Metric:
    gauge = GaugeMetricFamily(f"sparekey_{name}", meaning, labels=[label])
    for key, reading in readings.items():
        gauge.add_metric([str(key)], reading)
    return gauge


def _counters(counters: dict[str, float]) -> Iterator[Metric]:
    for name, (meaning, labels) in _COUNTERS.items():
        counter = CounterMetricFamily(f"sparekey_{name}", meaning, labels=labels)
        for key, count in sorted((_FROM_ZERO | counters).items()):
            if key.split()[0] == name:
                values = key.split()[1:]
                # Prometheus renames a label `job`, so `kind` says the same.
                counter.add_metric([values[0], *values] if name == "jobs" else values, count)
        yield counter


def _hash_time(counters: dict[str, float]) -> Metric:
    counts = accumulate(counters.get(f"hash_bucket {bound}", 0) for bound in HASH_BUCKETS)
    buckets = list(zip(map(floatToGoString, HASH_BUCKETS), counts, strict=True))
    return HistogramMetricFamily(
        "sparekey_hash_seconds", "The time of one hash.", buckets, counters.get("hash_seconds", 0)
    )
