"""A good map and a proven bound, with array arithmetic alone. Every decision rests on counts, never on the clock."""

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_solvers.choices import BARRED, Choices
from kennfeld_solvers.prices import price_step
from kennfeld_solvers.relaxation import Relaxation
from kennfeld_solvers.rounding import Rounding, cross
from kennfeld_solvers.search import Search

STAGES = 16
"""How often at most the temperature changes."""
DRAWS = 18
"""How many maps at most are drawn from the relaxation."""


def fast_start(search: Search, *, patience: int) -> None:
    """Advance a search as far as is cheap. Gives up after ``patience`` maps in a row that gain little."""
    prices = _price_limits(search)
    if search.over:
        return
    plain = search.smooth(search.choices.stacks.best(search.choices.priced(prices)), prices)
    search.fit(plain, prices)
    if search.best is not None and not search.over:
        search.fit(search.best, prices)
    if not search.over and len(search.choices.steps) and len(plain) > 1:
        relaxation, scale = _anneal(search, prices, plain)
        if not search.over:
            _draw_maps(search, relaxation, scale, plain if search.best is None else search.best, patience)


def _price_limits(search: Search) -> Floats:
    """The prices, and the bound, as if there were no steps."""
    choices = search.choices
    stacks, prices = choices.stacks, np.zeros(len(choices.usage))
    warmth = 0.03
    for _ in range(30):
        priced = choices.priced(prices)
        bound = float(stacks.least(priced).sum() - prices.sum())
        search.prove(bound, bound + stacks.excess(priced))
        if search.over or not len(prices):
            break
        temperature = warmth * (1 + prices.sum()) / len(stacks)
        change = price_step(prices, priced, choices.usage, stacks, np.full(len(stacks), temperature))
        prices = prices + change
        if np.abs(change).sum() <= 0.2 * prices.sum():
            if warmth < 0.01 * bound / (1 + prices.sum()) + 1e-5:
                break
            warmth /= 4
    return prices


def _anneal(search: Search, prices: Floats, plain: Ints) -> tuple[Relaxation, float]:
    """Cool the relaxation until its bound has all but converged.

    Also returns the scale of the problem: how much a cell typically gives up for the sake of the steps.
    """
    choices, cells = search.choices, len(plain)
    relaxation = Relaxation(choices, prices)
    bound, floors = relaxation.harden(2)
    search.prove(bound, floors)
    unexplained = _loss(choices, plain, prices) if search.best is None else search.cost - bound
    heat = 0.2 * max(unexplained, 0.01 * prices.sum(), search.allowance)  # The temperature, of all cells together.
    friction = 0.0
    for stage in range(STAGES):
        if search.over:
            break
        relaxation.soften(heat / cells)
        relaxation.refine(heat / cells)
        before, (bound, floors) = bound, relaxation.harden(1)
        search.prove(bound, floors)
        friction = bound - choices.stacks.least(choices.priced(relaxation.prices)).sum() + relaxation.prices.sum()
        if stage >= 4 and max(heat, bound - before) < max(0.1 * search.allowance, 0.015 * friction):
            break
        # Smoothing costs about the heat. A bound that leaps by more is far from converged, and cooling would freeze it.
        heat = float(np.clip((bound - before) / 5, heat / 2, heat * 3))
    if not search.over:
        search.prove(*relaxation.harden(3))
        relaxation.soften(4 * heat / cells)  # Soft regrets rank the groups; hard ones are full of ties.
    return relaxation, max(friction, 4 * heat) / cells


def _draw_maps(search: Search, relaxation: Relaxation, scale: float, walker: Ints, patience: int) -> None:
    """Draw maps from the relaxation, and gather the best patches of all of them in ``walker``."""
    choices, prices = search.choices, relaxation.prices
    rounding, rng = Rounding.everywhere(relaxation), np.random.default_rng(0)
    idle, least_excess = 0, np.inf
    for draw in range(DRAWS):
        # Prices that have to rise far above the relaxation's would freeze the draws, so the temperature follows them.
        warm = scale * (prices.sum() + scale * len(walker)) / (relaxation.prices.sum() + scale * len(walker))
        before = search.cost
        drawn, prices = rounding.draw(prices, warm * (0.6, 1.2, 0.3)[draw % 3], rng)
        drawn, value = search.smooth(drawn, prices), search.merit + prices @ choices.usage
        if (spots := (choices.point[drawn] < 0) & (choices.stacks.sizes > 1)).any():
            mended, _ = Rounding.around(spots, drawn, search, rng).draw(prices, 1.5 * warm, rng)
            drawn = cross(choices, drawn, search.smooth(mended, prices), value)
        walker = cross(choices, walker, drawn, value)
        excess = search.fit(walker, prices)
        if not search.over and (walker != drawn).any():
            excess = min(excess, search.fit(drawn, prices))
        gained = excess < 0.9 * least_excess or before - search.cost > 0.05 * (before - search.bound)
        idle, least_excess = 0 if gained else idle + 1, min(excess, least_excess)
        if search.over or idle >= patience:
            break


def _loss(choices: Choices, chosen: Ints, prices: Floats) -> float:
    """How much dearer a map is than each cell's best choice. A barred hole counts as its cell's worst point."""
    excess = choices.stacks.excess(choices.priced(prices))
    return float(np.minimum(excess[chosen], choices.stacks.most(excess * (choices.cost < BARRED))).sum())
