"""From a continuous map to one on the ECU's resolution."""

import numpy as np

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.costs import with_prices
from kennfeld_plugins.map_optimiser.margins import FIRM, Margins
from kennfeld_plugins.map_optimiser.problem import MapProblem

FINE = 0.003
"""A resolution below this share of the range makes no difference that could be measured."""
PASSES = 6
FREE_TOLERANCE = 0.1
"""The share of the tolerance that a cell may use without a charge."""
LEAST_GAIN = 1e-4
ROUNDING = 1e-9


def on_resolution(problem: MapProblem, unit: Floats, filled: Bools, prices: Floats, margins: Margins) -> Floats:
    """Round, then move values by single ticks: rounding alone may break a limit or cross a margin."""
    space = problem.space
    coarse = np.flatnonzero((space.ticks > FINE) & space.movable & ~space.tabled & ~problem.trimmer.is_trimmed)
    if not coarse.size:
        return unit
    search = _TickSearch(problem, unit, filled, coarse, margins)
    for _ in range(PASSES):
        if not search.improve(prices):
            break
    return search.unit


class _TickSearch:
    """A local search in which each cell may move one coarse actuator by one tick in each pass."""

    def __init__(self, problem: MapProblem, unit: Floats, filled: Bools, coarse: Ints, margins: Margins) -> None:
        space = problem.space
        self._problem = problem
        self._filled = filled
        self._margins = margins
        self._costs = problem.costs(unit, filled)
        self._steps = space.steps.among(filled)
        upwards = np.diag(space.ticks)[coarse]
        self._ticks = np.vstack([upwards, -upwards])
        rounded = unit.copy()
        rounded[:, coarse] = space.snapped(unit)[:, coarse]
        self.unit = problem.trimmed(rounded, filled & problem.free.any(axis=1))

    def improve(self, prices: Floats) -> bool:
        """Make the moves that pay, the best first. Returns whether there were any."""
        problem = self._problem
        ticked = self.unit + self._ticks[:, None]
        allowed = self._filled & (np.abs(problem.clipped(ticked) - ticked) < ROUNDING).all(axis=2)
        trials = problem.trimmed(ticked, self._filled)
        shares = self._shares(self.unit)
        changes = np.array([self._shares(trial) for trial in trials]) - shares
        excess = shares[1:].sum(axis=1) + problem.reserve - self._costs.bounds
        best_first = np.argsort(with_prices(changes, prices)[allowed], kind="stable")
        moved = np.zeros(len(self.unit), bool)
        for tick, cell in np.argwhere(allowed)[best_first]:
            change, setting = changes[tick, :, cell], trials[tick, cell]
            if not moved[cell] and self._pays(change, excess) and self._keeps_steps(cell, setting):
                self.unit[cell] = setting
                excess += change[1:]
                moved[cell] = True
        return bool(moved.any())

    def _pays(self, change: Floats, excess: Floats) -> bool:
        more_excess = (np.maximum(excess + change[1:], 0) - np.maximum(excess, 0)).sum()
        return bool(change[0] + self._problem.tuning.highest_price * more_excess < -LEAST_GAIN)

    def _keeps_steps(self, cell: int, setting: Floats) -> bool:
        """A step that is broken already must not get worse."""
        steps, moved = self._steps.round_cell(cell), self.unit.copy()
        moved[cell] = setting
        return bool((steps.excess(moved) <= np.maximum(steps.excess(self.unit), ROUNDING)).all())

    def _shares(self, unit: Floats) -> Floats:
        """As in `MapCosts`, with a charge in the objective for each fault of a cell."""
        problem = self._problem
        faults = np.maximum(self._margins.missed_by(unit)[:, FIRM], 0).sum(axis=0)
        faults += self._margins.beyond_windows(unit)
        faults += (problem.forbidden_faces(unit)[0] <= 0).sum(axis=1)
        faults += np.maximum(problem.tolerance_used(unit) - FREE_TOLERANCE, 0)
        shares = self._costs.shares(problem.values(unit))
        shares[0] += faults * (1 + np.abs(shares).sum(axis=0))
        return shares
