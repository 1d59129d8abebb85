"""Prices for the limits: the Lagrange multipliers, found by Newton's method on a smoothed dual."""

import numpy as np

from kennfeld import Bools, Floats
from kennfeld_solvers.segments import Segments

CONVERGED_GRADIENT = 1e-7
"""With the expected totals this near to their limits, the prices stay."""
BACKTRACKS = 8
"""How many ever shorter steps are tried until one raises the dual."""
BACKTRACK_DIVISOR = 3


def price_step(prices: Floats, priced: Floats, usage: Floats, stacks: Segments, temperature: Floats) -> Floats:
    """A change of the prices that brings the expected usage nearer to the limits, which are all 1.

    Each cell is taken to pick a choice with a probability proportional to ``exp(-priced / temperature)``.

    Args:
        prices: The present ones. With the change they are still not negative.
        priced: Each choice's cost at the present prices.
        usage: Shape (limits, choices).
        stacks: The choices of each cell.
        temperature: For each cell.
    """
    inverse_temperature = stacks.expand(1 / temperature)
    soft_minima, probability = stacks.softmin(priced * inverse_temperature)
    weighted_usage = usage * probability
    expected_usage = stacks.sum(weighted_usage)
    gradient = expected_usage.sum(axis=1) - 1
    free = (prices > 0) | (gradient > 0)
    steepness = np.abs(gradient[free])
    if steepness.sum() < CONVERGED_GRADIENT:
        return np.zeros(len(prices))

    # The curvature is the covariance of the usage, over the temperature.
    second_moment = (weighted_usage * inverse_temperature) @ usage.T
    squared_mean = (expected_usage / temperature) @ expected_usage.T
    curvature = second_moment - squared_mean
    # Where the dual is flat, as it is for an infeasible problem, this lets the prices double at most.
    damping = steepness.max() / (prices.sum() + temperature.sum())
    curvature += damping * np.eye(len(prices))
    change = _projected_newton_step(prices, gradient, curvature, free)

    for _ in range(BACKTRACKS):
        repriced = priced + change @ usage
        new_minima, _shares = stacks.softmin(repriced * inverse_temperature)
        rise = (new_minima - soft_minima) @ temperature
        if rise > change.sum():
            return change
        change /= BACKTRACK_DIVISOR
    return np.zeros(len(prices))


def _projected_newton_step(prices: Floats, gradient: Floats, curvature: Floats, free: Bools) -> Floats:
    """Newton's step in the ``free`` prices. One that would turn negative is fixed at zero, and the rest solved anew."""
    change = np.zeros(len(prices))
    while free.any():
        among_free = curvature[np.ix_(free, free)]
        towards_fixed = curvature[np.ix_(free, ~free)]
        remaining = gradient[free] - towards_fixed @ change[~free]
        change[free] = np.linalg.solve(among_free, remaining)
        negative = free & (prices + change < 0)
        if not negative.any():
            break
        change[negative] = -prices[negative]
        free = free & ~negative
    return change
