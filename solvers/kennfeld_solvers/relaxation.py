"""A lower bound that knows about the steps: the dual of the linear relaxation, by message passing.

Each group divides its priced cost among its four slots. Whatever the division, the cheapest fitting pair of
slots on every edge adds up to a bound. Passing messages looks for the division that gives the best one.
"""

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_solvers.choices import Choices
from kennfeld_solvers.groups import Groups
from kennfeld_solvers.network import Network
from kennfeld_solvers.prices import price_step
from kennfeld_solvers.squares import Squares

REACH = 60.0
"""Pairs that are dearer than the best by this many temperatures are left out while messages are soft."""
OVERSHOOT = 1.5
"""Successive over-relaxation: news crosses the grid in fewer passes."""


class Relaxation:
    """The dual's state.

    Attributes:
        parts: Each slot's part of its group's priced cost, up to a constant for each cell.
        regret: For each group, how much the bound would rise if its cell had to choose it.
    """

    def __init__(self, choices: Choices, prices: Floats) -> None:
        self.choices, self.prices = choices, prices
        priced = choices.priced(prices)
        self.groups = Groups.first(choices, priced)
        self.network, self.squares = Network(self.groups), Squares()
        self.regret = self.network.stacks.excess(self.groups.least(priced))
        self.parts = self.network.inner * self.regret / self.network.degree

    def harden(self, passes: int) -> tuple[float, Floats]:
        """Pass exact min-sum messages. Returns a bound for all maps, and one for the maps with each choice."""
        network, groups, priced = self.network, self.groups, self.choices.priced(self.prices)
        own = groups.least(priced)
        floors, constants, bound = np.zeros(len(own)), [-np.inf, -np.inf], -np.inf
        for colour in (0, *(1, 0) * passes):
            half, stacks = network.halves[colour]
            messages = network.least_across(self.parts, colour)
            belief = own[half] + messages.sum(axis=0)
            constants[colour], self.regret[half] = stacks.least(belief).sum(), stacks.excess(belief)
            self.parts[:, half] = network.inner[:, half] * self.regret[half] / network.degree[half] - messages
            bound = sum(constants) - self.prices.sum()
            floors[half] = bound + self.regret[half]
        priced[groups.members] += groups.stacks.spread(floors - own)
        return float(bound), priced

    def soften(self, temperature: float) -> None:
        """Pass sum-product messages and adjust the prices. Unlike min-sum, this cannot stall short of the optimum.

        Must follow `harden`, which leaves the best pair of each edge at zero.
        """
        network, choices = self.network, self.choices
        # The parts are folded into the matrices and only their shifts are exponentiated, so nothing overflows.
        gaps = network.gaps(self.parts)
        near = np.flatnonzero(gaps < REACH * temperature)
        summing = network.summing(network.pairs.take(near, axis=1), np.exp(-gaps[near] / temperature))
        shift, factors = np.zeros(self.parts.shape), np.ones(self.parts.shape)
        # A group with no pair in reach would seem to be just out of it; this is the rest of its regret.
        hidden = np.maximum(self.regret / network.degree - REACH * temperature, 0)
        given = self.parts.sum(axis=0) - hidden * network.degree
        drift, warmth = np.zeros(len(self.prices)), network.degree[network.stacks.starts] * temperature
        for _ in range(10):
            priced = choices.priced(self.prices)
            leaders = self.groups.leaders(priced)
            rest = network.stacks.excess(priced[leaders] - given) / temperature
            for colour in (0, 1, 0, 1):
                half, stacks = network.halves[colour]
                sums = (summing[colour] @ factors.ravel()).reshape(4, -1)[:, half]
                support = np.log(sums + np.exp(-REACH)) * network.inner[:, half]
                energy = (rest[half] - support.sum(axis=0)) / network.degree[half]
                energy -= stacks.spread(stacks.soften(energy)[0])
                shift[:, half] -= OVERSHOOT * (energy + support + shift[:, half])
                factors[:, half] = np.exp(shift[:, half].clip(-200, 200))
                self.regret[half] = energy * network.degree[half] * temperature
            step = price_step(self.prices, self.regret, choices.usage.take(leaders, axis=1), network.stacks, warmth)
            drift = 0.6 * (drift + step)  # Momentum: the messages undo much of each step.
            self.prices = np.maximum(self.prices + drift, 0)
        self.parts -= (temperature * shift + hidden) * network.inner

    def blame(self, chosen: Ints) -> Floats:
        """Each cell's share in how far a map lies above the bound. Must follow `harden`."""
        beside, group = self.choices.beside, np.empty(len(self.choices.cost), np.intp)
        group[self.groups.members] = self.groups.stacks.owner
        parts = self.parts[:, group[chosen]]
        facing = np.take_along_axis(parts[[1, 0, 3, 2]], beside, axis=1)
        return np.maximum((parts + facing) * (beside >= 0), 0).sum(axis=0) / 2

    def refine(self, temperature: float) -> None:
        """Split, twice over, the four groups of each cell that the relaxation leans on most."""
        stacks, priced = self.network.stacks, self.choices.priced(self.prices)
        share = stacks.soften(self.regret / (temperature * self.network.degree))[1] * (self.groups.stacks.sizes > 1)
        which = (share > 0.02) & (stacks.rank(-share) < 4)
        if not which.any():
            return
        before, origin = self.groups.least(priced), np.arange(len(which))
        for _ in range(2):
            self.groups, parent = self.groups.split(which[origin], priced)
            origin = origin[parent]
        self.network, coarser = Network(self.groups), self.network
        self.squares.inherit(coarser, self.network, origin)
        dearer = self.groups.least(priced) - before[origin]
        self.regret = self.regret[origin] + dearer
        self.parts = self.parts.take(origin, axis=1) + self.network.inner * dearer / self.network.degree
