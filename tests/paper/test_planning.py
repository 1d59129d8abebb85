from types import SimpleNamespace

import attrs
import numpy as np
import pytest

import kennfeld
from kennfeld import BoxGrid, Points, Split
from kennfeld_plugins.strategies.paper.box_graph import BoxGraphPlanner, woven
from kennfeld_plugins.strategies.paper.sweeping import relevant
from kennfeld_plugins.strategies.paper.uniform_grid import snake
from tests.helpers import small_study


def weigh(name, counts, travel_s):
    hooks = kennfeld.load_plugin("edge_weight", {"plugin": name}, where="test")
    edges, volumes = np.array([[0, 1], [1, 2]]), np.array([0.5, 0.25, 0.25])
    return hooks.weigh_edges(edges=edges, volumes=volumes, counts=np.array(counts), travel_s=np.array(travel_s))


def test_the_edge_weights():
    assert weigh("density", [3.0, 6, 0], [9.0, 5]) == pytest.approx([12, 12])
    assert weigh("uniform", [3.0, 6, 0], [9.0, 5]).tolist() == [1, 1]
    assert weigh("travel-time", [3.0, 6, 0], [9.0, 5]).tolist() == [9, 5]


def test_travel_time_breaks_the_ties_between_empty_boxes():
    slow, quick = weigh("density", [0.0, 0, 0], [9.0, 5])
    assert 0 < quick < slow < 1e-3


def test_the_filter_keeps_relevant_variations_and_a_least_frequency():
    values = np.zeros((30, 2))
    values[3:, 1] = 0.5
    values[20:, 0] = 0.04 * np.arange(10)
    assert np.flatnonzero(relevant(values, 0.1, 8)).tolist() == [0, 3, 11, 19, 23, 26, 29]


def test_the_snake_visits_every_node_by_single_steps():
    axes = [np.arange(2.0), np.arange(3.0), np.arange(4.0)]
    walk = np.array([snake(axes, node) for node in range(24)])
    assert len(np.unique(walk, axis=0)) == 24
    assert (np.abs(np.diff(walk, axis=0)).sum(axis=1) == 1).all()
    assert np.count_nonzero(np.diff(walk[:, 2])) == 3


def explore(tmp_path, known, wall):
    """The targets of one long round on a bench that knows some settings already, and refuses any q above a wall."""
    study = kennfeld.load_study(small_study(tmp_path), ["strategy.preset=paper"])
    boxes = BoxGrid(3)
    boxes.split([Split(0, range(3))])
    columns = {name: np.zeros(len(known)) for name in study.channels} | dict(zip(study.actuators, known.T, strict=True))
    state = SimpleNamespace(study=study, domain=study.domain, boxes=boxes, position=study.domain.safe, memory={})
    state.data, state.samples, state.bench_hours = Points(columns), Points.empty(columns), 3.0
    targets = []
    for move in BoxGraphPlanner().plan_route(state, np.random.default_rng(0)):
        targets.append(move.target)
        state.bench_hours += move.seconds / 3600
        if move.target[1] <= wall:
            state.position = move.target
    return np.array(targets)


def test_the_planner_goes_where_the_data_are_sparse(tmp_path):
    known = np.random.default_rng(1).uniform([1000, 5, 0], [1600, 45, 12], (400, 3))
    assert (explore(tmp_path, known, np.inf)[:, 0] > 1600).mean() > 0.9


def test_the_planner_stops_running_into_boxes_beyond_a_limit(tmp_path):
    known = np.random.default_rng(1).uniform([1000, 5, 0], [2200, 25, 12], (400, 3))
    assert (explore(tmp_path, known, 25)[:, 1] > 25).mean() < 0.2


def test_weaving_covers_the_box_and_costs_no_time(tmp_path):
    domain = kennfeld.load_study(small_study(tmp_path), ["strategy.preset=paper"]).domain
    slow, start, end = attrs.evolve(domain, rate=[50, 2, 0.005]), np.array([1500, 20, 1.0]), np.array([1600, 22, 11.0])
    stops = np.array([start, *woven(slow, start, end, domain.lower, domain.upper, np.random.default_rng(0)), end])
    assert slow.travel_s(stops[:-1], stops[1:]).sum() == pytest.approx(2000)
    assert (np.ptp(domain.to_unit(stops), axis=0)[:2] > 0.9).all()
    assert not woven(domain, start, start + 1, domain.lower, domain.upper, np.random.default_rng(0))
