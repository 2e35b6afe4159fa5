"""Parses BROKER_URL."""

from dataclasses import dataclass, field
from typing import Self
from urllib.parse import parse_qsl, unquote, urlsplit

PORTS = {"redis": 6379, "rediss": 6379, "sentinel": 26379}


@dataclass(frozen=True)
class BrokerUrl:
    """The parts of a redis://, rediss:// or sentinel:// URL."""

    scheme: str
    hosts: list[tuple[str, int]]  # The server, or the sentinels.
    db: int
    username: str | None
    password: str | None = field(repr=False)
    master_name: str
    sentinel_password: str | None = field(repr=False)
    # redis-py's ssl_* options. Its other options are dropped, since they would conflict with our timeouts.
    tls: dict[str, str] = field(repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Parses the URL, or raises ValueError.

        Sentinels may be listed as `a:1,b:2`, or in Celery's way, as URLs with `;` between.
        """
        scheme = url.partition("://")[0]
        first, *others = url.replace(";sentinel://", "\0sentinel://").split("\0")
        try:
            urls = [urlsplit(each) for each in (first, *others)]
            named = [urlsplit(f"//{h}") for u in urls for h in u.netloc.rpartition("@")[2].split(",")]
            hosts = [(each.hostname or "localhost", each.port or PORTS[scheme]) for each in named]
        except ValueError:
            raise ValueError("its host or port is malformed; percent-encode the password") from None
        if len(hosts) > 1 and scheme != "sentinel":
            raise ValueError("only sentinel:// takes several hosts")
        options = {name: text for each in urls for name, text in parse_qsl(each.query)}
        path = next((each.path for each in urls if each.path.strip("/")), "")
        steps = [unquote(step) for step in path.split("/") if step]
        in_path = steps.pop(0) if scheme == "sentinel" and steps and not steps[0].isdecimal() else "mymaster"
        if not (db := options.get("db", "/".join(steps) or "0")).isdecimal():
            raise ValueError("its database must be a number; percent-encode the password")
        tls = {name: text for name, text in options.items() if name.startswith("ssl_")}
        return cls(
            scheme,
            hosts,
            int(db),
            unquote(urls[0].username or "") or options.get("username"),
            unquote(urls[0].password or "") or options.get("password"),
            options.get("master_name", in_path),
            options.get("sentinel_password"),
            # Celery takes an unverified certificate unless it is told otherwise.
            {"ssl_cert_reqs": "required"} | tls if scheme == "rediss" else {},
        )
