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
    return np.asarray(((beyond_range | forbidden | astray) & may_move) | ~space.possible | problem.abandoned)


def _usable_tolerance(problem: MapProblem, unit: Floats) -> Floats:
    """At the end of the load's range the tolerance may be used. At a measurand's not, for an ECU would push on."""
    space, columns = problem.space, problem.trimmer.columns
    at_an_end = (unit <= space.lower + AT_THE_END) | (unit >= space.upper - AT_THE_END)
    spent = at_an_end[:, columns].any(axis=1) | (space.study.map.placement == "cell") | (not columns.size)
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
    space, models = problem.space, problem.models
    found = np.full((space.cells, space.dimensions), np.nan)
    for cell in np.flatnonzero(cells & space.possible).tolist():
        box = problem.lower[cell], problem.upper[cell]
        targets = [axis.target[[cell]] for axis in space.axes]
        unit = problem.trimmer.trim(np.clip(_nearest_in_operation(problem, cell), *box), targets, box)
        margins = Margins.near(models, unit, problem.tuning, offsets={}, setbacks={})
        slack = np.minimum(-margins.worst(unit, kind), 1.0)
        holds = (slack >= 0) & ~space.study.forbids(space.settings(unit))
        holds &= np.linalg.norm(models.from_data(unit), axis=1) < WITNESS_DISTANCE
        for axis in space.axes:
            channel = models[axis.name]
            holds &= np.abs(channel(unit) - axis.target[cell]) < problem.tuning.tolerance_share * axis.tolerance[cell]
        # At the end of the load's range, the model's own error would decide.
        holds &= ((unit > box[0] + LOAD_ROOM) & (unit < box[1] - LOAD_ROOM))[:, problem.trimmer.columns].all(axis=1)
        if holds.any():
            found[cell] = unit[np.argmax(np.where(holds, slack, -1.0))]
    return found


def _nearest_in_operation(problem: MapProblem, cell: int) -> Floats:
    """The measured settings whose speed and torque lie nearest to the cell's."""
    study, models = problem.space.study, problem.models
    grid = study.grid
    speeds = (models[study.map.speed](models.visited) - grid.speed[cell]) / np.ptp(grid.speed_edges)
    torques = (models[study.map.torque](models.visited) - grid.torque[cell]) / np.ptp(grid.torque_edges)
    return models.visited[np.argsort(np.hypot(speeds, torques), kind="stable")[:WITNESS_TRIES]]
