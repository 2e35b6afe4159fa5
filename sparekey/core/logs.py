"""One line an event, as JSON or for a terminal, with the request id that caused it."""

import json
import logging
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache

from sparekey.core.errors import Problem, Unavailable

REPEAT_SECONDS = 10  # between two lines about one outage

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_logger = logging.getLogger("sparekey")
_last_told: dict[str, float] = {}


class _Formatter(logging.Formatter):
    def __init__(self, part: str, as_json: bool) -> None:
        super().__init__()
        self._part, self._as_json = part, as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        return self.line(record.levelname.lower(), record.getMessage(), fields)

    def line(self, level: str, event: str, fields: dict[str, object]) -> str:
        now = time.time()
        when = f"{_second(int(now))}.{int(now % 1 * 1000):03}Z"
        if current := request_id.get():
            fields = {"request_id": current, **fields}
        if self._as_json:
            return json.dumps({"time": when, "level": level, "part": self._part, "event": event, **fields})
        pairs = (f"{name}={json.dumps(item)}" for name, item in fields.items() if item is not None)
        return " ".join([when[11:19], f"{self._part:6}", f"{level:7}", event, *pairs])


_formatter = _Formatter("cli", as_json=False)


def configure(part: str, level: str, style: str) -> None:
    """Sets up this process's logging to stderr. The style `auto` is JSON unless that is a terminal."""
    global _formatter
    _formatter = _Formatter(part, as_json=style == "json" or (style == "auto" and not sys.stderr.isatty()))
    handler = logging.StreamHandler()
    handler.setFormatter(_formatter)
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())


def info(event: str, **fields: object) -> None:
    info_all([(event, fields)])


def info_all(entries: Iterable[tuple[str, dict[str, object]]]) -> None:
    """Logs many events at the info level, in one write."""
    # Written past the logging module, whose bookkeeping costs more than the line itself:
    # there is one of these for every request and every mail.
    if _logger.isEnabledFor(logging.INFO):
        lines = "".join(_formatter.line("info", event, fields) + "\n" for event, fields in entries)
        with suppress(OSError, ValueError):  # a full disk or a closed pipe must not stop the work
            sys.stderr.write(lines)


@lru_cache(maxsize=1)
def _second(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))


def warning(event: str, **fields: object) -> None:
    _logger.warning(event, extra={"fields": fields})


def exception(event: str, **fields: object) -> None:
    _logger.exception(event, extra={"fields": fields})


def trouble(event: str, error: Exception) -> None:
    """Logs an error: an outage or a Problem as an occasional warning, and a bug with its traceback."""
    if not isinstance(error, Unavailable | Problem):
        _logger.error(event, exc_info=error)
    elif time.monotonic() - _last_told.get(event, -REPEAT_SECONDS) >= REPEAT_SECONDS:
        _last_told[event] = time.monotonic()
        warning(event, reason=str(error))
