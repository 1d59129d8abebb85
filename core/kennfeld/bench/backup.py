"""What a driver overwrites in its device: kept in the run from before the first write until it is put back."""

from typing import Any

from kennfeld.bench.journal import Journal
from kennfeld.bench.link import Link
from kennfeld.store.database import Store

_KEY = "device_backup"
"""The store's entry. Its ``values`` stay there after restoring, as a record of how the device was found."""


def unrestored(store: Store) -> Any:
    """The backup that a run has not put back yet, or None."""
    entry = store.meta().get(_KEY)
    return entry["values"] if entry and not entry["restored"] else None


class Backup:
    """The backup of one run's device."""

    def __init__(self, link: Link, store: Store, journal: Journal) -> None:
        self._link = link
        self._store = store
        self._journal = journal
        self._values = unrestored(store)

    def take(self) -> None:
        """Ask the driver what it will overwrite, and make that permanent."""
        values = self._link.back_up(self._values)
        if values is not None:
            self._store.set_meta(_KEY, {"values": values, "restored": False})
            self._store.commit()
            self._values = values

    def restore(self) -> None:
        """Put the backup back, if there is one. The caller commits."""
        if self._values is None:
            return
        self._link.restore(self._values)
        self._store.set_meta(_KEY, {"values": self._values, "restored": True})
        self._values = None
        self._journal.record("note", "What kennfeld had overwritten in the device is restored.")

    def reminder(self) -> str | None:
        """What to tell the user while the device may still hold the run's values."""
        if self._values is None:
            return None
        command = f"kennfeld restore {self._store.path.parent}"
        return f"What kennfeld has overwritten in the device is NOT restored. The run keeps it for: {command}"
