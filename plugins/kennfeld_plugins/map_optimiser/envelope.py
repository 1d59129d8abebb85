"""Which cells the engine cannot serve, on the models."""

import numpy as np

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser.margins import FIRM, LEAST, Margins
from kennfeld_plugins.map_optimiser.problem import MapProblem

AT_THE_END = 1e-6
WITNESS_TRIES = 100
WITNESS_DISTANCE = 1.0
"""From the data, in units of `NEAR_DATA`."""
LOAD_ROOM = 0.01


def failing(problem: MapProblem, unit: Floats, margins: Margins) -> Bools:
    """The cells that miss their breakpoint, lie beyond a range, or lie in a forbidden combination."""
    space, tuning = problem.space, problem.tuning
    beyond_range = margins.worst(unit, LEAST) > tuning.breach_allowed
    forbidden = (problem.forbidden_faces(unit)[0] <= 0).any(axis=1)
    astray = problem.tolerance_used(unit) > _usable_tolerance(problem, unit)
    may_move = problem.free.any(axis=1)
    unsound = beyond_range | forbidden | astray
    hopeless = ~space.possible | problem.abandoned
    return np.asarray((unsound & may_move) | hopeless)


def _usable_tolerance(problem: MapProblem, unit: Floats) -> Floats:
    """At the end of the load's range the tolerance may be used. At a measurand's not, for an ECU would push on."""
    space, columns = problem.space, problem.trimmer.columns
    at_an_end = (unit <= space.lower + AT_THE_END) | (unit >= space.upper - AT_THE_END)
    never_trimmed = space.study.map.placement == "cell" or not columns.size
    spent = at_an_end[:, columns].any(axis=1) | never_trimmed
    return np.where(spent, problem.tuning.spent_tolerance_share, problem.tuning.tolerance_share)


def not_worth_the_way(problem: MapProblem, unit: Floats, left_out: Bools, margins: Margins) -> Bools:
    """Cells far beyond the rest of the map on a slow actuator, and so near a range's end that a visit may well fail."""
    space, tuning = problem.space, problem.tuning
    toured = np.vstack([unit[~left_out], space.safe])
    nearest = np.clip(unit, toured.min(axis=0), toured.max(axis=0))
    far = space.travel_s(unit, nearest) > tuning.far_readings * space.reading_s
    return np.asarray(far & (margins.worst(unit, FIRM) > tuning.breach_allowed / 2))


def second_chance(problem: MapProblem, unit: Floats, left_out: Bools) -> tuple[Floats, Bools]:
    """The settings and the cells left out, after each of those has had a try at its stand-in's setting."""
    borrowed = problem.clipped(unit[problem.space.stand_ins(~left_out)])
    borrowed = problem.trimmed(borrowed, left_out)
    rescued = left_out & ~failing(problem, borrowed, problem.margins(borrowed))
    return np.where(rescued[:, None], borrowed, unit), left_out & ~rescued


def witnesses(problem: MapProblem, cells: Bools, kind: int) -> Floats:
    """For each of ``cells``, a setting near the data that hits its breakpoint and keeps this kind of margin.

    Measured settings are tried, moved onto the breakpoint. Steps are ignored. NaN where there is none.
    """
    space = problem.space
    found = np.full((space.cells, space.dimensions), np.nan)
    for cell in np.flatnonzero(cells & space.possible).tolist():
        unit = _moved_onto_breakpoint(problem, cell)
        margins = Margins.near(problem.models, unit, problem.tuning, offsets={}, setbacks={})
        slack = np.minimum(-margins.worst(unit, kind), 1.0)
        holds = (slack >= 0) & _is_credible(problem, cell, unit)
        if holds.any():
            found[cell] = unit[holds][slack[holds].argmax()]
    return found


def _moved_onto_breakpoint(problem: MapProblem, cell: int) -> Floats:
    box = problem.lower[cell], problem.upper[cell]
    targets = [axis.target[[cell]] for axis in problem.space.axes]
    starts = np.clip(_nearest_in_operation(problem, cell), *box)
    return problem.trimmer.trim(starts, targets, box)


def _is_credible(problem: MapProblem, cell: int, unit: Floats) -> Bools:
    """Which of these settings are allowed, lie near the data, and hit the cell's breakpoint."""
    space, models = problem.space, problem.models
    credible = ~space.study.forbids(space.settings(unit))
    credible &= models.distance_from_data(unit) < WITNESS_DISTANCE
    for axis in space.axes:
        miss = np.abs(models[axis.name](unit) - axis.target[cell])
        credible &= miss < problem.tuning.tolerance_share * axis.tolerance[cell]
    # At the end of the load's range, the model's own error would decide.
    room = np.minimum(unit - problem.lower[cell], problem.upper[cell] - unit)
    credible &= (room[:, problem.trimmer.columns] > LOAD_ROOM).all(axis=1)
    return credible


def _nearest_in_operation(problem: MapProblem, cell: int) -> Floats:
    """The measured settings whose speed and torque lie nearest to the cell's."""
    study, models = problem.space.study, problem.models
    grid = study.grid
    speeds = (models[study.map.speed](models.visited) - grid.speed[cell]) / np.ptp(grid.speed_edges)
    torques = (models[study.map.torque](models.visited) - grid.torque[cell]) / np.ptp(grid.torque_edges)
    nearest_first = np.argsort(np.hypot(speeds, torques), kind="stable")
    return models.visited[nearest_first[:WITNESS_TRIES]]
