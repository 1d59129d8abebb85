"""Which cell a point may stand for."""

import numpy as np

from kennfeld.records.arrays import Floats, Ints
from kennfeld.records.points import Origin, Points
from kennfeld.selection.goal import Goal
from kennfeld.study.schema import Study

SWEEP_MARGIN = {"cell": 0.1, "breakpoint": 0.3}
"""The share of a cell's width, or of the tolerance, that a sweep's sample keeps clear of the edge.

Least fuel draws the solver to the edge, and the confirming reading would fall beyond it half of the time.
"""


def place(goal: Goal, points: Points, *, sigmas: float | None = None) -> Ints:
    """The cell that each point can represent, with its uncertainty counted against it; -1 for none."""
    study, grid = goal.study, goal.study.grid
    sigmas = study.strategy.sigmas if sigmas is None else sigmas
    cell = grid.locate(points[study.map.speed], points[study.map.torque])
    fits = cell >= 0
    torque_tolerance = study.reading_tolerance(grid.torque[cell])
    axes = (
        (study.map.speed, grid.speed_points, grid.speed_edges, cell // grid.shape[1], speed_tolerance(goal)),
        (study.map.torque, grid.torque_points, grid.torque_edges, cell % grid.shape[1], torque_tolerance),
    )
    for name, breakpoints, edges, index, tolerance in axes:
        if study.map.placement == "cell":
            low, high, width = edges[index], edges[index + 1], np.diff(edges)[index]
        else:
            reach = tolerance * (1 + 1e-9)
            low, high, width = breakpoints[index] - reach, breakpoints[index] + reach, np.asarray(tolerance)
        margin: Floats = sigmas * points.error(name)
        if goal.on_bench and name in study.measurands:
            margin = np.where(points.origin == Origin.MEASURED, SWEEP_MARGIN[study.map.placement] * width, margin)
        fits &= (points[name] - margin >= low) & (points[name] + margin <= high)
    return np.where(fits, cell, -1)


def speed_tolerance(goal: Goal) -> float:
    """How far a cell's speed may lie from its breakpoint. A bench that sets the speed sets it exactly."""
    study: Study = goal.study
    narrowest = float(np.diff(study.grid.speed_edges).min())
    actuator = study.actuators.get(study.map.speed)
    if goal.on_bench and actuator:
        return max((actuator.resolution or 0) / 2, 1e-9 * narrowest)
    return study.speed_tolerance
