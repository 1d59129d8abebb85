"""Both solvers against references that share no code with them."""

import attrs
import numpy as np
import pytest

from kennfeld_solvers import formulation, groups, solver
from kennfeld_solvers.highs import HighsSolver
from kennfeld_solvers.scip import ScipSolver
from tests.solvers.problems import brute_force, pairwise_ilp, random_problem, rank

both = pytest.mark.parametrize("kind", [HighsSolver, ScipSolver])


def assert_exact(problem, answer, best):
    if best is None:
        assert (answer.status, answer.chosen) == ("infeasible", None)
        return
    assert answer.status == "optimal"
    assert problem.violations(answer.chosen) == []
    assert rank(problem, answer.chosen) == pytest.approx(best, abs=1e-8)
    assert answer.bound == pytest.approx(best[1], abs=1e-7)


def tiny(seed):
    shape = [(2, 3), (1, 4), (1, 1), (2, 2), (3, 1)][seed % 5]
    return random_problem(seed, shape=shape, points=seed % 14, actuators=seed % 4, limits=seed % 3)


@pytest.fixture(scope="module")
def tiny_cases():
    return [(problem, brute_force(problem)) for problem in map(tiny, range(60))]


@pytest.fixture(scope="module")
def larger_cases():
    problems = [random_problem(seed, shape=(3, 4), points=70, actuators=3) for seed in range(12)]
    return [(problem, pairwise_ilp(problem)) for problem in problems]


@both
def test_equals_brute_force(kind, tiny_cases):
    assert {best is None for _, best in tiny_cases} == {True, False}
    for problem, best in tiny_cases:
        assert_exact(problem, kind(gap=0).solve_selection(problem), best)


@both
def test_equals_the_pairwise_ilp(kind, larger_cases):
    for problem, best in larger_cases:
        assert_exact(problem, kind(gap=0).solve_selection(problem), best)


@both
@pytest.mark.parametrize("support_terms", [0, 10**6], ids=["compact rows", "support rows"])
def test_the_integer_program_is_exact_without_the_fast_start(
    kind, support_terms, tiny_cases, larger_cases, monkeypatch
):
    monkeypatch.setattr(solver, "fast_start", lambda search, thorough: None)
    monkeypatch.setattr(formulation, "SUPPORT_TERMS", support_terms)
    for problem, best in tiny_cases[::2] + larger_cases[:3]:
        assert_exact(problem, kind(gap=0).solve_selection(problem), best)


@pytest.mark.parametrize("singles", [1, 24], ids=["points in boxes", "points alone"])
def test_the_fast_start_never_claims_too_much(singles, tiny_cases, larger_cases, monkeypatch):
    monkeypatch.setattr(solver, "branch", lambda *_, **__: None)
    monkeypatch.setattr(groups, "SINGLES", singles)
    closed = 0
    for problem, best in tiny_cases + larger_cases:
        answer = HighsSolver(gap=0).solve_selection(problem)
        if answer.status in ("optimal", "infeasible"):
            closed += 1
            assert_exact(problem, answer, best)
        elif answer.chosen is not None:
            assert problem.violations(answer.chosen) == []
            assert rank(problem, answer.chosen)[0] > best[0] or answer.bound <= best[1] + 1e-9
    assert closed > len(tiny_cases) / 2


def test_a_gap_is_relative_to_the_cost_and_never_buys_a_hole(larger_cases):
    for problem, best in larger_cases:
        answer = HighsSolver(gap=0.05).solve_selection(problem)
        if best is not None:
            holes, cost = rank(problem, answer.chosen)
            assert (answer.status, holes) == ("optimal", best[0])
            assert answer.bound - 1e-9 <= best[1] <= cost + 1e-9
            assert cost - answer.bound <= 0.05 * abs(cost) + 1e-8


@both
def test_units_do_not_matter(kind, larger_cases):
    scale = np.array([6e11, 4.5e-3])
    for problem, best in larger_cases[:5]:
        scaled = attrs.evolve(
            problem,
            cost=problem.cost * 1e-9,
            settings=problem.settings * 2.0**20,
            steps=problem.steps * 2.0**20,
            usage=problem.usage * scale,
            hole_usage=problem.hole_usage * scale,
            limits=problem.limits * scale,
        )
        chosen = kind(gap=0).solve_selection(scaled).chosen
        assert chosen is None if best is None else rank(problem, chosen) == pytest.approx(best, abs=1e-8)


def two_cells(settings, usage, limit):
    """Each cell has a cheap point and a dear one."""
    return attrs.evolve(
        random_problem(0, shape=(1, 2), points=4, actuators=1, limits=1, fill_first=True, step=1.0),
        cell=[0, 0, 1, 1],
        cost=[1, 2, 1, 3],
        settings=np.c_[settings],
        usage=np.c_[usage],
        hole_usage=[[9], [9]],
        limits=[limit],
    )


@both
@pytest.mark.parametrize("fast", [True, False], ids=["fast start", "integer program"])
@pytest.mark.parametrize(("beyond", "chosen"), [(0, [0, 2]), (3e-9, [1, 2])])
def test_equality_is_allowed_and_a_hair_more_is_not(kind, fast, beyond, chosen, monkeypatch):
    if not fast:
        monkeypatch.setattr(solver, "fast_start", lambda search, thorough: None)
        monkeypatch.setattr(formulation, "SUPPORT_TERMS", 0)
    at_step = two_cells([0, 0.5, 1 + beyond, 9], [0, 0, 0, 0], 1)
    at_limit = two_cells([0, 0, 0, 0], [0.5 + beyond, 0, 0.5, 0], 1)
    for problem in (at_step, at_limit):
        assert kind(gap=0).solve_selection(problem).chosen.tolist() == chosen
