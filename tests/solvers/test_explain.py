"""Every figure in an explanation is checked by trying all maps."""

import re

import attrs
import numpy as np
import pytest

from kennfeld import MapGrid, SelectionProblem
from kennfeld.selection import explain as module
from kennfeld.selection.explain import explain, explain_holes
from kennfeld_solvers.highs import HighsSolver
from tests.solvers.problems import brute_force, every_map, random_problem

solve = HighsSolver().solve_selection
NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"


def grid_of(problem):
    speeds, torques = (np.arange(size + 1.0) for size in problem.shape)
    return MapGrid(
        speed_points=1000 * speeds[1:], torque_points=10 * torques[1:], speed_edges=speeds, torque_edges=torques
    )


def pair(usage, limits, *, cell=(0, 0, 1, 1), step=10):
    """Two cells whose points have a timing of 0 or 3."""
    return SelectionProblem(
        shape=(1, 2),
        cell=cell,
        cost=np.ones(4),
        fill_first=True,
        actuators=("boost", "timing"),
        settings=[[0, 0], [0, 3], [0, 0], [0, 3]],
        steps=[1, step],
        limit_names=("nox", "soot")[: len(limits)],
        usage=np.reshape(usage, (4, -1)),
        hole_usage=np.full((2, len(limits)), 100),
        limits=limits,
    )


def text_of(problem, solver=solve):
    assert brute_force(problem) is None
    return " ".join(explain(problem, solver, grid_of(problem), {"nox": "mg/km"}))


def test_names_the_limit_its_least_total_and_the_cells():
    text = text_of(pair([[4, 1], [5, 1], [8, 1], [9, 1]], [10, 5]))
    assert "The limit nox of 10 mg/km cannot be met: the least total that the data allow is 12 mg/km." in text
    assert "cleanest: (1000, 20) 8, (1000, 10) 4." in text
    assert "raise nox to 12 mg/km (+20%)" in text
    assert "soot" not in text and "step" not in text


def test_large_figures_are_written_out():
    assert "raise nox to 120 mg/km (+1900%)" in text_of(pair([40, 50, 80, 90], [6]))


def test_names_the_step_in_the_way():
    text = text_of(pair([1, 5, 6, 1], [3], step=2))
    assert "is 6 mg/km (2 without the steps)" in text
    assert "(1000, 10) by timing" in text
    assert "allow a step of 3 for timing (now 2)." in text
    assert "boost" not in text


def test_says_when_limits_only_clash_together():
    text = text_of(pair([[1, 5], [5, 1], [1, 5], [5, 1]], [5, 4]))
    assert "Each limit can be met, but not all together: look at nox and soot." in text
    assert "raise nox to 10 mg/km" in text and "raise soot to 10" in text


def test_says_where_data_are_missing():
    assert "add 100 mg/km to nox. Measure there: (1000, 20)" in text_of(pair([1, 2, 3, 4], [9], cell=[0] * 4))


def test_says_when_it_gives_up(monkeypatch):
    monkeypatch.setattr(module, "PATIENCE_S", -1)
    text = text_of(pair([4, 5, 8, 9], [10]), lambda problem: pytest.fail("asked the solver"))
    assert "is at least 12 mg/km" in text and "cut short" in text


@pytest.mark.parametrize("seed", range(15))
def test_least_totals_are_true_and_relaxations_are_enough_and_no_more(seed):
    problem = random_problem(seed, points=seed % 5 and 16)
    totals = np.array([problem.totals(chosen) for chosen in every_map(problem)])
    least = totals.min(axis=0)
    problem = attrs.evolve(problem, limits=least + np.abs(least) * [[-0.05, 1], [0.01, -0.3], [-0.2, -0.2]][seed % 3])
    calls = []
    sentences = explain(problem, lambda asked: calls.append(1) or solve(asked), grid_of(problem))
    assert len(calls) <= 30
    stated = re.findall(rf"limit e(\d) .*? allow is {NUMBER}", "\n".join(sentences))
    assert [int(i) for i, _ in stated] == np.flatnonzero(least > problem.limits).tolist()
    assert all(float(total) == pytest.approx(least[int(i)], rel=0.003) for i, total in stated)
    remedies = [sentence.split(" To fill")[0] for sentence in sentences if "would do to" in sentence]
    assert remedies
    for remedy in remedies:
        assert brute_force(relaxed(problem, remedy, 0)) is not None
        assert brute_force(relaxed(problem, remedy, 0.02)) is None


def relaxed(problem, remedy, stint):
    limits, steps = problem.limits.copy(), problem.steps.copy()
    for index, value in re.findall(rf"e(\d) to {NUMBER}", remedy):
        limits[int(index)] = (new := float(value)) - stint * abs(new)
    for value, index in re.findall(rf"step of {NUMBER} for a(\d)", remedy):
        steps[int(index)] = float(value) * (1 - stint) + 1e-12
    return attrs.evolve(problem, limits=limits, steps=steps)


def test_a_hole_is_blamed_on_the_step_or_the_limit_that_causes_it():
    apart = attrs.evolve(pair([1] * 4, [500], step=2), settings=[[0, 0], [0, 0], [0, 7], [0, 3]])
    assert explain_holes(apart, np.array([0, -1]), grid_of(apart)) == [
        "Cell (1000, 20) has points, but none fits its neighbours: the nearest needs a step of 3 for timing (now 2)."
    ]
    dirty = pair([1, 1, 300, 300], [200])
    assert "would break the limit nox" in explain_holes(dirty, np.array([0, -1]), grid_of(dirty))[0]
    assert explain_holes(apart, np.array([0, 3]), grid_of(apart)) == []
