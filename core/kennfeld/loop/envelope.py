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
    everything = [points.take(points.origin == Origin.STEADY) for points in measured]
    steady = Points.concat(everything)
    admissible = steady.take(study.admissible(steady))
    goal = Goal.of(study, on_bench=True)
    reached = _reached(goal, engine_map, admissible)
    tried_speeds = _met_the_edge(study, measured, refused)
    tried = tried_speeds[_column_of_cells(study)]
    return engine_map.unreachable & ~reached & tried


def _reached(goal: Goal, engine_map: EngineMap, readings: Points) -> Bools:
    """An engine that delivers a higher and a lower torque at some speed is not short of the one between."""
    study = goal.study
    in_map = engine_map.points.take(engine_map.filled)
    points = Points.concat([readings, in_map])
    at_speed = _at_speed(goal, points[study.map.speed])
    torques = points[study.map.torque]
    surplus = torques[:, None] - study.grid.torque
    has_higher = (at_speed & (surplus >= 0)).any(axis=0)
    has_lower = (at_speed & (surplus <= 0)).any(axis=0)
    placed = place(goal, readings)
    has_own = np.isin(np.arange(study.grid.size), placed)
    return np.asarray((has_higher & has_lower) | has_own)


def _at_speed(goal: Goal, speed: Floats) -> Bools:
    """For each of these speeds and each cell: is it the cell's?"""
    study = goal.study
    if study.map.placement == "cell":
        columns = _columns(study, speed)
        return np.asarray(columns[:, None] == _column_of_cells(study))
    misses = np.abs(speed[:, None] - study.grid.speed)
    return misses <= speed_tolerance(goal)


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
        near = _near_an_edge(study, study.map.load, points)
        met[columns[near]] = True
    if study.map.speed in study.actuators:
        speed_column = study.domain.names.index(study.map.speed)
        refused_speeds = refused[:, speed_column]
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
