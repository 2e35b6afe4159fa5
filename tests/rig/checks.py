"""What doctor and the metrics say of a service."""

from prometheus_client.parser import text_string_to_metric_families

from sparekey import settings
from sparekey.operations.doctor import examine
from tests.rig.service import ADMIN_KEY

SECRET_KEY = "sample-secret-key-0123456789"


def report(service):
    return [
        f"{each.status} {each.check}: {each.detail}" for each in examine(settings.load(environ=service.env))
    ]


def failed(service):
    return {line.split()[1].rstrip(":") for line in report(service) if line.startswith("failed")}


def samples(service):
    answer = service.http.get("/metrics", headers={"Authorization": f"Bearer {ADMIN_KEY}"})
    assert answer.headers["content-type"].startswith("text/plain")
    return [sample for family in text_string_to_metric_families(answer.text) for sample in family.samples]


def reading(service, name, **labels):
    (found,) = (
        sample.value for sample in samples(service) if sample.name == name and sample.labels == labels
    )
    return found
