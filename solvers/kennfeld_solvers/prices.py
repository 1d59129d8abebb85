"""Prices for the limits: the Lagrange multipliers, found by Newton's method on a smoothed dual."""

import numpy as np

from kennfeld import Floats
from kennfeld_solvers.stacks import Stacks


def price_step(prices: Floats, priced: Floats, usage: Floats, stacks: Stacks, temperature: Floats) -> Floats:
    """A change of the prices that brings the expected usage nearer to the limits, which are all 1.

    Each cell is taken to pick a choice with a probability proportional to ``exp(-priced / temperature)``.

    Args:
        prices: The present ones. With the change they are still not negative.
        priced: Each choice's cost at the present prices.
        usage: Shape (limits, choices).
        stacks: The choices of each cell.
        temperature: For each cell.
    """
    coldness = stacks.spread(1 / temperature)
    soft, share = stacks.soften(priced * coldness)
    weighted = usage * share
    mean = stacks.total(weighted)
    slope = mean.sum(axis=1) - 1
    free = (prices > 0) | (slope > 0)
    change = np.zeros(len(prices))
    if np.abs(slope[free]).sum() < 1e-7:
        return change
    curvature = (weighted * coldness) @ usage.T - (mean / temperature) @ mean.T
    # Where the dual is flat, as it is for an infeasible problem, this lets the prices double at most.
    curvature += np.eye(len(prices)) * np.abs(slope[free]).max() / (prices.sum() + temperature.sum())
    while free.any():
        change[free] = np.linalg.solve(
            curvature[np.ix_(free, free)], slope[free] - curvature[np.ix_(free, ~free)] @ change[~free]
        )
        negative = free & (prices + change < 0)
        if not negative.any():
            break
        change[negative], free = -prices[negative], free & ~negative
    for _ in range(8):
        if (stacks.soften((priced + change @ usage) * coldness)[0] - soft) @ temperature > change.sum():
            return change
        change /= 3
    return 0 * change
