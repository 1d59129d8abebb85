"""What the solvers share: their options, and the order of the stages."""

import abc
import time
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt, optional

from kennfeld import Selection, SelectionProblem, hookimpl
from kennfeld_solvers.branching import BranchingRequest, branch
from kennfeld_solvers.choices import HOLE, Choices
from kennfeld_solvers.fast_start import fast_start
from kennfeld_solvers.repair import improve_unlimited_cells
from kennfeld_solvers.search import Deadline, SelectionSearch

OPEN_PER_S = 300
"""With more open choices than this for each second of the time limit, a solver would not finish its first LP."""
SMALL = 1000
"""With no effort allowed, a problem that has no map yet is still branched on if no more choices than this are open."""
HOLE_COUNT_GAP = 0.99
"""Holes come in whole numbers, so a gap of less than one proves that there are no fewer."""


@attrs.frozen(kw_only=True, eq=False)
class StagedSolver(abc.ABC):
    """The fast start, then branch and bound on what it leaves open."""

    gap: float = attrs.field(default=0.001, validator=ge(0))
    time_limit_s: float = attrs.field(default=120.0, validator=gt(0))
    effort: int | None = attrs.field(default=None, validator=optional(ge(0)))

    @abc.abstractmethod
    def run_model(self, model: Any, request: BranchingRequest) -> Any:
        """Solve a Pyomo model in silence, and return Pyomo's results."""

    @hookimpl
    def solve_selection(self, problem: SelectionProblem) -> Selection:
        deadline = Deadline(time.monotonic() + self.time_limit_s)
        if problem.fill_first:
            return self._fill_first(problem, deadline)
        choices = Choices.of(problem)
        if choices is None:
            return Selection(status="infeasible")
        search = SelectionSearch(choices, deadline, gap=self.gap)
        self._start(search)
        return self._finish(search)

    def _fill_first(self, problem: SelectionProblem, deadline: Deadline) -> Selection:
        """Try to fill every cell that has a point; failing that, find the fewest holes, then the least cost."""
        without_points = len(problem.hole_usage) - len(np.unique(problem.cell))
        choices = Choices.of(problem, most_holes=without_points)
        needs_more_holes = True
        if choices is not None:
            search = SelectionSearch(choices, deadline, gap=self.gap)
            self._start(search)
            if search.best is not None:
                return self._finish(search)
            needs_more_holes = search.infeasible
        at_least = without_points + 1 if needs_more_holes else without_points
        fullest = self._fewest_holes(problem, deadline, at_least)
        return self._cheapest_as_full(problem, deadline, fullest)

    def _fewest_holes(self, problem: SelectionProblem, deadline: Deadline, at_least: int) -> Selection:
        choices = Choices.of(problem, count_holes=True)
        if choices is None:
            return Selection(status="infeasible")
        search = SelectionSearch(choices, deadline, absolute_gap=HOLE_COUNT_GAP)
        search.prove((at_least - choices.offset) / choices.unit)
        self._start(search)
        if search.best is not None:  # Half of the time is kept for the cost.
            search.deadline = Deadline(deadline.at - deadline.left_s / 2)
        return self._finish(search)

    def _cheapest_as_full(self, problem: SelectionProblem, deadline: Deadline, fullest: Selection) -> Selection:
        """The least cost among the maps that have no more holes than ``fullest``."""
        if fullest.chosen is None:
            return Selection(status=fullest.status)
        holes = int(np.count_nonzero(fullest.chosen == HOLE))
        choices = Choices.of(problem, most_holes=holes)
        assert choices is not None  # The map in hand shows that.
        search = SelectionSearch(choices, deadline, gap=self.gap)
        search.offer(choices.find(fullest.chosen))
        self._start(search)
        answer = self._finish(search)
        if fullest.status == "optimal":
            return answer
        return attrs.evolve(answer, status="feasible")

    def _start(self, search: SelectionSearch) -> None:
        fast_start(search, thorough=self.effort != 0)

    def _finish(self, search: SelectionSearch) -> Selection:
        if not search.over:
            self._branch(search)
        improve_unlimited_cells(search)
        return _answer(search)

    def _branch(self, search: SelectionSearch) -> None:
        if self.effort != 0:
            most_open = SMALL + OPEN_PER_S * self.time_limit_s
            branch(search, self.run_model, nodes=self.effort, most_open=most_open)
        elif search.best is None:
            branch(search, self.run_model, nodes=1, most_open=SMALL)


def _answer(search: SelectionSearch) -> Selection:
    """The best map and the bound, in the problem's own terms."""
    if search.best is None:
        return Selection(status="infeasible" if search.infeasible else "unknown")
    choices = search.choices
    chosen = choices.point[search.best]
    points = chosen[chosen != HOLE]
    cost = float(choices.problem.cost[points].sum())
    bound = choices.offset + choices.unit * search.bound
    return Selection(
        status="optimal" if search.solved else "feasible",
        chosen=chosen,
        bound=min(cost, bound),
    )
