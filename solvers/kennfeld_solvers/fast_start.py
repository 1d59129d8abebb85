"""A good map and a proven bound, with array arithmetic alone. Every decision rests on counts, never on the clock."""

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_solvers.prices import price_step
from kennfeld_solvers.repair import repair_limits, repair_steps
from kennfeld_solvers.search import SelectionSearch

PRICE_STEPS = 30
"""The most Newton steps on the prices."""
FIRST_SMOOTHING = 0.03
"""The temperature of the first of them, summed over the cells, as a share of the range of priced costs."""
SMOOTHING_DIVISOR = 4
"""The smoothing is divided by this whenever the prices have settled."""
SETTLED_PRICES = 0.2
"""Prices have settled when a step changes them by no more than this share."""
FINAL_SMOOTHING = 0.01
"""Smoothing that takes less than this share off the bound is fine enough."""
LEAST_SMOOTHING = 1e-5
"""So is this much, for a bound near zero."""

MOST_DRAWS = 12
"""The most maps that are drawn from one state of the relaxation."""
EARLY_DRAWS = 2
"""The same before the first tightening, which will bring better ones."""
FIRST_PATIENCE = 2
"""Drawing ends after this many maps in a row that gain little."""
TIGHTENED_PATIENCE = 3
"""The same after a tightening, which has cost more than a draw."""
SQUARE_WIDTHS = (48,) + (96,) * 9
"""For each tightening, how many groups of a cell the squares tell apart. The work is cubic in it."""
STALLED_GAP = 0.9
"""A tightening that leaves more than this share of the gap is the last."""


def fast_start(search: SelectionSearch, *, thorough: bool) -> None:
    """Advance a search, cheapest means first, until it is over or they gain little."""
    choices = search.choices
    prices = _price_limits(search)
    if search.over:
        return
    cheapest = choices.stacks.argmin(choices.priced(prices))
    first_map = repair_steps(search, cheapest, prices)
    if search.best is not None:
        repair_limits(search, search.best, prices)
    repair_limits(search, first_map, prices)
    steps_matter = len(choices.steps) > 0 and len(first_map) > 1
    if steps_matter and not search.over:
        _anneal(search, prices, first_map, thorough)


def _price_limits(search: SelectionSearch) -> Floats:
    """The prices, and the Lagrangian bound, as if there were no steps."""
    choices = search.choices
    stacks = choices.stacks
    prices = np.zeros(len(choices.usage))
    smoothing = FIRST_SMOOTHING
    for _ in range(PRICE_STEPS):
        priced = choices.priced(prices)
        bound = float(stacks.min(priced).sum() - prices.sum())
        search.prove(bound, bound + stacks.above_min(priced))
        if search.over or not len(prices):
            break
        temperature = smoothing * _cost_range(prices) / len(stacks)
        temperatures = np.full(len(stacks), temperature)
        change = price_step(prices, priced, choices.usage, stacks, temperatures)
        prices = prices + change
        if np.abs(change).sum() <= SETTLED_PRICES * prices.sum():
            if smoothing < FINAL_SMOOTHING * bound / _cost_range(prices) + LEAST_SMOOTHING:
                break
            smoothing /= SMOOTHING_DIVISOR
    return prices


def _cost_range(prices: Floats) -> float:
    """The most that a valid map costs with its usage charged: its cost and each total are at most 1."""
    return float(1 + prices.sum())


def _anneal(search: SelectionSearch, prices: Floats, first_map: Ints, thorough: bool) -> None:
    from kennfeld_solvers.annealing import Annealing  # Imports SciPy, which most small problems never need.

    annealing = Annealing(search, prices, first_map)
    annealing.cool()
    annealing.draw_maps(patience=FIRST_PATIENCE, most=EARLY_DRAWS if thorough else MOST_DRAWS)
    if not thorough:
        return
    for width in SQUARE_WIDTHS:
        gap_before = search.open_gap
        annealing.tighten(width)
        annealing.draw_maps(patience=TIGHTENED_PATIENCE, most=MOST_DRAWS)
        if search.over or search.open_gap > STALLED_GAP * gap_before:
            break
