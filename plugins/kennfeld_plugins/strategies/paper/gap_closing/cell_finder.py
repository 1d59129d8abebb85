"""Measuring until one cell has a steady-state reading."""

import numpy as np
from numpy.random import Generator

from kennfeld import Bench, Floats, Points, State
from kennfeld_plugins.strategies.paper.cell_model import Stacks, levers
from kennfeld_plugins.strategies.paper.gap_closing.aim import Aim, Anchor, Target, inertia

# All relative to the actuators' ranges: how far the model is trusted, the spread of the random measurements,
# and how near its target a ramp must have come for the limit to be the target's fault.
_TRUSTED, _SPREAD, _NEAR = 0.25, 0.08, 0.08
# What an aim keeps clear of a limit at first, and what each refusal adds, relative to the measurand's scale.
_MARGIN, _MOST_MARGINS = 0.004, 6
# A search that has come within this many sides of its aim gets so many times the tries.
_NEARLY, _PERSISTENCE = 0.35, 3
_DRAWS = 16
_MOST_READINGS = 6
_MOST_STARTS = 3


class Hunter:
    """Newton steps on the local model, each checked by a reading, and random measurements where they stall."""

    def __init__(self, state: State, bench: Bench, rng: Generator) -> None:
        self._state, self._bench, self._rng = state, bench, rng
        self._study, self._whole = state.study, state.study.domain
        self._limits = _breached_ends(state)
        self.refresh()

    def refresh(self) -> None:
        """Take the newest readings into the local models."""
        self.stacks = Stacks(self._study, Points.concat([self._state.data, self._state.readings]))

    def nearest(self, cell: int, count: int) -> Floats:
        """The measured settings whose operating points are nearest to the cell, with the torque counting most."""
        target, rows = Target.of(self._study, cell), self.stacks.around(cell, count)
        miss = np.abs(target.miss(self.stacks.values[rows, :2])) @ [0.5, 1.0]
        return self._whole.from_unit(self.stacks.unit[rows[np.argsort(miss, kind="stable")[:count]]])

    def propose(self, cell: int, start: Floats, window: tuple[Floats, Floats]) -> tuple[Floats, bool]:
        """The model's setting for a cell, and whether the model expects it to be in the cell. Measures nothing."""
        target = Target.of(self._study, cell)
        lower, upper = self._bounds(target, start, window)
        unit = np.clip(self._whole.to_unit(start), lower, upper)
        aim = Aim(self._study, self.stacks, target, self._nearest_anchor(cell, unit), self._limits)
        unit = aim.solve(unit, *self._trusted(unit, lower, upper), _MARGIN)
        return self._setting(unit, target, window), bool(np.abs(aim.faults(unit, 0.0)).max() < 0.25)

    def hunt(self, cell: int, start: Floats, window: tuple[Floats, Floats], tries: int) -> Points | None:
        """The reading of a setting in ``window`` that puts the engine in the cell, if the search finds one."""
        target = Target.of(self._study, cell)
        lower, upper = self._bounds(target, start, window)
        if (lower > upper + 1e-9).any():
            return None
        upper = np.maximum(lower, upper)
        unit, best, least_miss, refusals = np.clip(self._whole.to_unit(start), lower, upper), None, np.inf, 0
        for attempt in range(_PERSISTENCE * tries):
            if attempt >= tries and least_miss > _NEARLY:
                break
            reading, gained = self._read(self._setting(unit, target, window), target), False
            if reading is None:
                # The bench has retreated to just inside the limit: the best place to learn from.
                refusals += 1
                reading = self._bench.read_steady(self._state.position) if self._is_near(unit) else None
            elif target.holds(self._study, reading):
                return reading
            if reading is not None:
                anchor = self._anchor(reading)
                miss = float(np.linalg.norm(target.miss(anchor.values[:2])))
                gained = miss < 0.9 * least_miss
                if miss < least_miss:
                    best, least_miss = anchor, miss
            aim = Aim(self._study, self.stacks, target, best or self._nearest_anchor(cell, unit), self._limits)
            margin, centre = (
                _MARGIN * min(1 + refusals, _MOST_MARGINS),
                unit if best is None else np.clip(best.unit, lower, upper),
            )
            unit = aim.solve(centre, *self._trusted(centre, lower, upper), margin)
            if attempt and not gained:
                unit = self._scatter(aim, unit, lower, upper, margin)
        return None

    def hunt_anywhere(self, cell: int, tries: int) -> Points | None:
        """Search from the nearest measured setting. If the data have been in the cell, do not give up after one."""
        target, anywhere = Target.of(self._study, cell), (self._whole.lower, self._whole.upper)
        torque = self.stacks.values[self.stacks.rows(cell, 0), 1]
        visits = int(((torque >= target.low[1]) & (torque <= target.high[1])).sum())
        starts = self.nearest(cell, max(visits, 1))
        for start in starts[np.unique(np.linspace(0, len(starts) - 1, _MOST_STARTS).astype(int))]:
            if (reading := self.hunt(cell, self.propose(cell, start, anywhere)[0], anywhere, tries)) is not None:
                return reading
        return None

    def _anchor(self, reading: Points) -> Anchor:
        return Anchor(
            self._whole.to_unit(reading.matrix(self._whole.names)[0]), reading.matrix(self.stacks.channels)[0]
        )

    def _scatter(self, aim: Aim, centre: Floats, lower: Floats, upper: Floats, margin: float) -> Floats:
        """Of some normal draws about ``centre``, the one that the model likes best, trimmed by speed and load alone."""
        draws = np.clip(self._rng.normal(centre, _SPREAD / inertia(self._study), (_DRAWS, len(centre))), lower, upper)
        lever = levers(self._study) > 0
        draws[:, lever] = centre[lever]
        draw = draws[np.argmin(np.square(aim.faults(draws, margin)).sum(axis=1))]
        return aim.solve(draw, np.where(lever, lower, draw), np.where(lever, upper, draw), margin)

    def _read(self, setting: Floats, target: Target) -> Points | None:
        """A reading, repeated while only its uncertainty keeps it from counting."""
        if not self._travel(setting):
            return None
        study, reading = self._study, None
        average_s = max(study.bench.average_s, study.bench.sample_s)
        for repeat in range(_MOST_READINGS):
            if (latest := self._bench.read_steady(setting, average_s=average_s * 2**repeat)) is None:
                return None
            reading = self._state.readings.take(slice(-1, None))  # Pooled with the earlier ones.
            miss = target.miss(reading.matrix((study.map.speed, study.map.torque))[0]) * target.side
            if (target.holds(study, reading) and target.holds(study, latest)) or (
                np.abs(miss) > target.inset / 2 + 1e-9
            ).any():
                break
        return reading

    def _travel(self, setting: Floats) -> bool:
        """Ramp to a setting. If a limit lies on the way, go round it: at the safe load, then through the safe point."""
        if self._sweep(setting):
            return True
        if self._is_near(self._whole.to_unit(setting)):
            return False
        load = np.array([name == self._study.map.load for name in self._whole.names])
        eased = [np.where(load, self._whole.safe, end) for end in (self._state.position, setting)]
        if load.any() and all(map(self._sweep, eased)):
            return self._sweep(setting)
        return self._sweep(self._whole.safe) and self._sweep(setting)

    def _sweep(self, setting: Floats) -> bool:
        sweep = self._bench.sweep(setting)
        if sweep.stopped_by in self._study.measurands and len(sweep.samples):
            name = str(sweep.stopped_by)
            (low, high), values = self._study.measurands[name].range, sweep.samples[name]
            self._limits.setdefault(name, 1 if high - values.max() < values.min() - low else -1)
        return sweep.stopped_by is None

    def _is_near(self, unit: Floats) -> bool:
        return bool(np.abs(self._whole.to_unit(self._state.position) - unit).max() < _NEAR)

    def _nearest_anchor(self, cell: int, unit: Floats) -> Anchor:
        rows = self.stacks.around(cell, 1)
        row = rows[np.argmin(np.linalg.norm(self.stacks.unit[rows] - unit, axis=1))]
        return Anchor(self.stacks.unit[row], self.stacks.values[row])

    def _trusted(self, unit: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return np.maximum(lower, unit - _TRUSTED), np.minimum(upper, unit + _TRUSTED)

    def _bounds(self, target: Target, start: Floats, window: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """The window, scaled, within the phase's ranges and, for an axis that the bench sets, within the cell."""
        phase = self._state.domain
        lower = np.maximum(window[0], np.minimum(phase.lower, start))
        upper = np.minimum(window[1], np.maximum(phase.upper, start))
        for axis, index in self._set_axes():
            lower[index] = max(window[0][index], self._whole.lower[index], (target.low + target.inset)[axis])
            upper[index] = min(window[1][index], self._whole.upper[index], (target.high - target.inset)[axis])
        return self._whole.to_unit(lower), self._whole.to_unit(upper)

    def _setting(self, unit: Floats, target: Target, window: tuple[Floats, Floats]) -> Floats:
        """Back in the study's units, without letting rounding carry it out of the window or off the breakpoint."""
        setting = np.clip(self._whole.from_unit(unit), *window)
        for axis, index in self._set_axes():
            tick = self._whole.resolution[index] / 2
            low, high = (target.low + target.inset)[axis], (target.high - target.inset)[axis]
            setting[index] = np.clip(
                setting[index], min(low + tick, (low + high) / 2), max(high - tick, (low + high) / 2)
            )
        return self._whole.snap(setting)

    def _set_axes(self) -> list[tuple[int, int]]:
        axes = enumerate((self._study.map.speed, self._study.map.torque))
        return [(axis, self._whole.names.index(name)) for axis, name in axes if name in self._whole.names]


def _breached_ends(state: State) -> dict[str, int]:
    """The measurands that samples have taken out of range: 1 for the high end, -1 for the low."""
    ends, samples = {}, state.samples
    for name, measurand in state.study.measurands.items():
        below, above = (samples[name] < measurand.range[0]).sum(), (samples[name] > measurand.range[1]).sum()
        if below or above:
            ends[name] = 1 if above >= below else -1
    return ends
