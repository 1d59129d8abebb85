"""Larger problems, and what the solvers do when time or effort runs out."""

import itertools
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np
import pytest

from kennfeld_solvers import search, solver
from kennfeld_solvers.highs import HighsSolver
from kennfeld_solvers.scip import ScipSolver
from tests.solvers.problems import engine_like, pairwise_ilp, random_problem, rank


@pytest.fixture
def no_branching(monkeypatch):
    monkeypatch.setattr(solver, "branch", lambda *_, **__: pytest.fail("the fast start was not enough"))


@pytest.mark.parametrize("twins", [1, 30])
def test_the_fast_start_alone_comes_within_half_a_percent(twins, no_branching):
    problem = engine_like(1, points=6000 if twins == 1 else 60_000, twins=twins)
    answer = HighsSolver(gap=0.005).solve_selection(problem)
    holes, cost = rank(problem, answer.chosen)
    assert (answer.status, holes, problem.violations(answer.chosen)) == ("optimal", 0, [])
    assert 0 <= cost - answer.bound <= 0.005 * cost


def test_cells_of_tiny_weight_get_the_best_point_that_fits():
    problem = engine_like(2)
    chosen = HighsSolver(gap=0.02).solve_selection(problem).chosen
    for cell in np.flatnonzero(problem.hole_usage[:, 0] == 0):
        for cheaper in np.flatnonzero((problem.cell == cell) & (problem.cost < problem.cost[chosen[cell]])):
            assert problem.violations(np.where(np.arange(len(chosen)) == cell, cheaper, chosen))


def test_the_same_problem_gives_the_same_map():
    first, second = (HighsSolver(gap=0, effort=0).solve_selection(engine_like(3)) for _ in range(2))
    assert first.status == "feasible"
    assert (first.chosen.tolist(), first.bound) == (second.chosen.tolist(), second.bound)


def test_limits_that_only_clash_together_are_refuted_without_branching(no_branching):
    problem = engine_like(4)
    either = problem.hole_usage[problem.cell] / 10 * np.c_[problem.settings[:, 0], 1 - problem.settings[:, 0]]
    clashing = attrs.evolve(problem, usage=either, limits=0.049 * problem.hole_usage.sum(axis=0))
    assert HighsSolver().solve_selection(clashing).status == "infeasible"


def test_a_limit_that_only_the_steps_put_out_of_reach_is_refuted_without_branching(no_branching):
    problem = engine_like(5)
    chequered = (problem.cell // 8 + problem.cell) % 2
    usage = np.abs(problem.settings[:, :1] - chequered[:, None])  # Neighbours add up to at least 1 - 0.35.
    problem = attrs.evolve(problem, limit_names=("nox",), usage=usage, hole_usage=np.full((64, 1), 5), limits=[19])
    assert HighsSolver().solve_selection(problem).status == "infeasible"


@pytest.mark.parametrize("kind", [HighsSolver, ScipSolver])
def test_whenever_time_runs_out_the_answer_is_honest(kind, monkeypatch):
    problem = random_problem(10, shape=(3, 4), points=70, actuators=3, fill_first=True)
    best, seen = pairwise_ilp(problem), set()
    for limit in (0.5, 4, 10, 20, 50, 120, 400, 1e6):
        clock = SimpleNamespace(monotonic=itertools.count().__next__)  # A second passes at each look.
        monkeypatch.setattr(solver, "time", clock)
        monkeypatch.setattr(search, "time", clock)
        answer = kind(gap=0, time_limit_s=limit).solve_selection(problem)
        seen.add(answer.status)
        if answer.chosen is not None:
            holes, cost = rank(problem, answer.chosen)
            assert problem.violations(answer.chosen) == []
            assert holes > best[0] or answer.bound <= best[1] + 1e-9
            assert answer.status == "feasible" or (holes, cost) == pytest.approx(best)
    assert seen == {"unknown", "feasible", "optimal"}


def in_new_process(code):
    lines = ["import sys", "from tests.solvers.problems import *", "from kennfeld_solvers import highs, scip", code]
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(lines)], capture_output=True, text=True, cwd=root, check=True
    )
    return done.stdout, done.stderr


def test_pyomo_is_not_imported_where_the_fast_start_is_enough():
    code = "print(highs.HighsSolver(gap=0.02).solve_selection(engine_like(1)).status, 'pyomo' in sys.modules)"
    assert in_new_process(code) == ("optimal False\n", "")


def test_solvers_print_nothing():
    code = """
from kennfeld_solvers import solver
solver.fast_start = lambda search, thorough: None
print("before")
for kind in highs.HighsSolver, scip.ScipSolver:
    print(kind(effort=5).solve_selection(random_problem(10, shape=(3, 4), points=70)).chosen is not None)
"""
    assert in_new_process(code) == ("before\nTrue\nTrue\n", "")


@pytest.mark.skipif(sys.platform == "win32", reason="loads the C library by its POSIX name")
def test_what_c_code_has_buffered_is_discarded_too():
    code = """
import ctypes
from kennfeld_solvers.silence import silence
with silence():
    ctypes.CDLL(None).printf(b"chatter")
    print("warning", file=sys.stderr)
"""
    assert in_new_process(code) == ("", "warning\n")
