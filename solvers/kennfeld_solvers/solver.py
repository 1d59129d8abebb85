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

OPEN_PER_S = 300
"""With more open choices than this for each second of the time limit, a solver would not finish its first LP."""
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
        bare = len(problem.hole_usage) - len(np.unique(problem.cell))
        choices = Choices.of(problem, most_holes=bare)
        full = None if choices is None else self._start(Search(choices, deadline, gap=self.gap))
        if full and full.best is not None:
            return self._finish(full)
        fullest = self._fewest_holes(problem, deadline, at_least=bare + (full is None or full.infeasible))
        if fullest.chosen is None:
            return Selection(status=fullest.status)
        choices = Choices.of(problem, most_holes=int((fullest.chosen < 0).sum()))
        assert choices is not None  # The map in hand shows that.
        search = Search(choices, deadline, gap=self.gap)
        search.keep(choices.find(fullest.chosen))
        answer = self._finish(self._start(search))
        return answer if fullest.status == "optimal" else attrs.evolve(answer, status="feasible")

    def _fewest_holes(self, problem: SelectionProblem, deadline: Deadline, at_least: int) -> Selection:
        choices = Choices.of(problem, count_holes=True)
        if choices is None:
            return Selection(status="infeasible")
        search = Search(choices, deadline, slack=0.99)
        search.prove((at_least - choices.offset) / choices.unit)
        if self._start(search).best is not None:  # Half of the time is kept for the cost.
            search.deadline = Deadline(deadline.at - deadline.left_s / 2)
        return self._finish(search)

    def _start(self, search: Search) -> Search:
        fast_start(search, thorough=self.effort != 0)
        return search

    def _finish(self, search: Search) -> Selection:
        if not search.over:
            if self.effort != 0:
                branch(search, self.run_model, nodes=self.effort, most_open=SMALL + OPEN_PER_S * self.time_limit_s)
            elif search.best is None:
                branch(search, self.run_model, nodes=1, most_open=SMALL)
        search.tidy()
        if search.best is None:
            return Selection(status="infeasible" if search.infeasible else "unknown")
        choices = search.choices
        chosen = choices.point[search.best]
        cost = float(choices.problem.cost[chosen[chosen >= 0]].sum())
        bound = min(cost, choices.offset + choices.unit * search.bound)
        return Selection(status="optimal" if search.solved else "feasible", chosen=chosen, bound=bound)
