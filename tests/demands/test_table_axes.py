"""Tables on axes of their own: what an ECU reads from them, and how they are found from the cells."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import lsq_linear

from kennfeld import TableAxes

SPEEDS = np.array([800.0, 1500, 2000, 3200, 4000])
POINTS = np.array([5.0, 15, 22, 50])


def scattered(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(500, 4300, count), rng.uniform(0, 55, count), rng.uniform(0, 100, (5, 4))


def test_weights_are_bilinear_and_the_edges_hold():
    speed, over, table = scattered(50)
    inside = np.column_stack([speed.clip(800, 4000), over.clip(5, 50)])
    expected = RegularGridInterpolator((SPEEDS, POINTS), table)(inside)
    axes = TableAxes(SPEEDS, "quantity", POINTS)
    assert axes.weights(speed, over) @ table.ravel() == pytest.approx(expected)
    assert axes.interpolate(table, speed, over) == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 9, 25, 200])
def test_values_that_some_table_gives_are_reproduced_within_the_range(count):
    speed, over, table = scattered(count)
    axes = TableAxes(SPEEDS, "quantity", POINTS, range=(30, 70))
    values = axes.interpolate(table.clip(30, 70), speed, over)
    found = axes.fitted(speed, over, values)
    assert axes.interpolate(found, speed, over) == pytest.approx(values, abs=1e-3)
    assert found.min() >= 30 and found.max() <= 70


def test_values_that_no_table_gives_are_met_as_well_as_by_scipys_bounded_least_squares():
    speed, over, _ = scattered(60)
    values = np.random.default_rng(1).uniform(0, 100, 60)
    axes = TableAxes(SPEEDS, "quantity", POINTS, range=(25, 75))
    weights = axes.weights(speed, over)
    least = np.linalg.norm(lsq_linear(weights, values, (25, 75), method="bvls").fun)
    assert least * 0.999 <= np.linalg.norm(weights @ axes.fitted(speed, over, values).ravel() - values) <= least * 1.05


def test_a_finer_table_continues_the_trend_between_the_values_but_does_not_overshoot_them():
    axes = TableAxes([1000, 2000], "torque", [10, 20, 40, 50, 90])
    table = axes.fitted([1000, 1000, 2000, 2000], [10, 50, 10, 50], [1, 5, 2, 6])
    assert table == pytest.approx(np.array([[1, 2, 4, 5, 6], [2, 3, 5, 6, 6]]), abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_rounded_values_are_met_within_a_tick_by_a_table_on_the_resolution(seed):
    speed, over, table = scattered(30 + 10 * seed, seed)
    axes = TableAxes(SPEEDS, "quantity", POINTS, range=(0, 100), resolution=0.5)
    values = np.round(2 * axes.interpolate(np.round(2 * table) / 2, speed, over)) / 2
    found = axes.fitted(speed, over, values)
    assert (found % 0.5 == 0).all()
    assert axes.interpolate(found, speed, over) == pytest.approx(values, abs=0.5)


def test_a_discrete_table_takes_the_majority_and_is_never_interpolated():
    axes = TableAxes([1000, 2000], "torque", [10, 20, 30], discrete=True)
    table = axes.fitted([900, 1000, 1100, 1000, 2000], [10, 11, 12, 19, 30], [2, 0, 2, 5, 0])
    assert table.tolist() == [[2, 5, 5], [0, 0, 0]]
    assert axes.interpolate(table, [1400, 1400, 1600], [14, 16, 16]).tolist() == [2, 5, 0]


def test_tables_with_many_entries_at_the_ends_of_the_range_are_found_again():
    rng = np.random.default_rng(0)
    for _ in range(40):
        speeds, points = (np.sort(rng.random(count)) for count in rng.integers(2, 9, 2))
        axes = TableAxes(speeds, "quantity", points, range=(0, 100))
        speed, over = rng.random((2, rng.integers(3, 120)))
        values = axes.interpolate(rng.uniform(-50, 150, axes.shape).clip(0, 100), speed, over)
        assert axes.interpolate(axes.fitted(speed, over, values), speed, over) == pytest.approx(values, abs=0.05)
