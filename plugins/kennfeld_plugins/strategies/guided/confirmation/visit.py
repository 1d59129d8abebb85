"""One cell on the engine: get there, trim while it settles, and take the confirming reading."""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from kennfeld import Floats, Points
from kennfeld_plugins.strategies.guided.confirmation.aiming import Aiming
from kennfeld_plugins.strategies.guided.confirmation.driver import LimitMet, TourBench
from kennfeld_plugins.strategies.guided.confirmation.glance import Glance
from kennfeld_plugins.strategies.guided.knowledge import Knowledge
from kennfeld_plugins.strategies.guided.tuning import TUNING

GLANCE_SAMPLES = 4
GLANCE_SETTLING_SHARE = 0.2
GLANCE_DELAYS = 2
"""The first glance waits for the longest of: so many samples, this share of ``settle_s``, so many sensor delays."""
PROBE_READINGS = 1 / 3
"""How long a probe stands still."""
LEAST_SURPRISE_STAKE = 0.1
SIGMAS_AFTER_READING = 1.5
"""A miss beyond so many standard errors ends a series of readings."""
LONGEST_WAIT_READINGS = 10
SAME_SETTING = 1e-9


class Finding(NamedTuple):
    """What a visit ended with.

    Attributes:
        fits: It took a ``reading`` that lies within the cell's tolerance and its windows.
        misses_window: Its reading lies outside a window. No trim mends that.
    """

    glance: Glance
    reading: Points | None = None
    fits: bool = False
    misses_window: bool = False


@attrs.frozen(kw_only=True, eq=False)
class Visit:
    """A visit to ``cell``.

    Attributes:
        average_s: How long the limits need the reading to be averaged.
        unsettled: Channel to how far from its steady state it may still be during the reading.
    """

    known: Knowledge
    bench: TourBench
    cell: int
    average_s: float
    unsettled: Mapping[str, float]

    def confirm(self, unit: Floats) -> Finding:
        """Trim and read, starting at ``unit``."""
        self._arrive(unit)
        for _ in range(TUNING.most_trims):
            finding = self._settle_and_read(may_trim=True)
            better = None if finding.fits or finding.misses_window else self._better_setting(finding.glance)
            if better is None:
                return finding
            self.bench.ramp(better)
        return self._settle_and_read(may_trim=False)

    def probe(self, inner: Floats, outer: Floats) -> Finding:
        """Try for a cell beyond the envelope: stand at ``inner``, then push on until something stops the bench."""
        bench, hold_s = self.bench, PROBE_READINGS * self.known.space.reading_s
        names = self.known.models.channels
        bench.go(inner)
        glance = bench.hold(hold_s, names)
        with contextlib.suppress(LimitMet):
            bench.ramp(outer, cautious=True)
            bench.ramp(self._aiming.trimmed_by_load(outer, self._aiming.breakpoint), cautious=True)
            glance = bench.hold(hold_s, names)
        bench.withdraw(inner)
        return Finding(glance)

    @property
    def provable(self) -> bool:
        """Whether the noise allows the tolerance to be shown at all, in reasonable time."""
        return self._tolerance_average_s / 2 < TUNING.most_readings * self._longest_average_s

    @property
    def _aiming(self) -> Aiming:
        return Aiming(self.known, self.cell)

    @property
    def _tolerance_average_s(self) -> float:
        return float(self.known.tolerance_average_s[self.cell])

    @property
    def _longest_average_s(self) -> float:
        return TUNING.longest_average * self.known.space.reading_s

    def _arrive(self, unit: Floats) -> None:
        """Go there. If it costs far more than foreseen, it may lie beyond a jump: try a little nearer to safety."""
        space, aiming = self.known.space, self._aiming
        targets = aiming.values_at(unit)
        unit = aiming.trimmed(unit, targets)
        self.bench.go(unit)
        if not TUNING.jump_retreats or self.known.stakes[self.cell] < LEAST_SURPRISE_STAKE or not self._surprised():
            return
        free = space.movable & ~space.tabled & (space.steps.leeway > 0) & ~self.known.trimmer.is_trimmed
        for distance in TUNING.jump_retreats:
            room = free * np.minimum(distance, space.reach(1))
            nearer = np.clip(space.safe, unit - room, unit + room)
            self.bench.ramp(aiming.trimmed(np.clip(nearer, space.lower[self.cell], space.upper[self.cell]), targets))
            if not self._surprised():
                return
        self.bench.ramp(unit)

    def _surprised(self) -> bool:
        known = self.known
        glance = self.bench.hold(self._glance_s, known.error_costs)
        costs = {name: float(cost[self.cell]) for name, cost in known.error_costs.items()}
        rise = sum(
            cost * (glance.values[name] - float(known.models[name](glance.unit))) for name, cost in costs.items()
        )
        error = np.linalg.norm([cost * glance.errors[name] for name, cost in costs.items()])
        return bool(rise > 2 * (TUNING.optimiser.jump * known.stakes[self.cell] + error))

    @property
    def _glance_s(self) -> float:
        """How long it takes until the axes show roughly where they will settle."""
        models, bench = self.known.models, self.known.space.study.bench
        delays_s = [GLANCE_DELAYS * models[axis.name].response.delay_s for axis in self.known.space.axes]
        return max(GLANCE_SAMPLES * bench.sample_s, GLANCE_SETTLING_SHARE * bench.settle_s, *delays_s)

    def _settle_and_read(self, *, may_trim: bool) -> Finding:
        """Stop as soon as it is clear that a trim is needed. The later that is, the greater the miss must be."""
        glance = self.bench.hold(self._glance_s)
        if may_trim and self._needs_trim(glance, TUNING.early_trim_miss, TUNING.trim_sigmas):
            return Finding(glance)
        glance = self.bench.hold(self.known.space.study.bench.settle_s)
        if may_trim and self._needs_trim(glance, TUNING.late_trim_miss, TUNING.trim_sigmas):
            return Finding(glance)
        glance = self.bench.hold(self.bench.still_s + self._further_wait_s())
        misses, errors = glance.misses(self.known.space, self.cell)
        if (misses - errors > 1).any() and self.provable:
            return Finding(glance)
        return self._read(may_trim=may_trim)

    def _read(self, *, may_trim: bool) -> Finding:
        """Ever longer readings, until their uncertainty lets the cell count."""
        space = self.known.space
        average_s = max(self.average_s, self._tolerance_average_s if self.provable else 0.0)
        for _ in range(TUNING.most_readings):
            reading = self.bench.read(min(average_s, self._longest_average_s))
            glance = self.bench.hold(0.0)
            fits = bool(space.fits(reading, self.cell, share=TUNING.tolerance_used)[0])
            if fits or not self.provable or not space.keeps_windows(reading, self.cell, sure=False)[0]:
                break
            if may_trim and self._needs_trim(glance, TUNING.late_trim_miss, SIGMAS_AFTER_READING):
                break
            average_s *= TUNING.average_growth
        if fits or space.keeps_windows(reading, self.cell)[0]:
            return Finding(glance, reading, fits)
        # The next plan must know by how much the models miss the window's measurand here.
        glance = self.bench.hold(0.0, [*glance.values, *space.measured_windows])
        return Finding(glance, reading, misses_window=True)

    def _needs_trim(self, glance: Glance, least_miss: float, sigmas: float) -> bool:
        misses, errors = glance.misses(self.known.space, self.cell)
        off_breakpoint = bool((misses > np.maximum(least_miss, sigmas * errors)).any())
        return (off_breakpoint or self._aiming.is_off_its_tables(glance)) and self._better_setting(glance) is not None

    def _better_setting(self, glance: Glance) -> Floats | None:
        better = self._aiming.corrected(glance)
        return better if self.provable and np.abs(better - glance.unit).max() > SAME_SETTING else None

    def _further_wait_s(self) -> float:
        """Until every channel that counts in this cell is near enough to its steady state."""
        space = self.known.space
        allowed = dict(self.unsettled)
        allowed |= {axis.name: TUNING.unsettled_tolerance * axis.tolerance[self.cell] for axis in space.axes}
        # The verdict does not rest on the objective, so an old value of it will do, as the models correct it.
        decisive = {axis.name for axis in space.axes} | space.measured_windows.keys()
        decisive = decisive.union(*(limit.total.factors for limit in space.limits))
        wait_s = max(self.bench.replay.wait_s(name, gap, renewed=name in decisive) for name, gap in allowed.items())
        sigmas = max(space.study.strategy.sigmas, 1.0)
        for axis in space.axes:
            allowed_error = TUNING.heat_in_tolerance * axis.tolerance[self.cell] / sigmas
            wait_s = max(wait_s, self.bench.replay.warming_s(axis.name, allowed_error))
        return min(wait_s, LONGEST_WAIT_READINGS * max(space.reading_s, self.known.lag_s))
