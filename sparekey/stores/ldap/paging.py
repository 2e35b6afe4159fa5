"""Searches that return every entry, whatever the server's size limit."""

from collections.abc import Collection, Iterator

from sparekey.core.errors import Unavailable
from sparekey.stores.ldap.client import Code, Connection, Entry, Page
from sparekey.stores.ldap.syntax import all_of, escaped

PAGE_SIZE = 500  # Active Directory gives at most 1,000.
_LIMITS = (Code.SIZE_LIMIT, Code.ADMIN_LIMIT)


def search_all(
    connection: Connection, base: str, query: str, attributes: Collection[str], id_attribute: str
) -> Iterator[Entry]:
    """Yields each entry that matches and has an id, once.

    OpenLDAP and 389 DS hold even a paged search to their size limit. So a search that is cut short is split
    in two at an id that it found, until each part fits.
    """
    seen: set[bytes] = set()
    parts = [(b"", b"")]  # Each holds the ids from the first, and below the second.
    while parts:
        (low, high), ids = parts.pop(), []
        bounds = [f"({id_attribute}>={escaped(low)})"] * bool(low)
        bounds += [f"(!({id_attribute}>={escaped(high)}))"] * bool(high)
        for page in _pages(connection, base, all_of(query, *bounds), {*attributes, id_attribute}):
            for entry in page.entries:
                for key in entry.values(id_attribute)[:1]:
                    ids.append(key)
                    if key not in seen:
                        seen.add(key)
                        yield entry
        if page.result.code in _LIMITS and len(ids) > 1:
            middle = sorted(ids)[len(ids) // 2]
            if middle not in (low, high):
                parts += [(middle, high), (low, middle)]
                continue
        # A part starts with an id that we have seen, so an empty one shows that ids cannot be compared.
        if page.result.code or (low and not ids):
            raise Unavailable(_incomplete(connection, base, page))


def _pages(connection: Connection, base: str, query: str, attributes: Collection[str]) -> Iterator[Page]:
    page = connection.search(base, query, attributes, page_size=PAGE_SIZE)
    if page.result.code == Code.ADMIN_LIMIT and not page.entries:  # It allows no pages, or only smaller.
        page = connection.search(base, query, attributes)
    yield page
    while page.cookie and not page.result.code:
        yield (page := connection.search(base, query, attributes, page_size=PAGE_SIZE, cookie=page.cookie))


def _incomplete(connection: Connection, base: str, last: Page) -> str:
    place = f"The directory at {connection.server}"
    if last.result.code == Code.NO_SUCH_OBJECT:
        return f"{place} has no {base}, or the service account may not read it."
    if last.result.code in (Code.SUCCESS, Code.TIME_LIMIT, *_LIMITS):
        return f"{place} cuts a search of {base} short. Raise the service account's size and time limits."
    return f"{place} refuses a search of {base} ({last.result})."
