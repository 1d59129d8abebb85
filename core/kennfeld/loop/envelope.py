"""Whether the measurements bear out that a cell lies outside the engine's envelope."""

import numpy as np

from kennfeld.bench.limits import LimitWatch
from kennfeld.records.arrays import Bools, Floats, Ints
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin, Points
from kennfeld.selection.goal import Goal
from kennfeld.selection.placement import place, speed_tolerance
from kennfeld.study.schema import Study


def credible(study: Study, engine_map: EngineMap, measured: list[Points], refused: Floats) -> Bools:
    """The cells marked unreachable, less those that the engine has reached and those that nobody has tried for."""
    if not engine_map.unreachable.any():
        return engine_map.unreachable
    steady = Points.concat([points.take(points.origin == Origin.STEADY) for points in measured])
    reached = _reached(Goal.of(study, on_bench=True), engine_map, steady.take(study.admissible(steady)))
    return engine_map.unreachable & ~reached & np.repeat(_met_the_edge(study, measured, refused), study.grid.shape[1])


def _reached(goal: Goal, engine_map: EngineMap, readings: Points) -> Bools:
    """An engine that delivers a higher and a lower torque at some speed is not short of the one between."""
    study, grid = goal.study, goal.study.grid
    points = Points.concat([readings, engine_map.points.take(engine_map.filled)])
    speed, torque = points[study.map.speed], points[study.map.torque]
    if study.map.placement == "cell":
        at_speed = _columns(study, speed)[:, None] == np.arange(grid.size) // grid.shape[1]
    else:
        at_speed = np.abs(speed[:, None] - grid.speed) <= speed_tolerance(goal)
    above, below = at_speed & (torque[:, None] >= grid.torque), at_speed & (torque[:, None] <= grid.torque)
    return (above.any(axis=0) & below.any(axis=0)) | np.isin(np.arange(grid.size), place(goal, readings))


def _met_the_edge(study: Study, measured: list[Points], refused: Floats) -> Bools:
    """For each speed: has the bench been near a limit there, or near an end of the load's range?"""
    speeds = study.grid.shape[0]
    if study.map.load is None or study.bench.forbidden:
        return np.ones(speeds, bool)  # The edge may then lie anywhere.
    low, high = study.actuators[study.map.load].range
    calm = dict(zip(study.measurands, LimitWatch(study).calm, strict=True))
    calm[study.map.load] = low + 0.02 * (high - low), high - 0.02 * (high - low)
    met, visited = np.zeros((2, speeds + 1), bool)  # The last entry takes what lies outside the map.
    for points in measured:
        columns = _columns(study, points[study.map.speed])
        near = np.any([(points[name] < low) | (points[name] > high) for name, (low, high) in calm.items()], axis=0)
        met[columns[near]] = visited[columns] = True
    if study.map.speed in study.actuators:
        met[_columns(study, refused[:, study.domain.names.index(study.map.speed)])] = True
    return (met | (~visited & met.any()))[:speeds]  # A limit may keep the bench from a speed altogether.


def _columns(study: Study, speed: Floats) -> Ints:
    """The index of each speed's column of cells; -1 outside the map."""
    return study.grid.locate(speed, np.full(len(speed), study.grid.torque_points[0])) // study.grid.shape[1]
