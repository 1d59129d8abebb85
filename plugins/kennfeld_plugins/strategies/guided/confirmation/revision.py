"""Which confirmed cells to do again: those that must change, and those whose change pays for the time."""

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.costing import HIGHEST_PRICE
from kennfeld_plugins.map_optimiser.draft import Draft
from kennfeld_plugins.map_optimiser.optimiser import improve
from kennfeld_plugins.map_optimiser.search import Search
from kennfeld_plugins.strategies.guided.confirmation.accounts import Accounts

CREDIBLE = 0.001
"""A gain below this share of a cell's cost may be nothing but the models' noise."""


def revise(accounts: Accounts, search: Search, *, thrifty: bool, only_faults: bool) -> tuple[Draft, Bools]:
    """The best draft if every cell may change, and the read cells that should follow it.

    Args:
        accounts: Of the present map.
        search: Free to move every cell.
        thrifty: Slow actuators stay near their values, unless the limits need more.
        only_faults: Change nothing merely to gain.
    """
    known, read = accounts.known, accounts.read
    draft = known.draft
    start = attrs.evolve(draft, left_out=draft.short)
    best = improve(_nearby(search, draft, read), start, 10, 0.1) if thrifty else None
    if best is None or _hopeless(best):
        best = improve(search, start, 10, 0.1)
    again = accounts.unsound
    # Where the limits cannot be met, only readings from before the first tour are worth replacing.
    if not _hopeless(best) or (not thrifty and known.state.verdict is None):
        again |= _rewarding(accounts, search, best, only_faults=only_faults)
    return best, _with_neighbours(accounts, best, (again | ~read) & ~best.left_out) & read


def _rewarding(accounts: Accounts, search: Search, best: Draft, *, only_faults: bool) -> Bools:
    """The cells that would bring the limits back soonest, and those that would gain more than their time is worth."""
    known, read, aims = accounts.known, accounts.read, accounts.known.aims
    detours = aims.detour_s(aims.unit(known.state.position), best.unit)
    detours *= (read | known.draft.left_out).all()  # A tour that has yet to be made passes by anyway.
    each_s, chosen = aims.reading_s + accounts.average_s, np.zeros_like(read)
    savings = (accounts.shares(accounts.exact) - accounts.shares(best.unit)) * read
    for saving in savings[accounts.excess > 0]:
        chosen |= _most_of(saving, each_s + detours / 4, 0.9 if only_faults else 0.6)
    if only_faults:
        return chosen
    now, then = (accounts.costing.costs(search.values(unit), best.prices) for unit in (accounts.exact, best.unit))
    gains, per_second = (now - then - CREDIBLE * np.abs(now)) / (1 + best.prices.sum()), known.worth * len(read) / 3600
    return chosen | _paying(gains * read, per_second * each_s, per_second * detours)


def _nearby(search: Search, draft: Draft, read: Bools) -> Search:
    aims = search.aims
    reach = np.where(read[:, None], aims.reach(4 * aims.reading_s), np.inf)
    lower, upper = (np.clip(end, search.lower, search.upper) for end in (draft.unit - reach, draft.unit + reach))
    return attrs.evolve(search, lower=lower, upper=upper)


def _hopeless(draft: Draft) -> bool:
    return bool((draft.prices > 0.99 * HIGHEST_PRICE).any())


def _paying(gains: Floats, costs: Floats, detours: Floats) -> Bools:
    """The set with the greatest net gain, if one detour serves all cells that lie less far out."""
    net, order = np.maximum(gains - 1.5 * costs, 0), np.argsort(detours, kind="stable")
    totals = np.cumsum(net[order]) - detours[order]
    return np.asarray((net > 0) & (detours <= detours[order[totals.argmax()]]) & (totals.max() > 0))


def _most_of(savings: Floats, seconds: Floats, share: float) -> Bools:
    """The cells that give this share of the savings soonest."""
    savings = np.maximum(savings, 0)
    order: Ints = np.argsort(-savings / seconds, kind="stable")
    count = np.searchsorted(np.cumsum(savings[order]), share * savings.sum()) + 1
    return np.isin(np.arange(len(savings)), order[:count]) & (savings > 0)


def _with_neighbours(accounts: Accounts, best: Draft, moving: Bools) -> Bools:
    """Add the cells that stand in the way of those that move."""
    aims = accounts.known.aims
    pairs = aims.study.grid.neighbours
    pairs = pairs[~best.left_out[pairs].any(axis=1)]
    # A cell that its neighbours have kept out of the map needs them to make room; any other can give a little.
    stranded = accounts.known.draft.left_out[pairs].any(axis=1, keepdims=True)
    while True:
        unit = np.where(moving[:, None], best.unit, accounts.exact)
        apart = np.abs(unit[pairs[:, 0]] - unit[pairs[:, 1]])
        broken = pairs[(apart > np.where(stranded, 0.85, 1.05) * aims.steps).any(axis=1)]
        more = moving | np.isin(np.arange(len(unit)), broken)
        if (more == moving).all():
            return moving
        moving = more
