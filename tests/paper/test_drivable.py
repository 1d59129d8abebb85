import numpy as np
import pytest

from kennfeld import Domain, MapGrid
from kennfeld_plugins.strategies.paper.gap_closing.drivable import Drivability

STEPS = np.array([0.2, np.inf])


def drivability(shape, resolution=0.0):
    speed, torque = np.arange(shape[0] + 1), np.arange(shape[1] + 1)
    grid = MapGrid(speed_points=speed[1:], torque_points=torque[1:], speed_edges=speed, torque_edges=torque)
    ones = np.ones(2)
    domain = Domain(
        names=("a", "b"), lower=0 * ones, upper=ones, rate=ones, step=STEPS, safe=ones, resolution=resolution * ones
    )
    return Drivability(domain, grid.neighbours), grid.neighbours


@pytest.mark.parametrize("seed", range(8))
def test_after_a_release_any_choice_within_the_windows_completes_the_map(seed):
    rng, (steps, pairs), absent = np.random.default_rng(seed), drivability((5, 4)), np.zeros(20, bool)
    plan = np.where(rng.random((20, 1)) < 0.5, rng.random((20, 2)), np.nan)
    plan[steps.release(plan, absent, rng.random(20))] = np.nan
    for cell in rng.permutation(np.flatnonzero(np.isnan(plan[:, 0]))):
        lower, upper = steps.window(plan, absent, cell)
        plan[cell] = np.where(rng.random(2) < 0.5, np.maximum(lower, 0), np.minimum(upper, 1))
    assert (np.abs(plan[pairs[:, 0]] - plan[pairs[:, 1]]) <= STEPS + 1e-12).all()


def test_of_two_cells_more_than_two_steps_apart_the_less_used_gives_way():
    (steps, _), worth = drivability((1, 3)), np.array([2.0, 0.0, 1.0])
    plan = np.array([[0.0, 0.0], [np.nan, np.nan], [0.41, 1.0]])
    assert steps.release(plan, np.zeros(3, bool), worth).tolist() == [False, False, True]
    assert not steps.release(plan, np.array([False, True, False]), worth).any()
    plan[2, 0] = 0.4
    assert not steps.release(plan, np.zeros(3, bool), worth).any()


def test_a_window_ends_on_the_ecus_resolution():
    steps, _ = drivability((1, 2), resolution=0.125)
    lower, upper = steps.window(np.array([[0.5, 0.5], [np.nan, np.nan]]), np.zeros(2, bool), 1)
    assert (lower[0], upper[0]) == (0.375, 0.625)
