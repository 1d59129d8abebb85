"""One cell on the engine: get there, trim while it settles, and take the confirming reading."""

import contextlib
from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Floats, Ints
from kennfeld_plugins.map_optimiser.footing import JUMP
from kennfeld_plugins.map_optimiser.safety import risk
from kennfeld_plugins.map_optimiser.trimming import trim
from kennfeld_plugins.strategies.guided.confirmation.driver import Driver, Refused
from kennfeld_plugins.strategies.guided.confirmation.finding import Finding, expected, on_breakpoint

MOST_TRIMS = 6
MOST_READINGS = 5
LONGEST_AVERAGE = 20
"""In multiples of the shortest reading."""


@attrs.frozen(kw_only=True, eq=False)
class Visit:
    """A visit to ``cell``.

    Attributes:
        average_s: How long the limits need the reading to be averaged.
        accuracy: Channel to how close it must have settled, for those that are summed.
    """

    driver: Driver
    cell: int
    knobs: Ints
    average_s: float
    accuracy: Mapping[str, float]

    def confirm(self, unit: Floats) -> Finding:
        """Trim and read, starting at ``unit``."""
        self._arrive(unit)
        for trims in range(MOST_TRIMS):
            finding = self._try(trims)
            if finding.fits or (better := self._correction(finding)) is None:
                return finding
            self.driver.ramp(better)
        return self._try(MOST_TRIMS)

    def probe(self, inner: Floats, outer: Floats) -> Finding:
        """Try for a cell beyond the envelope: stand at ``inner``, then push on until something stops the bench."""
        driver, aims = self.driver, self.driver.known.aims
        driver.go(inner)
        finding = driver.hold(aims.reading_s / 3)
        with contextlib.suppress(Refused):
            driver.ramp(outer, cautious=True)
            driver.ramp(
                self._trimmed(outer, [axis.target[[self.cell]] for axis in aims.axes], alone=True), cautious=True
            )
            finding = driver.hold(aims.reading_s / 3)
        driver.withdraw(inner)
        return finding

    @property
    def provable(self) -> bool:
        """Whether the noise allows the tolerance to be shown at all, in reasonable time."""
        return self._axes_need_s / 2 < MOST_READINGS * LONGEST_AVERAGE * self.driver.known.aims.reading_s

    def _arrive(self, unit: Floats) -> None:
        """Go there. If it costs far more than foreseen, it may lie beyond a jump: try a little nearer to safety."""
        driver, known, aims = self.driver, self.driver.known, self.driver.known.aims
        targets = [known.model[axis.name](unit[None]) for axis in aims.axes]
        unit = self._trimmed(unit, targets)
        driver.go(unit)
        if known.stakes[self.cell] * len(known.stakes) < 0.1 or not self._surprised():
            return
        free = aims.movable & (aims.steps > 0) & ~np.isin(np.arange(len(unit)), self.knobs)
        for distance in 0.03, 0.07:
            room = free * np.minimum(distance, aims.reach(aims.reading_s))
            nearer = np.clip(aims.safe, unit - room, unit + room)
            driver.ramp(self._trimmed(np.clip(nearer, aims.lower[self.cell], aims.upper[self.cell]), targets))
            if not self._surprised():
                return
        driver.ramp(unit)

    def _surprised(self) -> bool:
        known, finding = self.driver.known, self.driver.hold(self._glance_s)
        parts = [
            (price[self.cell], float(known.model[name](finding.unit)), name) for name, price in known.exposure.items()
        ]
        rise = sum(price * (finding.values[name] - foreseen) for price, foreseen, name in parts)
        noise = np.linalg.norm([price * finding.errors[name] for price, _, name in parts])
        return bool(rise > 2 * JUMP * known.stakes[self.cell] * len(known.stakes) + 2 * noise)

    @property
    def _glance_s(self) -> float:
        """How long it takes until the axes show roughly where they will settle."""
        known, bench = self.driver.known, self.driver.known.aims.study.bench
        return max(4 * bench.sample_s, bench.settle_s / 5, *(2 * known.model[a.name].lag_s for a in known.aims.axes))

    def _try(self, trims: int) -> Finding:
        """Settle and read, but stop as soon as it is clear that a trim is needed. The later, the more it must be."""
        driver, aims = self.driver, self.driver.known.aims

        def needs_trim(finding: Finding, share: float, sigmas: float) -> bool:
            misses, errors = finding.misses(aims, self.cell)
            astray = (misses > np.maximum(share, sigmas * errors)).any()
            return bool(astray) and trims < MOST_TRIMS and self._correction(finding) is not None

        if needs_trim(finding := driver.hold(self._glance_s), 0.08, 2.5):
            return finding
        if needs_trim(finding := driver.hold(max(aims.study.bench.settle_s, self._settled_s())), 0.25, 2.5):
            return finding
        if (np.subtract(*finding.misses(aims, self.cell)) > 1).any() and self.provable:
            return finding
        longest_s = LONGEST_AVERAGE * aims.reading_s
        for again in range(MOST_READINGS):
            reading = driver.read(min(max(self.average_s, self._axes_need_s * self.provable) * 1.6**again, longest_s))
            finding = driver.hold(0.0)
            fits = (
                on_breakpoint(aims, reading, self.cell)[0] <= 1
                and (np.add(*finding.misses(aims, self.cell)) < 0.9).all()
            )
            if fits or not self.provable or needs_trim(finding, 0.25, 1.5):
                break
        return attrs.evolve(finding, reading=reading, fits=bool(fits))

    @property
    def _axes_need_s(self) -> float:
        return float(self.driver.known.axes_need_s[self.cell])

    def _settled_s(self) -> float:
        """The time from the arrival until the sensors' lag no longer matters."""
        known, wait_s = self.driver.known, 0.0
        accuracy = {**self.accuracy, **{axis.name: 0.05 * axis.tolerance[self.cell] for axis in known.aims.axes}}
        for name, shown in expected(known, 1).items():
            behind = abs(float(known.model[name](self.driver.here) - shown[0])) / accuracy.get(name, np.inf)
            wait_s = max(wait_s, known.model[name].lag_s * min(np.log(max(behind, 1.0)), 8.0))
        return self.driver.still_s + wait_s

    def _correction(self, finding: Finding) -> Floats | None:
        """The setting that should hit the breakpoint, given the finding; None if there is no better one."""
        model, axes, unit = self.driver.known.model, self.driver.known.aims.axes, finding.unit
        targets = [a.target[self.cell] - finding.values[a.name] + model[a.name](unit[None]) for a in axes]
        better = self._trimmed(unit, targets)
        return better if self.provable and np.abs(better - unit).max() > 1e-9 else None

    def _trimmed(self, unit: Floats, targets: list[Floats], *, alone: bool = False) -> Floats:
        """The setting near ``unit``, on the ECU's resolution, at which the models of the axes give ``targets``."""
        aims, model = self.driver.known.aims, self.driver.known.model
        box, point = (aims.lower[self.cell], aims.upper[self.cell]), aims.unit(aims.settings(unit[None]))
        point = aims.unit(aims.settings(trim(aims, model, point, self.knobs, targets, box)))
        return np.asarray((point if alone or len(targets) != 1 else self._made_up(point, targets[0], box))[0])

    def _made_up(self, point: Floats, target: Floats, box: tuple[Floats, Floats]) -> Floats:
        """Where the knob is at its end, or its resolution too coarse, another actuator makes up the rest."""
        aims, model, axis = self.driver.known.aims, self.driver.known.model, self.driver.known.aims.axes[0]
        if abs(model[axis.name](point) - target)[0] < 0.65 * axis.tolerance[self.cell]:
            return point
        room = np.minimum(0.3 * aims.steps, 0.15)
        box = np.maximum(box[0], point - room), np.minimum(box[1], point + room)
        others = [trim(aims, model, point, other, [target], box) for other in np.argwhere(aims.movable)]
        options = aims.unit(aims.settings(np.vstack([point, *others])))
        misses = np.maximum(np.abs(model[axis.name](options) - target) / axis.tolerance[self.cell], 0.4)
        effort = 0.02 * aims.travel_s(point, options) / aims.reading_s + np.abs(options - point).sum(axis=1)
        return options[[np.argmin(misses + effort + 20 * np.maximum(risk(aims, model, options, options, 1.0), 0))]]
