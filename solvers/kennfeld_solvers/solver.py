"""What the solvers share: their options, and the order of the stages."""

import abc
import time
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt, optional

from kennfeld import Selection, SelectionProblem, hookimpl
from kennfeld_solvers.branching import Request, branch
from kennfeld_solvers.choices import Choices
from kennfeld_solvers.fast_start import fast_start
from kennfeld_solvers.search import Deadline, Search

SMALL = 1000
"""With no effort allowed, a problem that has no map yet is still branched on if no more choices than this are open."""


@attrs.frozen(kw_only=True, eq=False)
class StagedSolver(abc.ABC):
    """The fast start, then branch and bound on what it leaves open."""

    gap: float = attrs.field(default=0.001, validator=ge(0))
    time_limit_s: float = attrs.field(default=120.0, validator=gt(0))
    effort: int | None = attrs.field(default=None, validator=optional(ge(0)))

    @abc.abstractmethod
    def run_model(self, model: Any, request: Request) -> Any:
        """Solve a Pyomo model in silence, and return Pyomo's results."""

    @hookimpl
    def solve_selection(self, problem: SelectionProblem) -> Selection:
        deadline = Deadline(time.monotonic() + self.time_limit_s)
        if problem.fill_first:
            return self._fill_first(problem, deadline)
        choices = Choices.of(problem)
        if choices is None:
            return Selection(status="infeasible")
        return self._finish(self._start(Search(choices, deadline, gap=self.gap)))

    def _fill_first(self, problem: SelectionProblem, deadline: Deadline) -> Selection:
        """Try to fill every cell that has a point; failing that, find the fewest holes, then the least cost."""
        choices = Choices.of(problem, most_holes=len(problem.hole_usage) - len(np.unique(problem.cell)))
        if choices and (search := self._start(Search(choices, deadline, gap=self.gap))).best is not None:
            return self._finish(search)
        choices = Choices.of(problem, count_holes=True)
        if choices is None:
            return Selection(status="infeasible")
        # Counting holes may take half the time, so that the map's cost is not left to chance.
        counting = self._start(Search(choices, deadline, slack=0.99))
        if counting.best is not None:
            counting.deadline = Deadline(deadline.at - deadline.left_s / 2)
        fullest = self._finish(counting)
        if fullest.chosen is None:
            return Selection(status=fullest.status)
        choices = Choices.of(problem, most_holes=int((fullest.chosen < 0).sum()))
        assert choices is not None  # The map in hand shows that.
        search = Search(choices, deadline, gap=self.gap)
        search.keep(choices.find(fullest.chosen))
        answer = self._finish(self._start(search))
        return answer if fullest.status == "optimal" else attrs.evolve(answer, status="feasible")

    def _start(self, search: Search) -> Search:
        fast_start(search, patience=2 if self.effort == 0 else 4)
        return search

    def _finish(self, search: Search) -> Selection:
        if not search.over and (self.effort != 0 or (search.best is None and search.open_choices().sum() <= SMALL)):
            branch(search, self.run_model, None if self.effort is None else max(self.effort, 1))
        search.tidy()
        if search.best is None:
            return Selection(status="infeasible" if search.infeasible else "unknown")
        choices = search.choices
        chosen = choices.point[search.best]
        cost = float(choices.problem.cost[chosen[chosen >= 0]].sum())
        bound = min(cost, choices.offset + choices.unit * search.bound)
        return Selection(status="optimal" if search.solved else "feasible", chosen=chosen, bound=bound)
