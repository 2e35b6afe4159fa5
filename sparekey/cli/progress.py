"""Shows progress: a bar with rate and time left at a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LINE_SECONDS = 2

Report = Callable[[int], None]


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Report]:
    """Shows progress on stderr, and yields a function to call with the count so far."""
    start = shown_at = time.monotonic()
    first: int | None = None

    def rate(count: int) -> float:
        nonlocal first, start
        if first is None:  # The job may be partly done already.
            first, start = count, time.monotonic()
        return (count - first) / max(time.monotonic() - start, 0.001)

    if sys.stderr.isatty():
        from rich import console
        from rich import progress as rich

        columns = (
            label,
            rich.BarColumn(),
            rich.MofNCompleteColumn(),
            "{task.fields[rate]:,.0f}/s",
            rich.TimeRemainingColumn(),
        )
        with rich.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total, rate=0)
            yield lambda count: bar.update(task, completed=count, rate=rate(count))
        return

    def line(count: int) -> None:
        nonlocal shown_at
        speed = rate(count)
        if time.monotonic() - shown_at >= LINE_SECONDS:
            shown_at = time.monotonic()
            left = f", {max(0, total - count) / speed:,.0f} s left" if total and speed else ""
            print(
                f"{label}: {count:,}{f' of {total:,}' if total else ''}, {speed:,.0f}/s{left}",
                file=sys.stderr,
            )

    yield line
