"""The numerical parts of the guided preset, each against something independent."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from kennfeld import Points
from kennfeld_plugins.map_optimiser.quadratic import Program, Rows
from kennfeld_plugins.models.channel import Channel, Scale
from kennfeld_plugins.models.cliff import Cliff
from kennfeld_plugins.models.history import History
from kennfeld_plugins.models.lesson import Lesson
from kennfeld_plugins.models.network import Network


def test_the_networks_derivatives_equal_finite_differences():
    rng = np.random.default_rng(0)
    network = Network((3, 5, 4), rng.standard_normal(len(Network.random((3, 5, 4), rng).weights)))
    point = rng.random(3)
    by_weights = approx_fprime(network.weights, lambda weights: Network(network.sizes, weights)(point))
    assert network.with_slopes(point)[1] == pytest.approx(approx_fprime(point, network), abs=1e-4)
    assert network.jacobian(point[None])[:, 0] == pytest.approx(by_weights, abs=1e-4)


def swept(engine, lag_s, noise, rng):
    """A lesson from 60 random ramps through the unit cube, seen by a first-order sensor."""
    corners, time_s = rng.random((61, 3)), np.arange(1500.0)
    unit = np.column_stack([np.interp(time_s, 25.0 * np.arange(61), column) for column in corners.T])
    shown = engine(unit)
    for row in range(1, len(shown)):
        shown[row] += (shown[row - 1] - shown[row]) * np.exp(-1 / lag_s)
    shown *= 1 + noise * rng.standard_normal(len(shown))
    history = History(Points({"y": shown}), unit, ((0, 1500, 1.0),), np.arange(1500) // 3)
    return Lesson(history=history, values=shown, focus=np.ones(1500), lag_s=None)


@pytest.mark.parametrize("lag_s", [0.7, 6.0])
def test_lag_noise_and_steady_values_are_learnt_from_sweeps_over_a_kink(lag_s):
    def engine(unit):
        return 20 * np.exp(1.5 * unit[:, 0] - unit[:, 1] * unit[:, 2] + np.maximum(unit[:, 1] - 0.5, 0))

    rng = np.random.default_rng(1)
    lesson, probes = swept(engine, lag_s, 0.02, rng), rng.uniform(0.15, 0.85, (200, 3))
    channel = lesson.start(Scale.of(lesson.values, 1.0, 0.3), (3, 10, 6), 1.0, rng)
    channel = Channel.restored(lesson.improve(channel, 10).saved())
    assert channel.lag_s == pytest.approx(lag_s, rel=0.1)
    assert channel.scatter(100.0) == pytest.approx(2.0, rel=0.2)
    assert np.abs(channel(probes) / engine(probes) - 1).mean() < 0.01
    assert channel.doubt(np.full((1, 3), 1.5)) > 3 * np.median(channel.doubt(probes))


def test_a_cliff_is_placed_where_it_is_and_its_level_points_away_from_it():
    def depth(unit):
        return unit[:, 0] + 0.5 * unit[:, 1] ** 2 - 1

    rng = np.random.default_rng(2)
    lesson, probes = swept(lambda unit: 0.1 + 6.0 * (depth(unit) > 0), 1.0, 0.03, rng), rng.uniform(0.1, 0.9, (500, 3))
    channel = Cliff.find(lesson, 1.0, 1.0).learn(None, Network.random((3, 4, 4), rng), 1.0, rng)
    clear = np.abs(depth(probes)) > 0.05
    assert ((channel.levels(probes) > 0) == (depth(probes) > 0))[clear].all()
    assert (channel.level_slopes(probes[depth(probes) > -0.2])[1][:, 0] > 0).all()


def test_a_smooth_channel_is_not_taken_for_a_cliff():
    lesson = swept(lambda unit: 60 + 80 * unit[:, 0], 1.0, 0.01, np.random.default_rng(3))
    assert Cliff.find(lesson, 140.0, 1.0) is None


@pytest.mark.parametrize("seed", range(3))
def test_the_interior_point_method_agrees_with_slsqp_also_where_constraints_conflict(seed):
    rng, pairs = np.random.default_rng(seed), np.array([[0, 1], [2, 3], [0, 2], [1, 3]])
    roots, springs = rng.standard_normal((4, 2, 2)), rng.random((4, 2))
    gradient, local, total = (rng.standard_normal(shape) for shape in [(4, 2), (4, 3, 2), (2, 4, 2)])
    rows = [Rows(rng.normal(0.1, 0.3, s), rng.uniform(0.5, 20, s)) for s in [(4, 3), (2, 4, 2), (2, 4, 2), (2,)]]
    room, cost = (np.concatenate([getattr(group, key).ravel() for group in rows]) for key in ("room", "cost"))

    def beyond(move):
        apart = move[pairs[:, 0]] - move[pairs[:, 1]]
        parts = np.einsum("crd,cd->cr", local, move), apart, -apart, move, -move, np.einsum("lcd,cd->l", total, move)
        return np.concatenate([part.ravel() for part in parts]) - room

    def smooth(move):
        curved = (np.einsum("cij,cj->ci", roots, move) ** 2).sum()
        return (gradient * move).sum() + (curved + (springs * (move[pairs[:, 0]] - move[pairs[:, 1]]) ** 2).sum()) / 2

    reference = minimize(
        lambda x: smooth(x[:8].reshape(4, 2)) + cost @ x[8:],
        np.append(np.zeros(8), np.ones(len(room))),
        bounds=[(None, None)] * 8 + [(0, None)] * len(room),
        constraints={"type": "ineq", "fun": lambda x: x[8:] - beyond(x[:8].reshape(4, 2))},
        method="SLSQP",
    )
    move, _, _ = Program(
        gradient=gradient,
        hessian=roots.mT @ roots,
        pairs=pairs,
        springs=springs,
        local_slopes=local,
        total_slopes=total,
        **dict(zip(["local", "steps", "box", "totals"], rows, strict=True)),
    ).solve()
    assert smooth(move) + cost @ np.maximum(beyond(move), 0) == pytest.approx(reference.fun, abs=2e-3)
