"""Getting the bench to a setting, round the limits if need be, and reading it there."""

import numpy as np

from kennfeld import Bench, Floats, Points, State
from kennfeld_plugins.strategies.paper.common import ROUNDING, axis_names
from kennfeld_plugins.strategies.paper.gap_closing.newton_step import HIGH_END, LOW_END
from kennfeld_plugins.strategies.paper.gap_closing.target import CellTarget

NEAR = 0.08
"""A ramp that got within this share of every range of its target was stopped by a limit at the target itself."""
MOST_READINGS = 6
"""Of one setting. Each averages twice as long as the last."""


class BenchApproach:
    """The bench, as the gap closer uses it.

    Attributes:
        limits: `HIGH_END` or `LOW_END` for each measurand that is known to stop the bench.
    """

    def __init__(self, state: State, bench: Bench) -> None:
        self._state = state
        self._study = state.study
        self._bench = bench
        self.limits = _breached_ends(state)

    def read(self, setting: Floats, target: CellTarget) -> Points | None:
        """A reading, repeated while only its uncertainty keeps it from counting. None if a limit is in the way."""
        if not self._travel(setting):
            return None
        study = self._study
        average_s = max(study.bench.average_s, study.bench.sample_s)
        pooled = None
        for repeat in range(MOST_READINGS):
            latest = self._bench.read_steady(setting, average_s=average_s * 2**repeat)
            if latest is None:
                return None
            pooled = self._state.readings.take(slice(-1, None))
            counts = target.holds(study, pooled) and target.holds(study, latest)
            if counts or self._clearly_misses(pooled, target):
                break
        return pooled

    def read_short_of(self, unit: Floats) -> Points | None:
        """After a refusal near a scaled setting, read where the bench retreated to: the best place to learn from."""
        if not self._is_near(unit):
            return None
        return self._bench.read_steady(self._state.position)

    def _clearly_misses(self, reading: Points, target: CellTarget) -> bool:
        operating = reading.matrix(axis_names(self._study))[0]
        miss = np.abs(target.miss(operating) * target.side)
        return bool((miss > target.inset / 2 + ROUNDING).any())

    def _travel(self, setting: Floats) -> bool:
        """Ramp to a setting. If a limit lies on the way, go round it: at the safe load, then through the safe point."""
        whole = self._study.domain
        if self._sweep(setting):
            return True
        if self._is_near(whole.to_unit(setting)):
            return False
        if self._travel_at_safe_load(setting):
            return self._sweep(setting)
        return self._sweep(whole.safe) and self._sweep(setting)

    def _travel_at_safe_load(self, setting: Floats) -> bool:
        whole = self._study.domain
        is_load = np.array([name == self._study.map.load for name in whole.names])
        eased_start = np.where(is_load, whole.safe, self._state.position)
        eased_end = np.where(is_load, whole.safe, setting)
        return bool(is_load.any()) and self._sweep(eased_start) and self._sweep(eased_end)

    def _sweep(self, setting: Floats) -> bool:
        """Ramp, and take note of a limit that stops the bench. Returns whether it arrived."""
        sweep = self._bench.sweep(setting)
        name = sweep.stopped_by
        if name is None:
            return True
        if name in self._study.measurands and len(sweep.samples):
            low, high = self._study.measurands[name].range
            values = sweep.samples[name]
            nearer_to_high = high - values.max() < values.min() - low
            self.limits.setdefault(name, HIGH_END if nearer_to_high else LOW_END)
        return False

    def _is_near(self, unit: Floats) -> bool:
        position = self._study.domain.to_unit(self._state.position)
        return bool(np.abs(position - unit).max() < NEAR)


def _breached_ends(state: State) -> dict[str, int]:
    """For each measurand that samples have taken out of range, the end where most of them did."""
    samples = state.samples
    ends = {}
    for name, measurand in state.study.measurands.items():
        low, high = measurand.range
        below = np.count_nonzero(samples[name] < low)
        above = np.count_nonzero(samples[name] > high)
        if below or above:
            ends[name] = HIGH_END if above >= below else LOW_END
    return ends
