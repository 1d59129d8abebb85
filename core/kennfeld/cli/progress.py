"""Progress on standard error: a live line in a terminal, plain lines anywhere else."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.text import Text

from kennfeld.records.event import Event

QUIET_S = 30.0
"""Without a terminal, the longest time with no sign of life while the bench moves."""


@contextlib.contextmanager
def progress() -> Iterator[Callable[[Event], None]]:
    """A listener for a run's events."""
    console, last_s = Console(stderr=True, highlight=False, soft_wrap=True), time.monotonic()
    status = console.status("", refresh_per_second=4) if console.is_terminal else None
    live = False

    def show(event: Event) -> None:
        nonlocal last_s, live
        label = "Warning: " if event.kind == "warning" else ""
        line = Text(f"{event.bench_hours:7.2f} h  {label}{event.message}")
        minor = event.kind in ("progress", "limit")
        with contextlib.suppress(OSError):  # A closed terminal must not keep the bench from parking.
            if minor and status:
                if not live:  # Not before the first move, as the question about arming needs the terminal.
                    status.start()
                    live = True
                status.update(line)
            elif not minor or time.monotonic() > last_s + QUIET_S:
                console.print(line)
                last_s = time.monotonic()

    try:
        yield show
    finally:
        if status and live:
            status.stop()
