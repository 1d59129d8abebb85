"""A good map and a proven bound, with array arithmetic alone. Every decision rests on counts, never on the clock."""

import numpy as np

from kennfeld import Floats
from kennfeld_solvers.prices import price_step
from kennfeld_solvers.search import Search


def fast_start(search: Search, *, thorough: bool) -> None:
    """Advance a search, cheapest means first, until it is over or they gain little."""
    prices = _price_limits(search)
    if search.over:
        return
    plain = search.smooth(search.choices.stacks.best(search.choices.priced(prices)), prices)
    if search.best is not None:
        search.fit(search.best, prices)
    search.fit(plain, prices)
    if search.over or not len(search.choices.steps) or len(plain) == 1:
        return
    from kennfeld_solvers.annealing import Annealing  # Imports SciPy, which most small problems never need.

    annealing = Annealing(search, prices, plain)
    annealing.cool()
    annealing.draw_maps(patience=2, most=2 if thorough else 12)
    for width in (48, *[96] * 9) if thorough else ():
        before = search.cost - search.bound
        annealing.tighten(width)
        annealing.draw_maps(patience=3, most=12)
        if search.over or search.cost - search.bound > 0.9 * before:
            break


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
