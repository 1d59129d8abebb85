"""Observers hear what happens, and change nothing."""

from typing import Protocol

from kennfeld.hooks.markers import hookspec
from kennfeld.records.event import Event


class ObserverHooks(Protocol):
    """Role ``observer``. A study may name several."""

    @hookspec
    def observe_event(self, event: Event) -> None:
        """Called for each event as it happens. Keep it short: the bench waits."""
