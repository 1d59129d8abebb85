"""The bench work of the ``trim`` gap closer."""

import numpy as np
from numpy.random import Generator

from kennfeld import Bench, Domain, EngineMap, Floats, Origin, Points, State, Study
from kennfeld_plugins.map_optimiser.space import MapSpace
from kennfeld_plugins.map_optimiser.trimming import Trimmer
from kennfeld_plugins.models.current import CURRENT
from kennfeld_plugins.strategies.sobol_gp.memory import BEST
from kennfeld_plugins.strategies.sobol_gp.proposal import fit_steady_points

STEP_USED = 0.98
RESIDUAL_DISTANCE = 0.2
"""What the model missed the last reading by still counts about so far from it, in actuator ranges."""


class CellFiller:
    """Reads cells for one tour.

    Attributes:
        missed: The cells that were tried in vain.
    """

    def __init__(self, state: State, bench: Bench, tries: int, rng: Generator) -> None:
        self._state = state
        self._study = state.study
        self._bench = bench
        self._tries = tries
        self.missed = np.zeros(state.study.grid.size, bool)
        rows = Points.concat([state.earlier, state.readings if len(state.readings) else state.data])
        models = CURRENT.load(state) or fit_steady_points(state, rows, rng)
        self._trimmer = Trimmer.of(MapSpace.of(state), models, models.visited) if models else None

    def fill(self, engine_map: EngineMap, cell: int, setting: Floats) -> EngineMap:
        """The map with a trimmed reading in the cell, or with the cell empty."""
        reading = self._read(cell, setting)
        neighbours = _read_neighbours(self._study, engine_map, cell)
        if reading is None and neighbours.size:
            reading = self._read(cell, _within_reach(self._study.domain, setting, (setting + neighbours[-1]) / 2))
        self.missed[cell] = reading is None
        return engine_map.without_cells(cell) if reading is None else engine_map.with_cells(cell, reading)

    def extend(self, engine_map: EngineMap, cell: int) -> EngineMap:
        """Go on from a filled cell into the empty ones above and below it, until one fails."""
        if not engine_map.filled[cell]:
            return engine_map
        torques = self._study.grid.shape[1]
        lowest = cell - cell % torques
        for outwards in range(cell + 1, lowest + torques), range(cell - 1, lowest - 1, -1):
            engine_map = self._fill_in_turn(engine_map, outwards)
        return engine_map

    def _fill_in_turn(self, engine_map: EngineMap, cells: range) -> EngineMap:
        for cell in cells:
            neighbours = _read_neighbours(self._study, engine_map, cell)
            tried = self.missed[cell] or self._state.unreachable[cell]
            if tried or not engine_map.empty[cell] or not neighbours.size:
                break
            engine_map = self.fill(engine_map, cell, self._first_guess(cell, neighbours))
            if self.missed[cell]:
                self._confirm_again(engine_map, cell - cells.step)
                break
        return engine_map

    def _first_guess(self, cell: int, neighbours: Floats) -> Floats:
        """The models' best for an empty cell, within the steps to its neighbours."""
        domain, memory = self._study.domain, self._state.memory
        best = _within_reach(domain, neighbours[-1], memory[BEST][cell] if BEST in memory else neighbours[-1])
        room = STEP_USED * domain.step
        return np.asarray(np.clip(best, neighbours.max(axis=0) - room, neighbours.min(axis=0) + room))

    def _confirm_again(self, engine_map: EngineMap, cell: int) -> None:
        """A probe that fell short may have landed in this cell, and only a cell's last reading confirms it."""
        study, last = self._study, self._state.readings.take(slice(-1, None))
        own = engine_map.points.take(cell).matrix(study.actuators)
        landed_here = cell in study.grid.locate(last[study.map.speed], last[study.map.torque])
        if landed_here and not np.array_equal(own, last.matrix(study.actuators)):
            self._bench.read_steady(own[0])

    def _read(self, cell: int, setting: Floats) -> Points | None:
        setting, slope = self._aimed(cell, self._on_axes(setting, cell))
        return self._bench.read_trimmed(setting, cell, slope=slope, tries=self._tries)

    def _aimed(self, cell: int, setting: Floats) -> tuple[Floats, float | None]:
        """The setting with the load that the model asks for, and the torque for one more unit of it."""
        trimmer, study = self._trimmer, self._study
        if trimmer is None or trimmer.space.load is None or study.map.torque in study.actuators:
            return setting, None
        space, unit = trimmer.space, trimmer.space.unit(setting[None])
        targets = [axis.target[[cell]] - self._last_residual(axis.name, unit) for axis in space.axes]
        unit = trimmer.trim(unit, targets, space.extent)
        slope = trimmer.models[study.map.torque].gradient(unit)[0, space.load]
        return space.settings(unit)[0], float(slope / np.ptp(study.actuators[str(study.map.load)].range))

    def _last_residual(self, name: str, unit: Floats) -> float:
        last = self._state.readings.take(slice(-1, None))
        if self._trimmer is None or not len(last):
            return 0.0
        there = self._trimmer.space.unit(last.matrix(self._study.actuators))
        nearness = np.exp(-np.sum((unit - there) ** 2) / (2 * RESIDUAL_DISTANCE**2))
        return float(nearness * (last[name] - self._trimmer.models[name](there))[0])

    def _on_axes(self, setting: Floats, cell: int) -> Floats:
        grid, axes = self._study.grid, self._study.map
        breakpoints = {axes.speed: grid.speed[cell], axes.torque: grid.torque[cell]}
        return np.array(
            [breakpoints.get(name, value) for name, value in zip(self._study.actuators, setting, strict=True)]
        )


def _read_neighbours(study: Study, engine_map: EngineMap, cell: int) -> Floats:
    """The settings of the neighbours that have been read; last is the one of the same speed and higher torque."""
    pairs = study.grid.neighbours
    others = pairs[pairs[:, ::-1] == cell]
    farthest_first = others[np.argsort(np.abs(others - cell - 1 / 2))[::-1]]
    was_read = engine_map.filled & (engine_map.points.origin == Origin.STEADY)
    return engine_map.points.take(farthest_first[was_read[farthest_first]]).matrix(study.actuators)


def _within_reach(domain: Domain, start: Floats, wanted: Floats) -> Floats:
    """``wanted``, but with no actuator moving for longer than a typical one needs to cross its range."""
    crossing_s = (domain.upper - domain.lower)[domain.dynamic] / domain.rate[domain.dynamic]
    reach = np.where(domain.dynamic, domain.rate, 0) * np.median(crossing_s)
    return np.clip(wanted, start - reach, start + reach)
