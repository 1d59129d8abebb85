"""The constraints on a move from the present map, linearised. A move is flat: cell by cell, d values each."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.margins import FIRM, LEAST, WIDE, Margins
from kennfeld_plugins.map_optimiser.problem import MapProblem
from kennfeld_plugins.map_optimiser.quadratic_program import ElasticRows
from kennfeld_plugins.map_optimiser.steps import Steps

STEP_SAFETY = 1e-3
"""The share of each step that is left unused, for the solver's inaccuracy."""
TINY = 1e-12


def cell_rows(slopes: Floats, room: Floats, cost: Floats | float) -> ElasticRows:
    """One row for each cell, which holds that cell's values alone. ``slopes`` has shape (c, d)."""
    cells, dimensions = slopes.shape
    starts = np.arange(cells + 1) * dimensions
    matrix = sparse.csr_array((slopes.ravel(), np.arange(slopes.size), starts), shape=(cells, slopes.size))
    return ElasticRows(matrix, room, np.broadcast_to(cost, cells))


def differences(pairs: Ints, shape: tuple[int, ...]) -> sparse.csr_array:
    """The matrix that gives, for each pair and each actuator, the second cell's value less the first's."""
    columns = np.arange(np.prod(shape)).reshape(shape)[pairs].transpose(0, 2, 1).ravel()
    rows = len(columns) // 2
    return sparse.csr_array((np.tile([-1.0, 1.0], rows), columns, 2 * np.arange(rows + 1)), (rows, np.prod(shape)))


def axis_rows(
    problem: MapProblem, values: Mapping[str, Floats], slopes: Mapping[str, Floats], stakes: Floats
) -> list[ElasticRows]:
    """For each measured axis, not above the breakpoint, then not below it."""
    cost = problem.tuning.axis_cost * stakes
    return [
        cell_rows(sign * slopes[axis.name] / axis.span, sign * (axis.target - values[axis.name]) / axis.span, cost)
        for axis in problem.space.axes
        for sign in (1, -1)
    ]


def margin_rows(problem: MapProblem, unit: Floats, margins: Margins, stakes: Floats) -> list[ElasticRows]:
    """For each end of a range, its three margins."""
    tuning, rows = problem.tuning, []
    costs = {LEAST: tuning.firm_cost * stakes, FIRM: stakes, WIDE: np.full(len(unit), tuning.wide_margin_cost)}
    for end, missed_by in zip(problem.models.range_ends, margins.missed_by(unit), strict=True):
        slopes = end.sign * problem.models[end.name].scaled_gradient(unit)
        rows += [cell_rows(slopes, -missed_by[kind], cost) for kind, cost in costs.items()]
    return rows


def window_rows(problem: MapProblem, unit: Floats, margins: Margins, stakes: Floats) -> list[ElasticRows]:
    """For each end of a measurand's window."""
    cost = problem.tuning.window_cost * stakes
    return [
        cell_rows(end.sign * end.channel.scaled_gradient(unit), -end.missed_by(unit), cost) for end in margins.windows
    ]


def forbidden_rows(problem: MapProblem, unit: Floats, stakes: Floats) -> list[ElasticRows]:
    """For each forbidden combination, beyond the nearest face of its box."""
    tuning = problem.tuning
    outside, ways_out = problem.forbidden_faces(unit)
    return [
        cell_rows(-ways_out[:, box], outside[:, box] - tuning.forbidden_clearance, tuning.firm_cost * stakes)
        for box in range(outside.shape[1])
    ]


def region_rows(problem: MapProblem, unit: Floats, stakes: Floats) -> list[ElasticRows]:
    """Within the problem's region, if it has one."""
    if problem.region is None:
        return []
    outside, slopes = problem.region(unit)
    return [cell_rows(slopes, -outside, problem.tuning.region_cost * stakes)]


def step_rows(problem: MapProblem, unit: Floats, steps: Steps, stakes: Floats) -> list[ElasticRows]:
    """For each pair of neighbours and each actuator, the step one way, then the other."""
    matrix = differences(steps.pairs, unit.shape)
    changes = steps.changes(unit)
    cost = np.repeat(problem.tuning.firm_cost * stakes[steps.pairs].max(axis=1), unit.shape[1])
    return [
        ElasticRows(matrix, (steps.most - changes).ravel(), cost),
        ElasticRows(-matrix, (changes - steps.least).ravel(), cost),
    ]


def usable_steps(problem: MapProblem, filled: Bools, slopes: Mapping[str, Floats]) -> Steps:
    """The steps between these cells, less room for trimming on the bench."""
    steps = problem.space.steps.among(filled)
    pairs = steps.pairs
    margin = STEP_SAFETY * steps.half_width * ~problem.space.discrete
    for axis, column in zip(problem.space.axes, problem.trimmer.columns, strict=False):
        slope = np.maximum(np.abs(slopes[axis.name][pairs, column]).mean(axis=1), TINY)
        tolerance = axis.tolerance[pairs[:, 0]] / slope
        wanted = np.minimum(tolerance, problem.tuning.trimming_room * steps.half_width[:, column])
        needed = np.ptp(axis.target[pairs], axis=1) / slope
        spare = np.maximum(steps.most, -steps.least)[:, column] - needed
        margin[:, column] += np.clip(spare / 2, wanted / 4, wanted)
    return steps.narrowed(margin)
