"""Moving the bench during the tour: round the edges, and never past the end of the bench hours."""

import contextlib

import attrs
import numpy as np

from kennfeld import Bench, Floats, Points
from kennfeld_plugins.map_optimiser.safety import detour
from kennfeld_plugins.strategies.guided.confirmation.finding import Finding
from kennfeld_plugins.strategies.guided.knowledge import Knowledge


class NoTimeLeft(Exception):
    """The next move would not end within the bench hours. Stopping before the core does keeps the tour's map."""


class Refused(Exception):
    """The bench met a limit and has retreated. Its argument names the measurand, if that is known."""


@attrs.define(eq=False)
class Driver:
    """The bench in terms of the unit cube. Any move may raise `NoTimeLeft` or `Refused`."""

    known: Knowledge
    bench: Bench
    _arrival: int = 0

    @property
    def here(self) -> Floats:
        """Where the bench stands."""
        return self.known.aims.unit(self.known.state.position)

    def go(self, unit: Floats) -> None:
        """Travel to ``unit``, round whatever the models see in the way."""
        known, state, aims = self.known, self.known.state, self.known.aims
        for stop in (*detour(aims, known.model, self.here, unit, known.draft.unit[~known.draft.left_out]), unit):
            start = len(state.samples)
            try:
                self.ramp(stop, cautious=True)
            except Refused:
                if not state.study.admissible(state.samples.take(slice(start, None))).all():
                    raise
                # A trend may point beyond a limit although the ramp ends before it: try again, slowly.
                self.ramp(stop, seconds=min(2 * float(aims.travel_s(self.here, stop)), aims.reading_s))

    def ramp(self, unit: Floats, *, cautious: bool = False, seconds: float = 0.0) -> None:
        """Go straight to ``unit``."""
        self._sweep(self.known.aims.settings(unit), seconds, cautious=cautious)
        self._arrival = len(self.known.state.samples)

    def hold(self, until_s: float) -> Finding:
        """Stand still until so long after the arrival."""
        state = self.known.state
        if (seconds := until_s - self.still_s) > 0:
            self._sweep(state.position, seconds, cautious=False)
        return Finding.here(self.known, max(len(state.samples) - self._arrival, 1))

    @property
    def still_s(self) -> float:
        """The time since the arrival."""
        return (len(self.known.state.samples) - self._arrival) * self.known.state.study.bench.sample_s

    def read(self, average_s: float) -> Points:
        """Take a steady-state reading. Returns it pooled with the earlier ones of this setting."""
        state = self.known.state
        self._check_time(state.position, average_s)
        if self.bench.read_steady(state.position, average_s=average_s) is None:
            raise Refused(None)
        return state.readings.take(slice(-1, None))

    def withdraw(self, refuge: Floats) -> None:
        """Leave an edge, towards ``refuge``, so that the next visit does not fail for the last one's sake."""
        reach = np.minimum(self.known.aims.reach(self.known.aims.reading_s), 0.3)
        for _ in range(3):
            with contextlib.suppress(Refused):
                return self.ramp(np.clip(refuge, self.here - reach, self.here + reach))

    def _sweep(self, setting: Floats, seconds: float, *, cautious: bool) -> None:
        self._check_time(setting, seconds)
        if name := self.bench.sweep(setting, seconds=seconds, cautious=cautious).stopped_by:
            raise Refused(name)

    def _check_time(self, setting: Floats, seconds: float) -> None:
        aims, state = self.known.aims, self.known.state
        if aims.detour_s(self.here, aims.unit(setting)) + seconds + 2 * aims.reading_s > 3600 * state.hours_left:
            raise NoTimeLeft
