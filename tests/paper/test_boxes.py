import itertools

import networkx
import numpy as np
import pytest

from kennfeld import BoxGrid, Domain, Split
from kennfeld_plugins.strategies.paper.routing import BoxGraph


def random_grid(seed, dimensions, splits=40):
    rng, grid = np.random.default_rng(seed), BoxGrid(dimensions, max_boxes=400, max_depth=4)
    for _ in range(splits):
        axes = rng.permutation(dimensions)[: rng.integers(1, dimensions + 1)]
        grid.split([Split(int(rng.integers(len(grid))), axes.tolist())])
        if rng.random() < 0.2:  # What is cached must not outlive a split.
            grid.edges(), grid.locate(np.zeros((1, dimensions)))
    return grid


def sharing_a_face(lower, upper):
    overlap = np.minimum(upper[:, None], upper) - np.maximum(lower[:, None], lower)
    return np.argwhere(np.triu(((overlap == 0).sum(axis=2) == 1) & (overlap >= 0).all(axis=2)))


def domain(lower, upper):
    ones = np.ones(len(lower))
    names = tuple(f"u{axis}" for axis in range(len(lower)))
    return Domain(names=names, lower=lower, upper=upper, rate=ones, step=ones, safe=lower, resolution=0 * ones)


@pytest.mark.parametrize(("seed", "dimensions"), list(itertools.product(range(4), [1, 2, 3, 5, 7])))
def test_the_graph_equals_brute_force_adjacency_after_any_splits(seed, dimensions):
    grid = random_grid(seed, dimensions)
    assert np.array_equal(grid.edges(), sharing_a_face(grid.lower, grid.upper))
    assert (grid.upper - grid.lower).prod(axis=1).sum() == 1


@pytest.mark.parametrize("dimensions", [1, 3, 7])
def test_a_point_is_located_in_the_box_that_holds_it(dimensions):
    grid = random_grid(0, dimensions)
    points = np.vstack([np.random.default_rng(1).random((500, dimensions)), grid.lower])
    box = grid.locate(points)
    assert ((grid.lower[box] <= points) & (points < grid.upper[box])).all()
    assert (grid.upper[grid.locate(np.ones((1, dimensions)))] == 1).all()


def test_an_unsplit_grid_has_one_box_and_no_edges():
    grid = BoxGrid(2)
    assert grid.locate([[0.3, 1.0]]).tolist() == [0]
    assert grid.edges().shape == (0, 2)


def test_depth_and_count_are_bounded():
    grid = BoxGrid(2, max_boxes=10, max_depth=2)
    for _ in range(5):
        grid.split([Split(box, (0, 1)) for box in range(len(grid))])
    assert len(grid) == 10
    assert (grid.upper - grid.lower).min() == 0.25


def test_the_halvings_rebuild_the_grid():
    grid, again = random_grid(2, 3), BoxGrid(3)
    again.split(Split(box, (axis,)) for box, axis in grid.halvings.tolist())
    assert np.array_equal(again.lower, grid.lower)
    assert np.array_equal(again.edges(), grid.edges())


@pytest.mark.parametrize("fixed", [0.0, 0.3, 0.5, 1.0])
def test_a_phase_sees_a_connected_tiling_of_its_own_ranges(fixed):
    graph = BoxGraph(random_grid(3, 3), domain([0, 0, 0], [1, 1, 1]), domain([0.1, fixed, 0], [0.75, fixed, 1]))
    assert graph.volumes.sum() == pytest.approx(0.65)
    assert np.array_equal(graph.edges, sharing_a_face(graph.lower[:, [0, 2]], graph.upper[:, [0, 2]]))
    assert graph.count(np.array([[0.75, fixed, 1.0], [0.1, fixed, 0.0], [0.8, fixed, 0.5]])).sum() == 2
    assert (graph.locate(np.random.default_rng(0).random((50, 3))) >= 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_both_routers_find_equally_light_paths(seed):
    rng, cube = np.random.default_rng(seed), domain([0] * 4, [1] * 4)
    graph = BoxGraph(random_grid(seed, 4), cube, cube)
    weights = rng.random(len(graph.edges)) * (rng.random(len(graph.edges)) < 0.8)
    reference = networkx.Graph()
    reference.add_weighted_edges_from(zip(*graph.edges.T.tolist(), weights, strict=True))
    for start, goal in rng.integers(len(graph), size=(5, 2)).tolist():
        paths = [graph.path(weights, start, goal, router) for router in ("scipy", "networkx")]
        assert all((path[0], path[-1]) == (start, goal) for path in paths)
        fast, slow = (networkx.path_weight(reference, path, "weight") for path in paths)
        assert fast == pytest.approx(slow)
