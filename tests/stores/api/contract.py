"""The API store in the contract suite: with a list that is read whole, and with lists that are not."""

from functools import partial

from tests.rig.apps import services_in
from tests.rig.sample_api import SampleApi
from tests.rig.store_case import StoreCase


def start(options, request, folder):
    with SampleApi(**options) as app:
        yield services_in(folder, **app.settings()), app.add


CASES = [
    StoreCase(f"api-{name}", partial(start, options), slow=name != "short", stamps_passwords=False)
    for name, options in {
        "short": {},
        "pages": {"paging": "page", "newest_last": False},
        "partial": {"paging": "cursor", "partial": True},
    }.items()
]
