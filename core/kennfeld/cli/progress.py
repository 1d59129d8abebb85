"""Progress on standard error: a live line in a terminal, plain lines anywhere else."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.status import Status
from rich.text import Text

from kennfeld.records.event import Event

QUIET_S = 30.0
"""Without a terminal, the longest time with no sign of life while the bench moves."""


@contextlib.contextmanager
def progress() -> Iterator[Callable[[Event], None]]:
    """A listener for a run's events."""
    display = _Display()
    try:
        yield display.show
    finally:
        display.close()


class _Display:
    """Prints each event. Minor ones replace each other in a terminal, and are thinned out elsewhere."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False, soft_wrap=True)
        self._printed_s = time.monotonic()
        self._status: Status | None = None

    def show(self, event: Event) -> None:
        label = "Warning: " if event.kind == "warning" else ""
        line = Text(f"{event.bench_hours:7.2f} h  {label}{event.message}")
        is_minor = event.kind in ("progress", "limit")
        was_quiet = time.monotonic() > self._printed_s + QUIET_S
        with contextlib.suppress(OSError):  # A closed terminal must not keep the bench from parking.
            if is_minor and self._console.is_terminal:
                self._live_line().update(line)
            elif not is_minor or was_quiet:
                self._console.print(line)
                self._printed_s = time.monotonic()

    def close(self) -> None:
        if self._status:
            self._status.stop()

    def _live_line(self) -> Status:
        """Started by the first move and no sooner, as the question about arming needs the terminal."""
        if self._status is None:
            self._status = self._console.status("", refresh_per_second=4)
            self._status.start()
        return self._status
