"""Why no map meets the limits, and why cells with points stay empty."""

from collections.abc import Callable

import numpy as np

from kennfeld.records.arrays import Ints
from kennfeld.records.grid import MapGrid
from kennfeld.records.selection import Selection, SelectionProblem

Solver = Callable[[SelectionProblem], Selection]


def explain(problem: SelectionProblem, solver: Solver, grid: MapGrid) -> list[str]:
    """Sentences that say why an infeasible problem is so."""
    least = problem.hole_usage.copy()
    np.minimum.at(least, problem.cell, problem.usage)
    return [
        f"The limit {name} is {limit:.4g}, but the data allow no less than {total:.4g}."
        for name, limit, total in zip(problem.limit_names, problem.limits, least.sum(axis=0), strict=True)
        if total > limit
    ] or ["The limits and steps cannot all be met with these data."]


def explain_holes(problem: SelectionProblem, chosen: Ints, grid: MapGrid) -> list[str]:
    """Sentences on the cells that have points but stay empty."""
    cells = np.intersect1d(problem.cell, np.flatnonzero(chosen < 0))
    return [f"Cell {grid.describe(cell)} has points, but none fits its neighbours." for cell in cells]
