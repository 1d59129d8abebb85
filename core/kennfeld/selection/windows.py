"""Whether points and maps keep the channels' ``min`` and ``max``."""

from collections.abc import Iterator

import numpy as np

from kennfeld.records.arrays import Bools, Floats, Ints
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin, Points
from kennfeld.selection.goal import Goal
from kennfeld.selection.phrases import LISTED, count_cells, largest_first, rough_amount
from kennfeld.selection.placement import place
from kennfeld.study.schema import Study

SWEEP_CLEARANCE = 0.02
"""A sweep's sample should keep this share of its channel's spread clear of a window's ends.

Least fuel draws the solver to an end, and the confirming reading would often fall beyond it.
"""


def keep_windows(goal: Goal, points: Points, cell: Ints) -> Bools:
    """Which points may stand for their cells. Those near an end are kept only in a cell that has no others."""
    study = goal.study
    inside = np.ones(len(points), bool)
    clear = np.ones(len(points), bool)
    is_sample = goal.on_bench & (points.origin == Origin.MEASURED)
    for name in study.windows:
        excess = _excess(study, name, points, cell)
        inside &= excess <= 0
        if name in study.measurands and len(points):
            clearance = SWEEP_CLEARANCE * np.ptp(points[name])
            clear &= ~is_sample | (excess <= -clearance)
    has_clear_point = np.isin(cell, cell[inside & clear])
    return inside & (clear | ~has_clear_point)


def window_faults(goal: Goal, engine_map: EngineMap, candidates: Points | None) -> Iterator[str]:
    """The cells that miss a window, and by how much; for an empty one, by how much its best candidate does."""
    study = goal.study
    for name in study.windows:
        excess = _excess(study, name, engine_map.points, np.arange(study.grid.size))
        uncertainty = study.uncertainty(engine_map.points, name)
        counted = ", uncertainty included" if uncertainty.any() else ""
        yield from _listed(study, name, excess, f"Outside the window of {name}{counted}")
        if candidates is not None and engine_map.empty.any():
            least = _least_excess(goal, name, candidates)
            least[~engine_map.empty] = np.nan
            yield from _listed(study, name, least, f"Empty, as even the best point is outside the window of {name}")


def _excess(study: Study, name: str, points: Points, cell: Ints) -> Floats:
    uncertainty = study.uncertainty(points, name)
    return study.windows[name].excess(points[name], uncertainty, cell)


def _least_excess(goal: Goal, name: str, candidates: Points) -> Floats:
    """For each cell; NaN without a candidate."""
    study = goal.study
    cell = place(goal, candidates)
    usable = (cell >= 0) & study.admissible(candidates)
    cell = cell[usable]
    excess = _excess(study, name, candidates.take(usable), cell)
    least = np.full(study.grid.size, np.nan)
    np.fmin.at(least, cell, excess)
    return least


def _listed(study: Study, name: str, excess: Floats, what: str) -> Iterator[str]:
    cells = largest_first(excess)
    unit = study.channels[name].unit
    misses = []
    for cell in cells[:LISTED]:
        amount = rough_amount(excess[cell], unit)
        misses.append(f"{amount} at {study.grid.describe(cell)}")
    if cells:
        more = " and more" if len(cells) > LISTED else ""
        yield f"{what}: {count_cells(len(cells))}, by {', '.join(misses)}{more}."
