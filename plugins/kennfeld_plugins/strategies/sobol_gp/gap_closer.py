"""Trim each cell of a proposed map to its torque on the bench, and probe the ends of the envelope."""

import attrs
import numpy as np
from attrs.validators import ge

from kennfeld import Bench, Bools, EngineMap, Floats, Origin, Points, State, Study, hookimpl
from kennfeld_plugins.strategies.sobol_gp.detour import read_by_any_way, within_reach
from kennfeld_plugins.strategies.sobol_gp.memory import BEST, REACHED, TUNINGS

_MISSES = "trim.misses"
_REFIT_EVERY = 12  # Readings.
_PATIENCE = 3  # Attempts at a cell that the models can reach and the bench cannot.


@attrs.frozen(kw_only=True, eq=False)
class TrimGapCloser:
    """Visit the map's unread cells, and correct the load actuator until the torque is within its tolerance.

    A Gaussian process of the torque, refitted on the way, gives the first guess and the slope. An empty cell at the
    top or bottom of its speed is tried too, and is unreachable if neither the models nor the bench get there.

    Attributes:
        tries: The most readings for one cell.
    """

    tries: int = attrs.field(default=5, validator=ge(1))

    @hookimpl
    def check_study(self, study: Study) -> list[str]:
        if study.map.torque in study.measurands and not study.map.load:
            return ["map.load: missing. The trim gap closer needs the actuator that sets the torque."]
        return []

    @hookimpl
    def close_gaps(self, state: State, bench: Bench) -> EngineMap:
        study, closed = state.study, _plan(state)
        if not closed.filled.any():
            return closed
        trimmer, settings = _Trimmer(state, bench, self.tries), closed.points.matrix(study.actuators)
        unread = closed.filled & (closed.points.origin != Origin.STEADY)
        empty = np.pad(closed.empty.reshape(study.grid.shape), ((0, 0), (1, 1)))
        stops = np.flatnonzero(unread | (closed.filled & (empty[:, 2:] | empty[:, :-2]).ravel()))
        for cell in stops[study.domain.tour(state.position, settings[stops])].tolist():
            closed = trimmer.fill(closed, cell, settings[cell]) if unread[cell] else closed
            # Empty cells beside it are tried now, while the slow actuators are near.
            closed = trimmer.extend(closed, cell)
        misses = np.array(state.memory.get(_MISSES, np.zeros(study.grid.size)))
        misses[trimmer.missed] += 1
        state.memory[_MISSES] = misses
        given_up = misses >= np.where(state.memory.get(REACHED, True), _PATIENCE, 1)
        state.mark_unreachable(_beyond(closed, given_up | state.unreachable))
        return attrs.evolve(closed, unreachable=state.unreachable)


class _Trimmer:
    """One tour's bench work.

    Attributes:
        missed: The cells that were tried in vain.
    """

    def __init__(self, state: State, bench: Bench, tries: int) -> None:
        self._state, self._study, self._bench, self._tries = state, state.study, bench, tries
        self._fitted_to, self._tuning = -_REFIT_EVERY, state.memory.get(TUNINGS, {}).get(state.study.map.torque)
        self.missed = np.zeros(state.study.grid.size, bool)

    def fill(self, engine_map: EngineMap, cell: int, setting: Floats) -> EngineMap:
        """The map with a trimmed reading in the cell, or with the cell empty."""
        reading = self._trim(cell, setting)
        if reading is None and (known := _read_neighbours(self._study, engine_map, cell)).size:
            nearer = within_reach(self._study.domain, setting, (setting + known[-1]) / 2)
            reading = self._trim(cell, self._on_axes(nearer, cell))
        self.missed[cell] = reading is None
        return engine_map.without_cells(cell) if reading is None else engine_map.with_cells(cell, reading)

    def extend(self, engine_map: EngineMap, cell: int) -> EngineMap:
        """Go on from a filled cell into the empty ones above and below it, until one fails."""
        study, torques = self._study, self._study.grid.shape[1]
        for direction in (1, -1) if engine_map.filled[cell] else ():
            for row in range(cell % torques + direction, torques if direction > 0 else -1, direction):
                other = cell - cell % torques + row
                known = _read_neighbours(study, engine_map, other)
                if (
                    not engine_map.empty[other]
                    or self.missed[other]
                    or self._state.unreachable[other]
                    or not known.size
                ):
                    break
                best = self._state.memory[BEST][other] if BEST in self._state.memory else known[-1]
                best = within_reach(study.domain, known[-1], best)
                room = 0.98 * study.domain.step
                allowed = np.clip(best, known.max(axis=0) - room, known.min(axis=0) + room)
                engine_map = self.fill(engine_map, other, self._on_axes(allowed, other))
                if self.missed[other]:
                    self._confirm_again(engine_map, other - direction)
                    break
        return engine_map

    def _confirm_again(self, engine_map: EngineMap, cell: int) -> None:
        """A probe that fell short may have landed in this cell, and only a cell's last reading confirms it."""
        study, last = self._study, self._state.readings.take(slice(-1, None))
        if cell in study.grid.locate(last[study.map.speed], last[study.map.torque]):
            own = engine_map.points.take(cell).matrix(study.actuators)
            if not np.array_equal(own, last.matrix(study.actuators)):
                self._bench.read_steady(own[0])

    def _trim(self, cell: int, setting: Floats) -> Points | None:
        study, name = self._study, self._study.map.torque
        if name in study.actuators:
            return read_by_any_way(self._state, self._bench, setting)
        target, tolerance, average_s = study.grid.torque[cell], study.torque_tolerance, 0.0
        for _ in range(2):
            setting = self._corrected(setting, self._torque(setting)[0] - target)
        for _ in range(self._tries):
            if read_by_any_way(self._state, self._bench, setting, average_s) is None:
                return None
            reading = self._state.readings.take(slice(-1, None))  # Pooled with earlier ones of this setting.
            miss, doubt = reading[name][0] - target, study.strategy.sigmas * reading.error(name)[0]
            if abs(miss) + doubt <= tolerance:
                return reading
            if doubt > tolerance / 2:
                average_s = 2 * max(average_s, study.bench.average_s, 5 * study.bench.sample_s)
            if abs(miss) > tolerance / 3:
                before, setting = setting, self._corrected(setting, miss)
                if np.array_equal(before, setting) and abs(miss) > tolerance:
                    return None  # The load actuator is at its end.
        return None

    def _corrected(self, setting: Floats, miss: float) -> Floats:
        domain, corrected = self._study.domain, setting.copy()
        load = domain.names.index(str(self._study.map.load))
        change = np.clip(miss / (self._torque(setting)[1] or np.inf), -0.15, 0.15)
        corrected[load] -= change * (domain.upper - domain.lower)[load]
        return domain.snap(corrected)

    def _torque(self, setting: Floats) -> tuple[float, float]:
        """The model's torque, and its slope over the whole range of the load actuator."""
        from kennfeld_plugins.strategies.sobol_gp.gp import ChannelGp

        study, domain, state = self._study, self._study.domain, self._state
        if len(state.readings) >= self._fitted_to + _REFIT_EVERY:
            rows = Points.concat([state.earlier, state.readings if len(state.readings) else state.data])
            self._gp = ChannelGp(domain.to_unit(rows.matrix(study.actuators)), rows[study.map.torque], self._tuning)
            self._fitted_to, self._tuning = len(state.readings), self._gp.tuning
        torque, slope = self._gp.predict(domain.to_unit(setting[None]))
        return float(torque[0]), float(slope[0] @ (np.array(domain.names) == study.map.load)[domain.dynamic])

    def _on_axes(self, setting: Floats, cell: int) -> Floats:
        grid, axes = self._study.grid, self._study.map
        breakpoints = {axes.speed: grid.speed[cell], axes.torque: grid.torque[cell]}
        return np.array([breakpoints.get(*pair) for pair in zip(self._study.actuators, setting, strict=True)])


def _read_neighbours(study: Study, engine_map: EngineMap, cell: int) -> Floats:
    """The settings of the neighbours that have been read; last is the one of the same speed and higher torque."""
    pairs = study.grid.neighbours
    others = pairs[pairs[:, ::-1] == cell]
    others = others[np.argsort(np.abs(others - cell - 0.5))[::-1]]
    others = others[engine_map.filled[others] & (engine_map.points.origin[others] == Origin.STEADY)]
    return engine_map.points.take(others).matrix(study.actuators)


def _plan(state: State) -> EngineMap:
    """The map to set out with."""
    if state.feasible:
        return (state.solve(_worth_choosing(state)) if state.verdict else None) or state.map
    # The penalties of empty cells may be all that breaks the limits. Plan as if those at the ends were unreachable.
    shown = state.unreachable
    state.mark_unreachable(_beyond(state.map, state.map.empty | shown))
    plan = state.solve(_worth_choosing(state)) or state.map
    state.mark_unreachable(shown)
    return attrs.evolve(plan, unreachable=shown)


def _worth_choosing(state: State) -> Points:
    """The proposals, and each cell's last reading. An earlier try would have to be confirmed all over again."""
    readings, axes = state.readings, state.study.map
    cells = state.study.grid.locate(readings[axes.speed], readings[axes.torque])
    return Points.concat([state.reduced, readings.take(len(cells) - 1 - np.unique(cells[::-1], return_index=True)[1])])


def _beyond(engine_map: EngineMap, failed: Bools) -> Bools:
    """The failed cells above or below all filled ones of their speed, and those farther out."""
    filled, failed = engine_map.filled.reshape(engine_map.grid.shape), failed.reshape(engine_map.grid.shape)
    beyond = np.zeros_like(filled)
    for way in (slice(None), slice(None, None, -1)):
        passed = np.logical_or.accumulate(filled[:, way], axis=1)
        to_come = np.logical_or.accumulate(filled[:, way][:, ::-1], axis=1)[:, ::-1]
        beyond[:, way] |= np.logical_or.accumulate(failed[:, way] & passed & ~to_come, axis=1)
    return beyond.ravel()
