"""A better map on the models, by sequential quadratic programming over all cells at once."""

import attrs
import numpy as np

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser import envelope
from kennfeld_plugins.map_optimiser.draft import Draft
from kennfeld_plugins.map_optimiser.jumps import JumpFinder
from kennfeld_plugins.map_optimiser.problem import MapProblem
from kennfeld_plugins.map_optimiser.rounding import on_resolution
from kennfeld_plugins.map_optimiser.subproblem import Iterate, Multipliers, Subproblem
from kennfeld_plugins.map_optimiser.tables import Tables
from kennfeld_plugins.models.threads import one_thread

FIRST_VERDICT = 2
"""No cell is left out before this iteration, as it may still be on its way."""
TURNED_ROUND = -1e-8
"""A value has turned round if the product of its last two moves is below this."""


def improve(problem: MapProblem, draft: Draft, *, iterations: int, reach: float) -> Draft:
    """A better draft. Each value moves by at most ``reach`` an iteration, and by less after it has turned round.

    Discrete actuators keep their positions.
    """
    with one_thread():
        search = _MapSearch(problem.at_positions(draft.unit), draft, reach)
        for iteration in range(iterations):
            if iteration % problem.tuning.margin_refresh == 0:
                search.refresh_margins()
            search.move()
            if iteration >= min(FIRST_VERDICT, iterations - 1):
                search.sort_out(may_return=iteration < iterations - problem.tuning.settling_iterations)
            if iteration >= FIRST_VERDICT and search.converged:
                break
        return search.draft()


class _MapSearch:
    """The state of one optimisation."""

    def __init__(self, problem: MapProblem, draft: Draft, reach: float) -> None:
        self._problem = problem
        self._start = draft
        self._prices = draft.prices
        self._multipliers: Multipliers | None = None
        left_out = draft.left_out | ~problem.space.possible | problem.abandoned
        unit = problem.trimmed(problem.clipped(draft.unit), ~left_out)
        if left_out.any() and problem.tuning.second_chance:
            unit, left_out = envelope.second_chance(problem, unit, left_out)
        self._costs = problem.costs(unit, ~left_out)
        unit = JumpFinder(problem, self._costs, unit, self._prices).escaped(~left_out)
        self._tables = Tables.of(problem, draft.tables, unit, ~left_out)
        self._unit = self._tables.settled(unit, ~left_out)
        self._left_out = self._left_out_before = left_out
        self._greatest_reach = reach
        self._reach = np.full(unit.shape, reach)
        self._last_move = np.zeros_like(unit)

    @property
    def converged(self) -> bool:
        """Whether the last iteration changed next to nothing."""
        longest = np.abs(self._last_move[~self._left_out]).max(initial=0)
        return bool((self._left_out == self._left_out_before).all() and longest < self._problem.tuning.converged)

    def refresh_margins(self) -> None:
        """Work out the margins at the present map."""
        self._margins = self._problem.margins(self._unit)

    def move(self) -> None:
        """Take one step. A sound cell stays where the step would take it over a jump, or out of the envelope."""
        problem, unit = self._problem, self._unit
        # Trimming has to keep up with whatever else moves.
        self._reach[:, problem.trimmer.columns] = self._reach.max(axis=1, keepdims=True)
        subproblem = Subproblem(self._tables, unit, self._left_out, self._margins, self._start.stiffness)
        iterate = subproblem.solve(self._reach, self._prices, self._multipliers)
        self._prices, self._multipliers = iterate.prices, iterate.multipliers
        moved = problem.trimmed(problem.clipped(unit + iterate.move), ~iterate.stuck)
        harmed = JumpFinder(problem, self._costs, unit, self._prices).would_slip(moved) | self._failing(moved)
        refused = harmed & subproblem.could_stay & ~self._failing(unit)
        self._tables = iterate.tables
        self._unit = self._tables.settled(np.where(refused[:, None], unit, moved), ~self._left_out)
        self._adapt_reach(iterate, refused)

    def sort_out(self, *, may_return: bool) -> None:
        """Leave out the cells that fail, and take back those that no longer do."""
        stay_out = self._not_worth_the_way() | (not may_return)
        self._left_out_before = self._left_out
        self._left_out = self._failing(self._unit) | (self._left_out & stay_out)

    def draft(self) -> Draft:
        """The map as it stands, on the ECU's resolution."""
        problem, left_out = self._problem, self._left_out
        # A cell that only its neighbours keep from its breakpoint is not out of reach.
        fails_alone = self._failing(problem.trimmed(self._unit, left_out)) & self._failing(self._unit)
        out_of_reach = left_out & ((fails_alone & self._left_out_before) | self._not_worth_the_way())
        unit = on_resolution(problem, self._levelled(), ~left_out, self._prices, self._margins)
        tables = self._tables.on_resolution()
        return attrs.evolve(
            self._start,
            unit=tables.settled(unit, ~left_out),
            left_out=left_out,
            out_of_reach=out_of_reach,
            prices=self._prices,
            tables=tables.entries,
        )

    def _adapt_reach(self, iterate: Iterate, refused: Bools) -> None:
        tuning, move = self._problem.tuning, iterate.move
        halved = np.minimum(self._reach, np.abs(self._last_move)) / 2
        grown = np.minimum(self._reach * tuning.reach_growth, self._greatest_reach)
        reach = np.where(move * self._last_move < TURNED_ROUND, halved, grown)
        reach[refused] = np.abs(move[refused]) / 4
        self._reach = np.maximum(reach, tuning.least_reach)
        self._last_move = move

    def _failing(self, unit: Floats) -> Bools:
        return envelope.failing(self._problem, unit, self._margins)

    def _not_worth_the_way(self) -> Bools:
        return envelope.not_worth_the_way(self._problem, self._unit, self._left_out, self._margins)

    def _levelled(self) -> Floats:
        """Where a step is zero, a cell that stays decides the value, or else one that is filled."""
        space, filled = self._problem.space, ~self._left_out
        stays = filled & ~self._problem.free.any(axis=1)
        levelled = space.steps.levelled(self._unit, precedence=filled.astype(float) + stays)
        return np.where(space.pinned, self._unit, levelled)
