"""The elastic quadratic program against SciPy's SLSQP, and what happens when it is not solved."""

import attrs
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

import kennfeld
from kennfeld_plugins.map_optimiser import quadratic_program
from kennfeld_plugins.map_optimiser.quadratic_program import ElasticRows, QuadraticProgram
from tests.helpers import small_study

VARIABLES = 8


def random_program(seed):
    """Its rows conflict, one variable is fixed, and the last group cannot be broken within the bounds."""
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((VARIABLES, VARIABLES))
    rows = []
    for count, usual_room in (12, 0.1), (16, 0.1), (2, 50.0):
        matrix = sparse.csr_array(rng.standard_normal((count, VARIABLES)))
        rows.append(ElasticRows(matrix, rng.normal(usual_room, 0.3, count), rng.uniform(0.5, 20, count)))
    reach = np.append(0.0, rng.uniform(0.02, 0.5, VARIABLES - 1))
    gradient = rng.standard_normal(VARIABLES)
    return QuadraticProgram(
        hessian=sparse.csr_array(root.T @ root), gradient=gradient, lower=-reach, upper=reach, rows=rows
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_slsqp_also_where_constraints_conflict(seed):
    program = random_program(seed)
    cost = np.concatenate([group.cost for group in program.rows])

    def smooth(x):
        return x @ program.hessian @ x / 2 + program.gradient @ x

    def beyond(x):
        return np.concatenate([group.matrix @ x - group.room for group in program.rows])

    reference = minimize(
        lambda both: smooth(both[:VARIABLES]) + cost @ both[VARIABLES:],
        np.append(np.zeros(VARIABLES), np.ones(len(cost))),
        bounds=[*zip(program.lower, program.upper, strict=True), *[(0, None)] * len(cost)],
        constraints={"type": "ineq", "fun": lambda both: both[VARIABLES:] - beyond(both[:VARIABLES])},
        method="SLSQP",
    )
    x, multipliers, trouble = program.solve()
    broken = beyond(x) > 0.01
    slack = beyond(x) < -0.01
    assert trouble is None
    assert broken.any()
    assert ((program.lower <= x) & (x <= program.upper)).all()
    assert smooth(x) + cost @ np.maximum(beyond(x), 0) == pytest.approx(reference.fun, abs=2e-3)
    assert np.concatenate(multipliers)[broken] == pytest.approx(cost[broken], rel=0.01)
    assert np.concatenate(multipliers)[slack] == pytest.approx(0, abs=0.02)


def test_at_its_cap_it_says_so_and_keeps_within_the_bounds(monkeypatch):
    monkeypatch.setattr(quadratic_program, "MOST_ITERATIONS", 2)
    program = random_program(0)
    solution = program.solve()
    assert solution.trouble == "reached its cap of 2 iterations"
    assert ((program.lower <= solution.x) & (solution.x <= program.upper)).all()


def test_one_that_fails_says_so_and_does_not_move():
    solution = attrs.evolve(random_program(0), gradient=np.full(VARIABLES, np.nan)).solve()
    assert solution.trouble.startswith("failed with the status")
    assert not solution.x.any()


def test_the_run_warns_of_it(tmp_path, monkeypatch):
    monkeypatch.setattr(quadratic_program, "MOST_ITERATIONS", 2)
    monkeypatch.setattr("kennfeld.tasks.run.refresh", lambda folder: None)
    run = kennfeld.run(small_study(tmp_path, strategy={"max_bench_hours": 0.15}), tmp_path / "run")
    assert sum("reached its cap of 2 iterations" in warning for warning in run.result.warnings) == 1
