"""Measuring an existing calibration, so that the new one has something to be compared with."""

import numpy as np

from kennfeld.bench.guard import Guard
from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Points
from kennfeld.selection.goal import sums
from kennfeld.study.schema import Study


def measure_baseline(study: Study, guard: Guard) -> Points:
    """A reading for each cell that a cycle visits, trimmed to the breakpoint's torque; NaN in the others.

    An actuator that the calibration has no map of stays at its safe value.
    """
    domain, grid = study.domain, study.grid
    columns = {study.map.speed: grid.speed, study.map.torque: grid.torque, **study.baseline}
    safe = zip(domain.names, domain.safe, strict=True)
    settings = np.column_stack([columns.get(name, np.full(grid.size, value)) for name, value in safe])
    cells = np.flatnonzero(visited(study))
    measured = EngineMap.blank(grid, study.channels)
    for cell in cells[domain.tour(guard.log.position, settings[cells])]:
        if (reading := _trimmed(study, guard, domain.snap(settings[cell]), grid.torque[cell])) is not None:
            measured = measured.with_cells(cell, reading)
    return measured.points


def visited(study: Study) -> Bools:
    """The cells that count in any total."""
    none = np.zeros(study.grid.size, bool)
    return np.any([none, *(seconds > 0 for cycle in study.cycles for _, seconds in sums(study, cycle, none))], axis=0)


def _trimmed(study: Study, guard: Guard, setting: Floats, torque: float) -> Points | None:
    """Secant steps on the load actuator. Fuel compares fairly only at equal torque."""
    if study.map.load is None:
        return guard.read_steady(setting)
    domain, load = study.domain, study.domain.names.index(study.map.load)
    span = domain.upper[load] - domain.lower[load]
    slope, previous = np.ptp(study.grid.torque_edges) / (span or 1.0), None
    for _ in range(8):
        if (reading := guard.read_steady(setting)) is None:
            return None
        error = float(reading[study.map.torque][0] - torque)
        if abs(error) <= study.torque_tolerance / 2:
            return reading
        if previous is not None and error != previous[1]:
            if setting[load] == previous[0]:
                break
            slope = (error - previous[1]) / (setting[load] - previous[0])
        previous, setting = (setting[load], error), setting.copy()
        setting[load] -= np.clip(error / slope, -span / 2, span / 2)
        setting = domain.snap(setting)
    return reading if abs(error) <= study.torque_tolerance else None
