"""Whether the measurements bear out that a cell lies outside the engine's envelope."""

import numpy as np

from kennfeld.bench.limits import LimitWatch
from kennfeld.records.arrays import Bools, Floats, Ints
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin, Points
from kennfeld.selection.goal import Goal
from kennfeld.selection.placement import place, speed_tolerance
from kennfeld.study.schema import Study

NEAR_LOAD_END = 0.02
"""As a share of the load actuator's range."""


def credible(study: Study, engine_map: EngineMap, measured: list[Points], refused: Floats) -> Bools:
    """The cells marked unreachable, less those that the engine has reached and those that nobody has tried for."""
    if not engine_map.unreachable.any():
        return engine_map.unreachable
    steady = Points.concat([points.take(points.origin == Origin.STEADY) for points in measured])
    admissible = steady.take(study.admissible(steady))
    reached = _reached(Goal.of(study, on_bench=True), engine_map, admissible)
    tried = _met_the_edge(study, measured, refused)[_column_of_cells(study)]
    return engine_map.unreachable & ~reached & tried


def _reached(goal: Goal, engine_map: EngineMap, readings: Points) -> Bools:
    """An engine that delivers a higher and a lower torque at some speed is not short of the one between."""
    study = goal.study
    points = Points.concat([readings, engine_map.points.take(engine_map.filled)])
    at_speed = _at_speed(goal, points[study.map.speed])
    surplus = points[study.map.torque][:, None] - study.grid.torque
    has_higher = (at_speed & (surplus >= 0)).any(axis=0)
    has_lower = (at_speed & (surplus <= 0)).any(axis=0)
    has_own = np.isin(np.arange(study.grid.size), place(goal, readings))
    return np.asarray((has_higher & has_lower) | has_own)


def _at_speed(goal: Goal, speed: Floats) -> Bools:
    """For each of these speeds and each cell: is it the cell's?"""
    study = goal.study
    if study.map.placement == "cell":
        return np.asarray(_columns(study, speed)[:, None] == _column_of_cells(study))
    return np.abs(speed[:, None] - study.grid.speed) <= speed_tolerance(goal)


def _met_the_edge(study: Study, measured: list[Points], refused: Floats) -> Bools:
    """For each speed: has the bench been near a limit there, or near an end of the load's range?"""
    speeds = study.grid.shape[0]
    if study.map.load is None or study.bench.forbidden:
        return np.ones(speeds, bool)  # The edge may then lie anywhere.
    met = np.zeros(speeds + 1, bool)  # The last entry takes what lies outside the map.
    visited = np.zeros_like(met)
    for points in measured:
        columns = _columns(study, points[study.map.speed])
        visited[columns] = True
        met[columns[_near_an_edge(study, study.map.load, points)]] = True
    if study.map.speed in study.actuators:
        refused_speeds = refused[:, study.domain.names.index(study.map.speed)]
        met[_columns(study, refused_speeds)] = True
    kept_away = ~visited & met.any()  # A limit may keep the bench from a speed altogether.
    return (met | kept_away)[:speeds]


def _near_an_edge(study: Study, load: str, points: Points) -> Bools:
    calm = dict(zip(study.measurands, LimitWatch(study).calm, strict=True))
    least, most = study.actuators[load].range
    margin = NEAR_LOAD_END * (most - least)
    calm[load] = least + margin, most - margin
    near = np.zeros(len(points), bool)
    for name, (low, high) in calm.items():
        near |= (points[name] < low) | (points[name] > high)
    return near


def _columns(study: Study, speed: Floats) -> Ints:
    """The index of each speed's column of cells; -1 outside the map."""
    grid = study.grid
    any_torque = np.full(len(speed), grid.torque_points[0])
    return grid.locate(speed, any_torque) // grid.shape[1]


def _column_of_cells(study: Study) -> Ints:
    return np.arange(study.grid.size) // study.grid.shape[1]
