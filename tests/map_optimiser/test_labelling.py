"""The choice of positions against brute force."""

import itertools

import numpy as np
import pytest

from kennfeld.records.grid import neighbour_pairs
from kennfeld_plugins.map_optimiser.labelling import Labelling

LABELS, CELLS = 3, 6
BOUND = 2.5


def random_labelling(rng):
    pairs = neighbour_pairs((2, 3))
    allowed = rng.random((LABELS, CELLS)) > 0.15
    allowed[1] = True
    two_apart = np.abs(np.subtract.outer(range(LABELS), range(LABELS))) > 1
    return Labelling(
        costs=rng.random((LABELS, CELLS)),
        allowed=allowed,
        pairs=pairs,
        boundary_costs=rng.uniform(0, 0.2, len(pairs)),
        barred=np.tile(two_apart, (len(pairs), 1, 1)),
        ties=np.array([[0, 5]]),
        totals=rng.random((1, LABELS, CELLS)),
        excess_cost=2.0,
    )


def cost_of(problem, labels):
    cells = np.arange(CELLS)
    first, second = labels[problem.pairs].T
    if not problem.allowed[labels, cells].all() or (np.abs(first - second) > 1).any() or labels[0] != labels[5]:
        return np.inf
    excess = max(problem.totals[0, labels, cells].sum() - BOUND, 0)
    return problem.costs[labels, cells].sum() + problem.boundary_costs @ (first != second) + 2 * excess


@pytest.mark.parametrize("seed", range(5))
def test_no_other_labels_cost_less(seed):
    problem = random_labelling(np.random.default_rng(seed))
    least = min(cost_of(problem, np.array(labels)) for labels in itertools.product(range(LABELS), repeat=CELLS))
    assert cost_of(problem, problem.best(np.array([BOUND]))) == pytest.approx(least, rel=0.01)
