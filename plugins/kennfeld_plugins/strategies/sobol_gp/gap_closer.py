"""Trim each cell of a proposed map to its torque on the bench, and probe the ends of the envelope."""

import attrs
import numpy as np
from attrs.validators import ge
from numpy.random import Generator

from kennfeld import Bench, Bools, EngineMap, Origin, Points, State, Study, hookimpl
from kennfeld_plugins.strategies.sobol_gp.cell_filler import CellFiller
from kennfeld_plugins.strategies.sobol_gp.memory import REACHED

MISSES = "trim.misses"
"""The key of how often each cell has been tried in vain."""
PATIENCE = 3
"""Attempts at a cell that the models can reach and the bench cannot."""


@attrs.frozen(kw_only=True, eq=False)
class TrimGapCloser:
    """Visit the map's unread cells, and correct the load actuator until the torque is within its tolerance.

    The model of the torque gives the first guess and the slope. An empty cell at the top or bottom of its speed is
    tried too, and is unreachable if neither the models nor the bench get there.

    Attributes:
        tries: The most readings for one cell.
    """

    tries: int = attrs.field(default=5, validator=ge(1))

    @hookimpl
    def check_study(self, study: Study) -> list[str]:
        if study.map.torque in study.measurands and not study.map.load:
            return ["map.load: missing. The trim gap closer needs the actuator that sets the torque."]
        return []

    @hookimpl
    def uses_roles(self) -> list[str]:
        return ["model"]

    @hookimpl
    def close_gaps(self, state: State, bench: Bench, rng: Generator) -> EngineMap:
        study, closed = state.study, _plan(state)
        if not closed.filled.any():
            return closed
        filler = CellFiller(state, bench, self.tries, rng)
        settings = closed.points.matrix(study.actuators)
        unread = closed.filled & (closed.points.origin != Origin.STEADY)
        stops = np.flatnonzero(unread | _beside_an_empty_cell(closed))
        for cell in stops[study.domain.tour(state.position, settings[stops])].tolist():
            if unread[cell]:
                closed = filler.fill(closed, cell, settings[cell])
            closed = filler.extend(closed, cell)  # Now, while the slow actuators are near.
        misses = state.memory[MISSES] = state.memory.get(MISSES, 0.0) + filler.missed.astype(float)
        given_up = misses >= np.where(state.memory.get(REACHED, True), PATIENCE, 1)
        state.mark_unreachable(_beyond(closed, given_up | state.unreachable))
        return attrs.evolve(closed, unreachable=state.unreachable)


def _beside_an_empty_cell(engine_map: EngineMap) -> Bools:
    """The filled cells with an empty one above or below."""
    empty = np.pad(engine_map.empty.reshape(engine_map.grid.shape), ((0, 0), (1, 1)))
    return np.asarray(engine_map.filled & (empty[:, 2:] | empty[:, :-2]).ravel())


def _plan(state: State) -> EngineMap:
    """The map to set out with."""
    if state.feasible:
        return (state.solve(_worth_choosing(state)) if state.verdict else None) or state.map
    # The penalties of empty cells may be all that breaks the limits. Plan as if those at the ends were unreachable.
    shown = state.unreachable
    state.mark_unreachable(_beyond(state.map, state.map.empty | shown))
    plan = state.solve(_worth_choosing(state)) or state.map
    state.mark_unreachable(shown)
    return attrs.evolve(plan, unreachable=shown)


def _worth_choosing(state: State) -> Points:
    """The proposals, and each cell's last reading. An earlier try would have to be confirmed all over again."""
    readings, axes = state.readings, state.study.map
    cells = state.study.grid.locate(readings[axes.speed], readings[axes.torque])
    _, from_the_end = np.unique(cells[::-1], return_index=True)
    return Points.concat([state.reduced, readings.take(len(cells) - 1 - from_the_end)])


def _beyond(engine_map: EngineMap, failed: Bools) -> Bools:
    """The failed cells above or below all filled ones of their speed, and those farther out."""
    filled, failed = engine_map.filled.reshape(engine_map.grid.shape), failed.reshape(engine_map.grid.shape)
    below = _above(filled[:, ::-1], failed[:, ::-1])[:, ::-1]
    return np.asarray((_above(filled, failed) | below).ravel())


def _above(filled: Bools, failed: Bools) -> Bools:
    filled_below = np.logical_or.accumulate(filled, axis=1)
    filled_above = np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    return np.logical_or.accumulate(failed & filled_below & ~filled_above, axis=1)
