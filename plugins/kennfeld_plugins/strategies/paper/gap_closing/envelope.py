"""The evidence for calling a cell unreachable, and for taking that back."""

import numpy as np

from kennfeld import Bools, Floats, State, Study
from kennfeld_plugins.strategies.paper.common import ROUNDING, SPEED, TORQUE, between, cells_of, clock_s, ranges_of
from kennfeld_plugins.strategies.paper.gap_closing.target import CellTarget

MARKED_KEY = "newton.envelope"
"""In ``state.memory``: when, and within which ranges, cells were last marked."""


def beyond_reach(state: State, cell: int, filled: Bools) -> slice | None:
    """After a search has missed ``cell``: it and the cells past it, if no reading at its speed got as far."""
    grid = state.study.grid
    torques = _torques_read_at_speed_of(state, cell)
    wanted = grid.torque[cell]
    if not torques.size or torques.min() <= wanted <= torques.max():
        return None
    rows = len(grid.torque_points)
    bottom = cell - cell % rows
    if wanted > torques.max():
        beyond = slice(cell, bottom + rows)
        reached = f"at most {torques.max():.4g}"
    else:
        beyond = slice(bottom, cell + 1)
        reached = f"at least {torques.min():.4g}"
    if filled[beyond].any():
        return None
    state.note(f"The cell {grid.describe(cell)} is unreachable: a search at this speed read {reached}.")
    return beyond


def still_unreachable(state: State) -> Bools:
    """The marks that stand: none if the ranges have changed, and none at a speed where newer data got past them."""
    study = state.study
    unreachable = state.unreachable
    marked = state.memory.get(MARKED_KEY)
    if marked is None:
        return unreachable.copy()
    if marked["ranges"] != ranges_of(state.domain):
        return np.zeros_like(unreachable)
    newer = state.data.take(state.data.time_s > marked["time_s"])
    cells = cells_of(study, newer)
    entered = np.unique(cells[cells >= 0])
    standing = unreachable.reshape(study.grid.shape).copy()
    torques = newer[study.map.torque]
    for cell in entered.tolist():
        if unreachable[cell] and _well_inside(study, cell, torques[cells == cell]):
            speed = cell // len(study.grid.torque_points)
            standing[speed] = False
    return standing.ravel()


def mark_unreachable(state: State, cells: Bools) -> None:
    """Tell the core, and remember when and within which ranges the cells were missed."""
    state.mark_unreachable(cells)
    state.memory[MARKED_KEY] = {"ranges": ranges_of(state.domain), "time_s": clock_s(state)}


def _torques_read_at_speed_of(state: State, cell: int) -> Floats:
    study = state.study
    readings = state.readings
    target = CellTarget.of(study, cell)
    slowest = target.low[SPEED] - ROUNDING
    fastest = target.high[SPEED] + ROUNDING
    at_speed = between(readings[study.map.speed], slowest, fastest)
    return readings[study.map.torque][at_speed]


def _well_inside(study: Study, cell: int, torques: Floats) -> bool:
    """Whether one of these torques counts for the cell, and by more than noise."""
    target = CellTarget.of(study, cell)
    clearance = target.inset[TORQUE] / 2
    above_low = torques > target.low[TORQUE] + clearance
    below_high = torques < target.high[TORQUE] - clearance
    return bool((above_low & below_high).any())
