"""Keeping cells off the jumps in their cost, such as misfire, which derivatives cannot see."""

import numpy as np

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser.costs import MapCosts, bounded
from kennfeld_plugins.map_optimiser.margins import FIRM
from kennfeld_plugins.map_optimiser.problem import MapProblem

SLOPE_PROBE = 0.004
"""Over this distance the slope of a cell's cost is taken."""
LEAST_MOVE = 1e-4
DISTANCE_COST = 0.1
"""Of two ways out of a jump the shorter wins, by this share of the cost for a whole range."""
WORTH_ESCAPING = 1.5
"""In jumps."""
TINY = 1e-12


class JumpFinder:
    """Probes each cell's cost at fixed prices, near ``unit``."""

    def __init__(self, problem: MapProblem, costs: MapCosts, unit: Floats, prices: Floats) -> None:
        self._problem = problem
        self._tuning = problem.tuning
        self._unit = unit
        self._free = problem.free & ~problem.trimmer.is_trimmed
        values = problem.values(unit)
        stakes = costs.stakes(values, bounded(prices)) + TINY
        error_costs = costs.error_costs(problem.trimmer, unit, bounded(prices))
        self._relative_costs = {name: cost / stakes for name, cost in error_costs.items()}
        self._values = {name: values[name] for name in error_costs}

    def escaped(self, cells: Bools) -> Floats:
        """``unit``, with those of ``cells`` that lie beyond a jump, or on its brink, moved clear of it."""
        tuning, space = self._tuning, self._problem.space
        quick = space.reach(tuning.escape_readings) > np.median(tuning.escape_distances)
        columns = np.flatnonzero(self._free.any(axis=0) & quick)
        if not columns.size or not cells.any():
            return self._unit
        forwards = np.eye(space.dimensions)[columns]
        directions = np.vstack([forwards, -forwards])[:, None]
        escapes = self._escapes(directions)
        moves = np.where(escapes.any(axis=1, keepdims=True), escapes, self._steps_back(directions))
        moved = self._placed(self._unit + moves)
        # A cell is often dear because a range holds it back. That is no jump to escape from.
        margins = self._problem.margins(self._unit)
        as_safe = margins.worst(moved, FIRM) <= np.maximum(margins.worst(self._unit, FIRM), 0)
        as_safe &= margins.beyond_windows(moved) <= margins.beyond_windows(self._unit)
        moving = cells & moves.any(axis=1) & as_safe
        return np.where(moving[:, None], moved, self._unit)

    def would_slip(self, moved: Floats) -> Bools:
        """The cells that these settings would take over a jump, or to its brink."""
        move = (moved - self._unit) * self._free
        length = np.linalg.norm(move, axis=1) + TINY
        distances = np.stack([np.minimum(length, SLOPE_PROBE), length, length + self._tuning.jump_clearance])
        first, *later = self._rise(move * (distances / length)[:, :, None])
        foretold = np.maximum(first, 0) * distances[1:] / distances[0]
        return np.asarray((later - foretold > self._tuning.jump).any(axis=0) & (length > LEAST_MOVE))

    def _steps_back(self, directions: Floats) -> Floats:
        """For each cell on the brink of a jump, the move away from it."""
        tuning = self._tuning
        rises = self._rise(tuning.jump_clearance * directions)
        opposite_rises = np.roll(rises, len(directions) // 2, axis=0)
        on_brink = (rises > tuning.jump) & (rises + opposite_rises > tuning.jump)
        return np.asarray(-tuning.jump_clearance * (on_brink[:, :, None] * directions).sum(axis=0))

    def _escapes(self, directions: Floats) -> Floats:
        """For each cell beyond a jump, the move to its good side."""
        tuning = self._tuning
        moves = np.vstack([distance * directions for distance in tuning.escape_distances])
        # A better place counts only if it is still better one clearance short of it.
        rises = np.maximum(self._rise(moves), self._rise(moves - tuning.jump_clearance * np.sign(moves)))
        best = (rises + DISTANCE_COST * np.abs(moves).sum(axis=2)).argmin(axis=0)
        worthwhile = rises.min(axis=0) < -WORTH_ESCAPING * tuning.jump
        return np.where(worthwhile[:, None], moves[best, 0], 0.0)

    def _placed(self, unit: Floats) -> Floats:
        return self._problem.trimmed(self._problem.clipped(unit))

    def _rise(self, moves: Floats) -> Floats:
        """Of each cell's cost, as a share of it. A miss that cannot be trimmed away counts at the cost of trimming."""
        unit = self._placed(self._unit + moves)
        changes = {name: self._problem.value(name, unit) - before for name, before in self._values.items()}
        return np.sum([cost * changes[name] for name, cost in self._relative_costs.items()], axis=0)
