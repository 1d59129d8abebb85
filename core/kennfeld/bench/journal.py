"""Where events go: to the store and to the observers."""

from collections.abc import Callable, Sequence
from typing import Any

from kennfeld.records.event import Event
from kennfeld.store.database import Store

Listener = Callable[[Event], None]


class Journal:
    """Stamps events with the bench time and passes them on.

    Attributes:
        clock: Gives the bench hours.
        parking: No listener may interrupt now.
    """

    def __init__(self, store: Store | None = None, listeners: Sequence[Listener] = ()) -> None:
        self._store = store
        self._listeners = listeners
        self.clock: Callable[[], float] = float
        self.parking = False

    def record(self, kind: str, message: str, /, **details: Any) -> None:
        """Keep an event, unless it is only ``progress``, and tell the listeners."""
        event = Event(kind=kind, message=message, bench_hours=self.clock(), details=details)
        if self._store and kind != "progress":
            self._store.add_event(event)
        for listener in self._listeners:
            try:
                listener(event)
            except BaseException:
                if not self.parking:
                    raise
