"""Measuring an existing calibration, so that the new one has something to be compared with."""

import functools

import numpy as np

from kennfeld.loop.bench import StrategyBench
from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Points
from kennfeld.selection.goal import sums
from kennfeld.selection.tables import read_in_closed_loop
from kennfeld.study.schema import Study


def measure_baseline(study: Study, bench: StrategyBench, position: Floats) -> Points:
    """A reading for each cell that a cycle visits; NaN in the others. Fuel compares fairly only at equal torque."""
    settings = baseline_settings(study)
    cells = np.flatnonzero(visited(study))
    measured = EngineMap.blank(study.grid, study.channels)
    for cell in cells[study.domain.tour(position, settings[cells])]:
        read = functools.partial(bench.read_trimmed, cell=cell)
        point = (study.grid.speed[cell], study.grid.torque[cell])
        reading = read_in_closed_loop(study, study.baseline_tables, read, settings[cell], point)
        if reading is not None:
            measured = measured.with_cells(cell, reading)
    return measured.points


def visited(study: Study) -> Bools:
    """The cells that count in any total."""
    none = np.zeros(study.grid.size, bool)
    counted = [seconds > 0 for cycle in study.cycles for _, seconds in sums(study, cycle, none)]
    return np.asarray(np.any([none, *counted], axis=0))


def baseline_settings(study: Study) -> Floats:
    """An actuator that the calibration has no map of stays at its safe value."""
    grid, domain = study.grid, study.domain
    maps = {study.map.speed: grid.speed, study.map.torque: grid.torque, **study.baseline}
    settings = np.tile(domain.safe, (grid.size, 1))
    for column, name in enumerate(domain.names):
        settings[:, column] = maps.get(name, settings[:, column])
    return settings
