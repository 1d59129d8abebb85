"""Improve a map a whole row or column at a time, by dynamic programming."""

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_solvers.choices import Choices
from kennfeld_solvers.stacks import Stacks

WIDTH = 24
"""How many choices of each cell one pass looks at, beside the present one and the hole."""


def descend(choices: Choices, chosen: Ints, value: Floats, candidates: Ints, sweeps: int) -> Ints:
    """A map that keeps every step and has a low sum of ``value``. It knows nothing of the limits.

    Args:
        choices: The problem.
        chosen: Where to start. It may break steps.
        value: For each choice.
        candidates: The choices to try: cell by cell, the promising ones first. Other cells stay as they are.
        sweeps: How often at most to go over all rows and columns.
    """
    cells = np.arange(len(chosen)).reshape(choices.problem.shape)
    passes = []
    for lines, across in ((cells, slice(0, 2)), (cells.T, slice(2, 4))):
        for apart in (lines[::2], lines[1::2]):  # Lines that do not touch can change at once.
            inside = np.zeros(len(chosen), bool)
            inside[apart] = True
            passes += [(apart, across, candidates[inside[choices.cell[candidates]]])] if apart.size else []
    chosen = chosen.copy()
    for sweep in range(sweeps):
        before = chosen.copy()
        for lines, across, pool in passes:
            table = _shortlist(choices, chosen, pool, across, sweep)
            chosen[lines] = _best_paths(choices, table[lines], value)
        if (chosen == before).all():
            break
    return chosen


def _shortlist(choices: Choices, chosen: Ints, pool: Ints, across: slice, sweep: int) -> Ints:
    """Choices that fit the lines on either side, shape (cells, width), the present one first."""
    fitting = choices.fitting(pool, chosen, across)
    stacks = Stacks(choices.cell[fitting])
    width = int(min(WIDTH, stacks.sizes.max(initial=0)))
    present, kept = choices.stacks.starts.copy(), choices.fitting(chosen, chosen, across)
    present[choices.cell[kept]] = kept
    table = np.tile(present[:, None], width + 2)
    # The best points of a sweep are near twins, so half of the list is spread over all the others.
    column, half = np.arange(width), WIDTH // 2
    stride = np.maximum((stacks.sizes[:, None] - half) // half, 1)
    place = np.where(column < half, column, half + (column - half) * stride + sweep % stride)
    cells = choices.cell[fitting[stacks.starts]]
    table[cells, 1:-1] = fitting[stacks.starts[:, None] + np.minimum(place, stacks.sizes[:, None] - 1)]
    table[:, -1] = choices.stacks.starts
    return table


def _best_paths(choices: Choices, table: Ints, value: Floats) -> Ints:
    """The cheapest sequence of fitting choices along each line of ``table``, shape (lines, length, width)."""
    walls = np.where(choices.conflict(table[:, 1:, :, None], table[:, :-1, None, :]), np.inf, 0.0)
    sums = value[table]
    for place in range(1, table.shape[1]):
        sums[:, place] += (walls[:, place - 1] + sums[:, place - 1, None, :]).min(axis=2)
    lines, path = np.arange(len(table)), np.empty(table.shape[:2], np.intp)
    path[:, -1] = sums[:, -1].argmin(axis=1)
    for place in range(table.shape[1] - 2, -1, -1):
        path[:, place] = (sums[:, place] + walls[lines, place, path[:, place + 1]]).argmin(axis=1)
    return np.take_along_axis(table, path[:, :, None], axis=2)[:, :, 0]
