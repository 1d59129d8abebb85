"""One cell on the engine: get there, trim while it settles, and take the confirming reading."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Bench, Floats, Ints, Points
from kennfeld_plugins.learning.aims import Aims
from kennfeld_plugins.learning.history import through_lag
from kennfeld_plugins.learning.knowledge import Knowledge
from kennfeld_plugins.learning.safety import detour, risk
from kennfeld_plugins.learning.trimming import trim

MOST_TRIMS = 6
MOST_READINGS = 5


class NoTimeLeft(Exception):
    """The next move would not end within the bench hours. Stopping before the core does keeps the tour's map."""


@attrs.frozen(kw_only=True, eq=False)
class Finding:
    """What the engine showed at one setting.

    Attributes:
        values: The steady value of each modelled channel, from all samples there, with the lag allowed for.
        errors: Their standard errors.
        reading: The confirming reading; None unless it lies within the cell's tolerance.
    """

    unit: Floats
    values: Mapping[str, float]
    errors: Mapping[str, float]
    reading: Points | None = None


def on_breakpoint(aims: Aims, readings: Points, cell: int | Ints) -> Floats:
    """The share of the cell's tolerance that each reading uses with its uncertainty; up to 1 will do."""
    sigmas, used = aims.study.strategy.sigmas, np.zeros(len(readings))
    for axis in aims.axes:
        miss = np.abs(readings[axis.name] - axis.target[cell]) + sigmas * readings.error(axis.name)
        used = np.maximum(used, miss / axis.tolerance[cell])
    return used


@attrs.define(kw_only=True, eq=False)
class Visit:
    """A visit to ``cell``.

    Attributes:
        average_s: How long the limits need the reading to be averaged.
        accuracy: Channel to how close it must have settled, for those that count in this cell.
        stopped_by: What ended the visit early, if anything did.
    """

    known: Knowledge
    bench: Bench
    cell: int
    knobs: Ints
    average_s: float
    accuracy: Mapping[str, float]
    stopped_by: str | None = None
    _arrival: int = 0

    def confirm(self, unit: Floats) -> Finding | None:
        """Trim and read, starting at ``unit``. None if a limit was met."""
        known, aims = self.known, self.known.aims
        unit = self._trimmed(unit, {})
        if not self.go(unit):
            return None
        trims = readings = 0
        while True:
            finding = self._settle(unit, may_trim=trims < MOST_TRIMS)
            if finding is None:
                return None
            wanted = self._trimmed(unit, finding.values)
            if not self._astray(finding, 0.1, 2.5) or self._settled(unit) or (wanted == unit).all():
                if self._astray(finding, 0.9, 1.0) and (trims >= MOST_TRIMS or (wanted == unit).all()):
                    return finding
                if not self._astray(finding, 0.3, 2.5) or trims >= MOST_TRIMS or (wanted == unit).all():
                    reading = self._read(unit)
                    if reading is None:
                        return None
                    readings, finding = readings + 1, self.finding(unit)
                    if on_breakpoint(aims, reading, self.cell)[0] <= 1 and not self._astray(finding, 0.8, -1.0):
                        return attrs.evolve(finding, reading=reading)
                    if readings >= MOST_READINGS:
                        return finding
                    wanted = self._trimmed(unit, finding.values) if self._astray(finding, 0.25, 1.5) else unit
            if (wanted != unit).any():
                trims, unit = trims + 1, wanted
                if not self.ramp(unit):
                    return None
                self._arrival = len(known.state.samples)

    def probe(self, unit: Floats) -> Finding | None:
        """Stand at ``unit`` for a while, without a reading. None if a limit was met."""
        unit = self.known.aims.unit(self.known.aims.settings(unit))
        return self.finding(unit) if self.go(unit) and self._hold(unit, self.known.aims.reading_s / 2) else None

    def go(self, unit: Floats) -> bool:
        """Travel to ``unit``, round whatever the models see in the way."""
        known, state = self.known, self.known.state
        stops = known.draft.unit[~known.draft.left_out]
        for stop in (*detour(known.aims, known.model, known.aims.unit(state.position), unit, stops), unit):
            start = len(state.samples)
            if not self.ramp(stop, cautious=True):
                # A trend may point beyond a limit although the ramp ends before it: try again, slowly.
                breached = not state.study.admissible(state.samples.take(slice(start, None))).all()
                seconds = 2 * float(known.aims.travel_s(known.aims.unit(state.position), stop))
                if breached or not self.ramp(stop, seconds=min(seconds, known.aims.reading_s)):
                    return False
        self._arrival, self.stopped_by = len(state.samples), None
        return True

    def finding(self, unit: Floats) -> Finding:
        """The model's values, corrected by its misses since the arrival."""
        known, samples = self.known, self.known.state.samples
        count = max(len(samples) - self._arrival, 1)
        values, errors = {}, {}
        for name, shown in self._expected(count).items():
            channel = known.model[name]
            # The model's miss on the way here lingers in the sensor, so the latest samples count most.
            weights = -np.expm1(-np.arange(1, count + 1) * known.aims.study.bench.sample_s / (channel.lag_s + 1e-9))
            weights = weights**2 / (weights**2).sum()
            values[name] = float(channel(unit) + weights @ (samples[name][-count:] - shown))
            errors[name] = float(channel.scatter(values[name]) * np.linalg.norm(weights))
        return Finding(unit=unit, values=values, errors=errors)

    def _expected(self, count: int) -> dict[str, Floats]:
        """What the models say that the sensors show in the last ``count`` samples."""
        known, study = self.known, self.known.aims.study
        longest = max(channel.lag_s for channel in known.model.channels.values())
        recent = known.state.samples.take(slice(-count - 1 - int(6 * longest / study.bench.sample_s), None))
        path = known.aims.unit(recent.matrix(study.actuators))
        return {
            name: through_lag(channel(path), channel.lag_s, study.bench.sample_s)[-count:]
            for name, channel in known.model.channels.items()
        }

    def _settle(self, unit: Floats, *, may_trim: bool) -> Finding | None:
        """Hold until the axes show whether a trim is needed, and if not, until the settling time is over."""
        known, bench = self.known, self.known.aims.study.bench
        lag_s = max((known.model[axis.name].lag_s for axis in known.aims.axes), default=0.0)
        early_s = max(4 * bench.sample_s, 2 * lag_s, 0.2 * bench.settle_s)
        if self._still_s < early_s:
            if not self._hold(unit, early_s - self._still_s):
                return None
            if may_trim and self._astray(finding := self.finding(unit), 0.1, 2.5):
                return finding
        return self.finding(unit) if self._hold(unit, bench.settle_s - self._still_s) else None

    def _settled(self, unit: Floats) -> bool:
        return self._still_s >= self.known.aims.study.bench.settle_s

    @property
    def _still_s(self) -> float:
        return (len(self.known.state.samples) - self._arrival) * self.known.aims.study.bench.sample_s

    def _astray(self, finding: Finding, share: float, sigmas: float) -> bool:
        """Whether an axis is off by more than ``share`` of its tolerance, and by more than ``sigmas`` errors."""
        for axis in self.known.aims.axes:
            miss, error = abs(finding.values[axis.name] - axis.target[self.cell]), finding.errors[axis.name]
            if miss + max(-sigmas, 0) * error > max(share * axis.tolerance[self.cell], sigmas * error):
                return True
        return False

    def _read(self, unit: Floats) -> Points | None:
        """Wait as long as the lags need, and average as long as the noise needs."""
        known, study = self.known, self.known.aims.study
        average_s, wait_s, accuracy = self.average_s, 0.0, dict(self.accuracy)
        for axis in known.aims.axes:
            noise = float(known.model[axis.name].scatter(axis.target[self.cell])) / axis.tolerance[self.cell]
            average_s = max(average_s, study.bench.sample_s * (max(study.strategy.sigmas, 2) * noise / 0.55) ** 2)
            accuracy[axis.name] = 0.05 * axis.tolerance[self.cell]
        for name, shown in self._expected(1).items():
            behind = abs(float(known.model[name](unit) - shown[0])) / accuracy.get(name, np.inf)
            wait_s = max(wait_s, known.model[name].lag_s * min(np.log(max(behind, 1.0)), 6.0))
        if not self._hold(unit, wait_s):
            return None
        average_s = min(average_s, 30 * known.aims.reading_s)
        self._check_time(unit, 2 * average_s)
        if self.bench.read_steady(known.aims.settings(unit), average_s=average_s) is None:
            return None
        return known.state.readings.take(slice(-1, None))

    def _trimmed(self, unit: Floats, values: Mapping[str, float]) -> Floats:
        """The setting on the ECU's resolution that should hit the breakpoint, given the values found at ``unit``."""
        known, aims, cell = self.known, self.known.aims, self.cell
        if values:
            targets = [axis.target[cell] - values[axis.name] + known.model[axis.name](unit[None]) for axis in aims.axes]
        else:
            targets = [known.model[axis.name](unit[None]) for axis in aims.axes]
        box, point = (aims.lower[cell], aims.upper[cell]), aims.unit(aims.settings(unit[None]))
        point = aims.unit(aims.settings(trim(aims, known.model, point, self.knobs, targets, box)))
        if len(aims.axes) == 1:
            point = self._made_up(point, targets[0], box)
        return np.asarray(point[0])

    def _made_up(self, point: Floats, target: Floats, box: tuple[Floats, Floats]) -> Floats:
        """Where the knob is at its end, or its resolution too coarse, another actuator makes up the rest."""
        aims, model, axis = self.known.aims, self.known.model, self.known.aims.axes[0]
        if abs(model[axis.name](point) - target)[0] < 0.2 * axis.tolerance[self.cell]:
            return point
        room = np.minimum(0.3 * aims.steps, 0.15)
        box = np.maximum(box[0], point - room), np.minimum(box[1], point + room)
        others = [trim(aims, model, point, other, [target], box) for other in np.argwhere(aims.movable)]
        options = aims.unit(aims.settings(np.vstack([point, *others])))
        misses = np.maximum(np.abs(model[axis.name](options) - target) / axis.tolerance[self.cell], 0.2)
        effort = 0.02 * aims.travel_s(point, options) / aims.reading_s + np.abs(options - point).sum(axis=1)
        return options[[np.argmin(misses + effort + 20 * np.maximum(risk(aims, model, options, options, 1.0), 0))]]

    def _hold(self, unit: Floats, seconds: float) -> bool:
        return seconds <= 0 or self.ramp(unit, seconds=seconds)

    def ramp(self, unit: Floats, *, cautious: bool = False, seconds: float = 0.0) -> bool:
        """Go straight to ``unit``. Returns whether the bench got there."""
        self._check_time(unit, seconds)
        sweep = self.bench.sweep(self.known.aims.settings(unit), seconds=seconds, cautious=cautious)
        self.stopped_by = sweep.stopped_by
        return sweep.stopped_by is None

    def _check_time(self, unit: Floats, seconds: float) -> None:
        aims, state = self.known.aims, self.known.state
        here, safe = aims.unit(state.position), aims.unit(aims.study.domain.safe)
        extra_s = aims.travel_s(here, unit) + aims.travel_s(unit, safe) - aims.travel_s(here, safe)
        if extra_s + seconds + 2 * aims.reading_s > 3600 * state.hours_left:
            raise NoTimeLeft
