"""Database URLs as libpq takes them."""

import re
from urllib.parse import urlsplit

import sqlalchemy as sa

_SEVERAL_HOSTS = re.compile(r"(postgres[\w+]*://(?:[^/]*@)?)([^/?@]*,[^/?@]*)((?:[/?].*)?)")


def parse_url(url: str) -> sa.URL:
    """Parses a database URL, which may list several PostgreSQL hosts as libpq allows.

    SQLAlchemy takes several hosts only as options. Of those, we ask for the one that can be written.
    """
    if not (found := _SEVERAL_HOSTS.fullmatch(url)):
        return sa.make_url(url)
    hosts = [urlsplit(f"//{host}") for host in found[2].split(",")]
    parsed = sa.make_url(found[1] + found[3])
    options = {
        "host": ",".join(host.hostname or "" for host in hosts),
        "port": ",".join(str(host.port or 5432) for host in hosts),
    }
    return parsed.set(query={"target_session_attrs": "read-write", **parsed.query, **options})


def start_of(url: str) -> str:
    """Returns a URL's scheme, for an error message. Anything after it may be a password."""
    return start[0] if (start := re.match(r"[\w+]+://", url)) else "no such start"
