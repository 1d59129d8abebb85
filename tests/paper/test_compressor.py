import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kennfeld_plugins.strategies.paper.compressor import close_pairs, compress, isolate


def threshold_graph(points, radius):
    return (cdist(points, points) <= np.minimum(radius[:, None], radius)) & ~np.eye(len(points), dtype=bool)


@pytest.mark.parametrize("seed", range(5))
def test_the_result_is_that_of_removing_the_highest_degree_one_by_one(seed):
    rng = np.random.default_rng(seed)
    points, radius, rank = rng.random((300, 2)), rng.choice([0.03, 0.06, 0.12], 300), rng.permutation(300)
    joined, stays = threshold_graph(points, radius), np.ones(300, bool)
    pairs = close_pairs(points, radius)
    assert sorted(np.sort(pairs).tolist()) == np.argwhere(np.triu(joined)).tolist()
    while joined.any():
        worst = np.argmax(joined.sum(axis=1) * 300 + rank)
        joined[worst] = joined[:, worst] = stays[worst] = False
    assert np.array_equal(isolate(pairs, rank), stays)


def test_fine_boxes_keep_more_points_and_no_stack_is_emptied():
    rng = np.random.default_rng(0)
    points = rng.random((3000, 2))
    radius, stack = np.where(points[:, 0] < 0.5, 0.02, 0.08), rng.integers(3, size=3000)
    stack[17] = 3
    kept = compress(points, radius, stack, rng)
    assert not (threshold_graph(points[kept], radius[kept]) & (stack[kept, None] == stack[kept])).any()
    assert (points[kept, 0] < 0.5).sum() > 4 * (points[kept, 0] >= 0.5).sum()
    assert 17 in kept


def test_a_long_hold_shrinks_to_one_point():
    rng = np.random.default_rng(0)
    assert len(compress(np.full((200_000, 3), 0.4), np.full(200_000, 0.05), np.zeros(200_000, int), rng)) == 1
