"""Reads the app's list of records, page by page, and makes sure that it is whole."""

import math
from typing import Any, NamedTuple

from sparekey.core.errors import Unavailable
from sparekey.stores.api.client import ApiClient, for_each
from sparekey.stores.presets.api_model import Fields, Listing
from sparekey.stores.presets.expressions import pick

MAX_RECORDS = 500_000  # They are kept in memory. It also ends a list that never does.

Record = Any  # What the app says of one account.


class Place(NamedTuple):
    """Where a page begins. A preset reads one of these three."""

    page: int = 1
    offset: int = 0
    cursor: Any = None


class Page(NamedTuple):
    """One answer to the request for the list."""

    place: Place
    records: list[Record]
    ids: list[str]
    total: int | None
    cursor: Any


class Reading(NamedTuple):
    """Records from the list, its last page that had any, and the number of calls that they took."""

    records: list[Record]
    end: Page
    calls: int


class Pages:
    """The list of one app."""

    def __init__(self, client: ApiClient, listing: Listing, fields: Fields) -> None:
        self._client, self._listing, self._id = client, listing, fields.id

    def first(self) -> Page:
        """Returns the first page, which is never empty: an app has at least its admin."""
        if not (page := self._page(Place())).records:
            raise self._fault("no account at all")
        return page

    def read_all(self) -> Reading:
        """Returns every record. A list that falls short is read once more, since it may have just shrunk."""
        for _ in range(2):
            pages = self._from(self.first())
            records = {key: each for page in pages for key, each in zip(page.ids, page.records, strict=True)}
            count = len(records) if len(pages) > 1 else len(pages[0].records)
            if count >= (total := min(page.total or 0 for page in pages)):
                return _reading(list(records.values()), pages)
        raise self._fault(f"{count:,} of its {total:,} accounts, so the list is cut off")

    def read_after(self, end: Page) -> Reading | None:
        """Reads the list again from what was its last page, and returns the records that were added there.

        It returns None if the list has changed further up, which moves what stands on that page.
        """
        if (page := self._page(end.place)).ids[: len(end.ids)] != end.ids:
            return None
        pages = self._from(page)
        return _reading([record for each in pages for record in each.records][len(end.ids) :], pages)

    def _from(self, start: Page) -> list[Page]:
        """Returns this page and all that follow it."""
        pages, seen, size = [start], set(start.ids), len(start.records)
        if start.place == Place() and start.total and self._listing.paging in ("page", "offset"):
            if start.total > MAX_RECORDS:
                raise self._fault(f"more than {MAX_RECORDS:,} accounts")
            places = [Place(number + 1, number * size) for number in range(1, math.ceil(start.total / size))]
            pages += for_each(self._page, places)
        while place := self._after(pages[-1]):
            if place.offset > MAX_RECORDS:
                raise self._fault(f"more than {MAX_RECORDS:,} accounts")
            pages.append(page := self._page(place))
            if page.ids and seen.issuperset(page.ids):
                raise self._fault("the same page twice. Check the preset's paging, or give it a `total`")
            seen.update(page.ids)
        return pages

    def _after(self, page: Page) -> Place | None:
        """Returns where the next page begins. A short page is no end, since apps cap its size in silence."""
        place = Place(page.place.page + 1, page.place.offset + len(page.records), page.cursor)
        if not (page.records and self._listing.paging):
            return None
        if self._listing.paging == "cursor":
            return None if page.cursor in (None, "") else place
        return place if page.total is None or place.offset < page.total else None

    def _page(self, place: Place) -> Page:
        listing = self._listing
        answer = self._client.call(listing, place._asdict())
        records = answer.pick(listing.pick)
        if records is None and place.offset and answer.data["text"].strip() == "null":
            records = []  # Go's way to write an empty list.
        if not isinstance(records, list):
            raise self._fault(f"no list at `{listing.pick}`")
        total = str(answer.pick(listing.total)) if listing.total else ""
        return Page(
            place,
            records,
            [str(pick(self._id, record)) for record in records],
            int(total) if total.isdecimal() else None,
            answer.pick(listing.next) if listing.next else None,
        )

    def _fault(self, what: str) -> Unavailable:
        return Unavailable(f"{self._client.who} answered `{self._listing.label}` with {what}.")


def _reading(records: list[Record], pages: list[Page]) -> Reading:
    return Reading(records, [page for page in pages if page.records][-1], len(pages))
