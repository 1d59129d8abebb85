"""The solvers' suite: small problems, against trying every choice."""

import itertools
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs
import numpy as np

from kennfeld.records.arrays import Ints
from kennfeld.records.selection import Selection, SelectionProblem
from kennfeld.testing.common import Contract


class SolverContract(Contract):
    """For solvers: valid choices, and no false claim of optimality, of a bound or of infeasibility.

    Attributes:
        gap: The relative gap within which the solver may call a choice optimal.
    """

    role = "solver"
    gap: ClassVar[float] = 0.001

    def _check(self, plugin: object, problem: SelectionProblem) -> None:
        answer = self._hooks(plugin).solve_selection(problem=problem)
        assert isinstance(answer, Selection)
        assert (answer.chosen is not None) == (answer.status in ("optimal", "feasible"))
        ranks = [_rank(problem, chosen) for chosen in _choices(problem) if not problem.violations(chosen)]
        if answer.chosen is None:
            assert not ranks, f'"{answer.status}", but this small problem has a valid choice'
            return
        assert not problem.violations(answer.chosen)
        holes, cost = _rank(problem, answer.chosen)
        if answer.bound is not None:
            assert answer.bound <= min(c for h, c in ranks if h <= holes) + 1e-6, "the bound is above a valid choice"
        if answer.status == "optimal":
            fewest, least = min(ranks)
            assert holes == fewest, "called optimal, but fewer holes are possible"
            assert cost <= least + self.gap * abs(least) + 1e-6, "called optimal, but a cheaper choice exists"

    def test_agrees_with_brute_force(self, plugin: object) -> None:
        for seed in range(12):
            self._check(plugin, _problem(seed))

    def test_takes_limits_of_any_scale(self, plugin: object) -> None:
        for problem in map(_problem, range(4)):
            scaled: dict[str, Any] = {name: getattr(problem, name) * [6e11, 4.5e-9] for name in _LIMITED}
            self._check(plugin, attrs.evolve(problem, **scaled))

    def test_knows_an_impossible_limit(self, plugin: object) -> None:
        self._check(plugin, attrs.evolve(_problem(0), limits=[-1.0, 9.0]))

    def test_takes_a_problem_without_points(self, plugin: object) -> None:
        self._check(plugin, attrs.evolve(_problem(0, points=0), limits=[9.0, 9.0]))

    def test_takes_a_problem_without_limits_and_steps(self, plugin: object) -> None:
        self._check(plugin, _problem(0, actuators=0, limits=0))

    def test_gives_the_same_answer_each_time(self, plugin: object) -> None:
        hooks = self._hooks(plugin)
        problem = attrs.evolve(_problem(0, points=60), cost=np.ones(60))  # Every full map ties.
        first, *later = (hooks.solve_selection(problem=problem).chosen for _ in range(3))
        assert all(np.array_equal(first, chosen) for chosen in later)


_LIMITED = ("usage", "hole_usage", "limits")


def _problem(seed: int, points: int = 13, actuators: int = 2, limits: int = 2) -> SelectionProblem:
    """Whole-numbered settings, so that many differences equal the step exactly."""
    rng, fill_first = np.random.default_rng(seed), seed % 2 == 0
    return SelectionProblem(
        shape=(2, 3),
        cell=rng.integers(6, size=points),
        cost=rng.uniform(-1, 2 if fill_first else 0.2, points),
        fill_first=fill_first,
        actuators=("a", "b")[:actuators],
        settings=rng.integers(4, size=(points, actuators)),
        steps=[1, 2][:actuators],
        limit_names=("x", "y")[:limits],
        usage=rng.random((points, limits)),
        hole_usage=np.ones((6, limits)),
        limits=rng.uniform(3.4, 5.0, limits),
    )


def _choices(problem: SelectionProblem) -> Iterator[Ints]:
    stacks = ([-1, *np.flatnonzero(problem.cell == cell)] for cell in range(len(problem.hole_usage)))
    return map(np.array, itertools.product(*stacks))


def _rank(problem: SelectionProblem, chosen: Ints) -> tuple[int, float]:
    return int((chosen < 0).sum()) * problem.fill_first, float(problem.cost[chosen[chosen >= 0]].sum())
