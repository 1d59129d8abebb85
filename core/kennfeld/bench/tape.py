"""Resuming in the middle of a step: the step runs again, and stored samples answer instead of the bench."""

import numpy as np

from kennfeld.bench.log import BenchLog
from kennfeld.bench.sampler import ASIDE
from kennfeld.records.arrays import Floats
from kennfeld.store.database import Store


class Tape:
    """The samples and readings taken after the last checkpoint. Everything before it goes straight into the log."""

    def __init__(self, store: Store, log: BenchLog) -> None:
        self._log, self._actuators = log, len(log.position)
        rows, readings = store.samples(without=ASIDE), store.readings()
        split = int(np.searchsorted(rows[:, 0], log.clock, side="right"))
        log.add_stored(rows[:split])
        log.readings += [reading for reading in readings if reading.sample <= log.clock]
        self._rows, self._next = rows[split:].copy(), 0
        self._readings = [reading for reading in readings if reading.sample > log.clock]

    def play(self, setting: Floats) -> tuple[int, list[float], bool] | None:
        """Number, measurands and trust of the stored sample for this command; None if the bench must take it."""
        if self._next == len(self._rows):
            return None
        row = self._rows[self._next]
        withdrawn = row[1] and np.isfinite(row).all()  # It was trusted when it was taken, and is not any more.
        if withdrawn or not np.allclose(row[2 : 2 + self._actuators], setting, rtol=1e-12, atol=0):
            self.flush()
            return None
        self._next += 1
        return int(row[0]), row[2 + self._actuators :].tolist(), not row[1]

    def flush(self) -> None:
        """The step has gone another way than before. What was measured then is still good data."""
        if self._next < len(self._rows):
            log = self._log
            log.add_stored(self._rows[self._next :])
            for reading in self._readings:
                if reading.sample > log.clock:
                    log.add_reading(reading)
            log.clock, log.still, self._next = int(self._rows[-1, 0]), 0, len(self._rows)
