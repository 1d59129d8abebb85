"""The evidence for calling a cell unreachable, and for taking that back."""

import numpy as np

from kennfeld import Bools, State
from kennfeld_plugins.strategies.paper.gap_closing.aim import Target

_MEMORY = "newton.envelope"


def beyond_reach(state: State, cell: int, filled: Bools) -> slice | None:
    """After a search has missed ``cell``: it and the cells past it, if no reading at its speed got as far."""
    study, grid, target = state.study, state.study.grid, Target.of(state.study, cell)
    first, last = cell - cell % grid.shape[1], cell - cell % grid.shape[1] + grid.shape[1]
    speed, torque = state.readings[study.map.speed], state.readings[study.map.torque]
    torque = torque[(speed >= target.low[0] - 1e-9) & (speed <= target.high[0] + 1e-9)]
    if not torque.size or torque.min() <= grid.torque[cell] <= torque.max():
        return None
    above = grid.torque[cell] > torque.max()
    beyond = slice(cell, last) if above else slice(first, cell + 1)
    if filled[beyond].any():
        return None
    reached = f"{'at most' if above else 'at least'} {torque.max() if above else torque.min():.4g}"
    state.note(f"The cell {grid.describe(cell)} is unreachable: a search at this speed read {reached}.")
    return beyond


def still_unreachable(state: State) -> Bools:
    """The marks that stand: none if the ranges have changed, and none at a speed where newer data got past them."""
    study, grid = state.study, state.study.grid
    ranges = [state.domain.lower.tolist(), state.domain.upper.tolist()]
    marked = state.memory.get(_MEMORY)
    if marked is None:
        return state.unreachable.copy()
    if marked["ranges"] != ranges:
        return np.zeros(grid.size, bool)
    newer = state.data.take(state.data.time_s > marked["time_s"])
    cell = grid.locate(newer[study.map.speed], newer[study.map.torque])
    stand = state.unreachable.reshape(grid.shape).copy()
    for entered in np.unique(cell[(cell >= 0) & state.unreachable[cell]]).tolist():
        target, torque = Target.of(study, entered), newer[study.map.torque][cell == entered]
        if ((torque > target.low[1] + target.inset[1] / 2) & (torque < target.high[1] - target.inset[1] / 2)).any():
            stand[entered // grid.shape[1]] = False
    return stand.ravel()


def mark_unreachable(state: State, cells: Bools) -> None:
    """Tell the core, and remember when and within which ranges the cells were missed."""
    state.mark_unreachable(cells)
    ranges = [state.domain.lower.tolist(), state.domain.upper.tolist()]
    state.memory[_MEMORY] = {"ranges": ranges, "time_s": 3600 * state.bench_hours}
