"""From the relaxation to maps: belief propagation in which each cell grows ever surer of its favourite."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from kennfeld import Bools, Floats, Ints
from kennfeld_solvers.choices import Choices
from kennfeld_solvers.groups import Groups, is_white
from kennfeld_solvers.network import Network
from kennfeld_solvers.relaxation import Relaxation
from kennfeld_solvers.search import Search
from kennfeld_solvers.stacks import Stacks

SHORTLIST = 48
"""How many points of each cell take part."""
PAIRS = 4_000_000
"""How many pairs of points a local repair may look at."""
TURNS = 60
COLDEST = 600.0
"""Exponents are cut off here, short of underflow."""


class Rounding:
    """A shortlist of choices, and which of them fit each other."""

    def __init__(self, choices: Choices, listed: Ints, cost: Floats, regret: Floats) -> None:
        """``listed`` is in the order of `Groups`; ``cost`` and ``regret`` have a value for each of its choices."""
        self.choices, self.listed, self.cost, self.regret = choices, listed, cost, regret
        self.network = network = Network(Groups(choices, listed, np.arange(len(listed))))
        self.summing = [matrix.tocsr() for matrix in network.summing(network.pairs, np.ones(network.pairs.shape[1]))]

    @classmethod
    def everywhere(cls, relaxation: Relaxation) -> "Rounding":
        """For the whole map: the leaders of the groups that the relaxation likes best."""
        choices = relaxation.choices
        leaders = relaxation.groups.leaders(choices.priced(relaxation.prices))
        liked = (relaxation.network.stacks.rank(relaxation.regret) < SHORTLIST) | (choices.point[leaders] < 0)
        return cls(choices, leaders[liked], choices.cost[leaders[liked]], relaxation.regret[liked])

    @classmethod
    def around(cls, spots: Bools, chosen: Ints, search: Search, rng: np.random.Generator) -> "Rounding":
        """For the cells near some ``spots``, with far more of their points. The other cells stay as ``chosen``."""
        choices = search.choices
        near = ndimage.binary_dilation(spots.reshape(choices.problem.shape), iterations=3).ravel()
        pool = np.flatnonzero(near[choices.cell])
        pool = choices.fitting(pool, np.where(near, choices.stacks.starts, chosen), slice(4))
        stacks, width = Stacks(choices.cell[pool]), np.sqrt(PAIRS / near.sum() / 2)
        promising = stacks.rank(search.floors[pool]) < width / 2
        lucky = rng.random(len(pool)) * stacks.spread(stacks.sizes) < width / 2
        listed = np.union1d(pool[promising | lucky | (choices.point[pool] < 0)], chosen)
        listed = listed[np.argsort(is_white(choices, choices.cell[listed]), kind="stable")]
        return cls(choices, listed, search.merit[listed], np.zeros(len(listed)))

    def draw(self, prices: Floats, temperature: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """A map that about keeps the steps and the limits, and the prices at which it does."""
        network, usage = self.network, self.choices.usage.take(self.listed, axis=1)
        cost = self.cost + 0.5 * self.regret
        habit = 0.2 * rng.gumbel(size=len(cost))
        belief = network.stacks.excess(self.regret / temperature) / 4
        offers, support = np.tile(np.exp(-np.minimum(belief, COLDEST)), (4, 1)), np.zeros(network.inner.shape)
        for progress in np.arange(TURNS) / TURNS:
            own = (cost + prices @ usage) / temperature + habit
            for (half, stacks), matrix in zip(network.halves, self.summing, strict=True):
                news = (
                    np.log((matrix @ offers.ravel()).reshape(4, -1)[:, half] + np.exp(-COLDEST))
                    * network.inner[:, half]
                )
                support[:, half] += (0.6 if progress else 1) * (news - support[:, half])
                belief[half] = stacks.excess(own[half] - support[:, half].sum(axis=0))
                offers[:, half] = np.exp(-np.minimum(stacks.excess(belief[half] + support[:, half]), COLDEST))
            habit += 0.08 * progress * np.minimum(belief, 10)
            over = (usage @ network.stacks.soften(belief)[1] - 1).clip(-0.2, 0.2)
            size = prices + 0.1 * (prices.sum() + temperature * len(network.stacks))
            prices = np.maximum(prices + 0.4 * (1 - progress) * size * over, 0)
        return np.sort(self.listed[network.stacks.best(belief)]), prices


def cross(choices: Choices, first: Ints, second: Ints, value: Floats) -> Ints:
    """The better of two maps in each patch that can change on its own. It keeps the steps if both do."""
    one, other = choices.problem.neighbours.T
    tied = choices.conflict(first[one], second[other]) | choices.conflict(second[one], first[other])
    ties = sparse.coo_array((np.ones(tied.sum()), (one[tied], other[tied])), shape=(len(first), len(first)))
    patch = csgraph.connected_components(ties, directed=False)[1]
    return np.where(np.bincount(patch, value[second] - value[first])[patch] < 0, second, first)
