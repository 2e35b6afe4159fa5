"""The servers and the base DN that a directory's URL names."""

import re
from enum import Enum, auto
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from sparekey.core.errors import Problem
from sparekey.core.hosts import is_loopback
from sparekey.stores.ldap.syntax import dn_key, is_dn

_FORM = "Write it as ldaps://HOST/BASE_DN, or ldaps://HOST1,HOST2/BASE_DN for several servers."


class Tls(Enum):
    IMPLICIT = auto()
    STARTTLS = auto()
    IF_OFFERED = auto()  # StartTLS, unless the server lacks it. This and OFF are only for loopback.
    OFF = auto()


class Server(NamedTuple):
    host: str
    port: int
    tls: Tls

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'ldaps' if self.tls is Tls.IMPLICIT else 'ldap'}://{host}:{self.port}"


class DirectoryUrl(NamedTuple):
    servers: tuple[Server, ...]  # In the order in which they are tried.
    base: str  # It is empty if the URL names none.


def parse(text: str) -> DirectoryUrl:
    """Reads one URL with any number of hosts, or several URLs in a row as OpenLDAP's tools take them."""
    servers, bases = [], {}
    for url in re.split(r"[\s,]+(?=ldaps?://)", text.strip(), flags=re.IGNORECASE):
        found = re.fullmatch(r"(ldaps?)://([^/?]*)/?([^?]*)\??(.*)", url, re.IGNORECASE | re.DOTALL)
        if not found or "@" in found[2] + url.partition("://")[2].partition("=")[0]:
            raise Problem(f"The directory's URL takes no name or password. {_FORM}")
        scheme, hosts, base, option = found.groups()
        servers += [_server(scheme.lower(), host.strip(), option) for host in hosts.split(",")]
        if base := unquote(base).strip().removesuffix("/"):
            if not is_dn(base):
                raise Problem(f"The URL's base must be a DN, such as dc=example,dc=com; found {base!r}.")
            bases[dn_key(base)] = base
    if len(bases) > 1:
        raise Problem(f"The directory's URLs name different bases. {_FORM}")
    return DirectoryUrl(tuple(dict.fromkeys(servers)), next(iter(bases.values()), ""))


def with_base(text: str, base: str) -> str:
    """Adds a base DN to a URL that has none."""
    start, end = re.split(r"(?=\?[^?/]*$)|$", text.strip(), maxsplit=1)
    return f"{start.removesuffix('/')}/{base.replace('%', '%25').replace('?', '%3F')}{end}"


def _server(scheme: str, place: str, option: str) -> Server:
    try:
        parts = urlsplit(f"//{place}")
        host, port = parts.hostname, parts.port or (636 if scheme == "ldaps" else 389)
    except ValueError:
        host = None
    if not host or not re.fullmatch(r"[\w.:-]+", host):
        raise Problem(f"The directory's URL has a wrong host or port. {_FORM}")
    if not option:
        plain = Tls.IF_OFFERED if is_loopback(host) else Tls.STARTTLS
        return Server(host, port, Tls.IMPLICIT if scheme == "ldaps" else plain)
    if (scheme, option) != ("ldap", "tls=off"):
        raise Problem("A directory's URL has one option: ?tls=off, on ldap://. A filter goes in a preset.")
    if not is_loopback(host):
        raise Problem(f"Only loopback may go without TLS, since passwords are sent. {host} is not loopback.")
    return Server(host, port, Tls.OFF)
