"""Choosing the positions of the discrete actuators, in a few connected regions.

The other actuators may need quite different settings with each position. So the whole map is optimised once for each
combination of positions. Each cell then takes its cheapest, with a charge for differing from a neighbour.
"""

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.costs import MapCosts, with_prices
from kennfeld_plugins.map_optimiser.draft import Draft
from kennfeld_plugins.map_optimiser.labelling import Labelling
from kennfeld_plugins.map_optimiser.problem import MapProblem
from kennfeld_plugins.map_optimiser.search import improve
from kennfeld_plugins.map_optimiser.tables import Table

FIRST_ITERATIONS = 10
LATER_ITERATIONS = 4
REACH = 0.2
"""Of the search for each combination, and of that for the mixed map."""
TURNS = 2
"""New positions change the limits' prices, and those the best positions."""
LIMIT_SLACKS = (0.1, 0.0)
"""New positions may add such a share to a limited total, as the other actuators can make up for it. Both are tried."""
FAULT_COST = 3.0
"""For a cell that is left out, or that misses a window by one scaled unit, times one more than its stake."""
ROUNDING = 1e-9


def with_best_positions(problem: MapProblem, draft: Draft) -> Draft:
    """``draft``, which `improve` has given, or a better one with other positions. Its `alternatives` are renewed."""
    if len(problem.space.combinations) < 2:
        return draft
    for _ in range(TURNS):
        costs = problem.costs(draft.unit, draft.filled)
        alternatives = [_alternative(problem, draft, number) for number in range(len(problem.space.combinations))]
        draft = attrs.evolve(draft, alternatives=np.array([own.unit for own in alternatives]))
        rivals = _rivals(problem, costs, draft, alternatives)
        best = min([draft, *rivals], key=lambda candidate: _whole_cost(problem, costs, candidate))
        if best is draft:
            break
        draft = best
    return draft


def _alternative(problem: MapProblem, draft: Draft, number: int) -> Draft:
    """The best map with this combination in every cell that allows it, at the draft's prices."""
    space = problem.space
    unit = (draft.unit if draft.alternatives is None else draft.alternatives[number]).copy()
    has_it_now = space.combination_of(draft.unit) == number
    unit[has_it_now] = draft.unit[has_it_now]
    unit[:, space.discrete] = space.combinations[number]
    start = attrs.evolve(draft, unit=unit, left_out=np.zeros_like(draft.left_out), tables={})
    iterations = FIRST_ITERATIONS if draft.alternatives is None else LATER_ITERATIONS
    return improve(attrs.evolve(problem, fixed_prices=draft.prices), start, iterations=iterations, reach=REACH)


def _rivals(problem: MapProblem, costs: MapCosts, draft: Draft, alternatives: list[Draft]) -> list[Draft]:
    """Maps with other positions, each optimised under the limits."""
    space = problem.space
    shares = np.array([_shares(problem, costs, own) for own in alternatives])
    units = np.array([own.unit for own in alternatives])
    numbers = np.arange(len(alternatives))[:, None]
    labelling = Labelling(
        costs=with_prices(shares, draft.prices),
        allowed=space.combination_of(units) == numbers,
        pairs=space.steps.pairs,
        boundary_costs=np.full(len(space.steps.pairs), _boundary_cost(problem)),
        barred=_barred_neighbours(problem),
        ties=_shared_entries(problem, draft.unit),
        totals=shares[:, 1:].transpose(1, 0, 2),
        excess_cost=problem.tuning.highest_price,
    )
    tried, rivals = [space.combination_of(draft.unit)], []
    for slack in LIMIT_SLACKS:
        labels = labelling.best(costs.bounds - problem.reserve + slack * space.cells)
        if labels is not None and not any(np.array_equal(labels, earlier) for earlier in tried):
            tried.append(labels)
            cells = np.arange(space.cells)
            left_out = np.array([own.left_out for own in alternatives])[labels, cells]
            start = attrs.evolve(draft, unit=units[labels, cells], left_out=left_out, tables={})
            rivals.append(improve(problem, start, iterations=LATER_ITERATIONS, reach=REACH))
    return rivals


def _shares(problem: MapProblem, costs: MapCosts, draft: Draft) -> Floats:
    """As in `MapCosts`, with a charge in the objective for each cell's faults."""
    values = problem.values(draft.unit)
    shares = costs.shares(values)
    faults = draft.left_out + problem.margins(draft.unit).beyond_windows(draft.unit)
    shares[0] += FAULT_COST * faults * (1 + np.abs(shares).sum(axis=0))
    return shares


def _whole_cost(problem: MapProblem, costs: MapCosts, draft: Draft) -> float:
    """The objective, the faults, what is missed of the limits, and the boundaries between positions."""
    space = problem.space
    objective, *totals = _shares(problem, costs, draft).sum(axis=1)
    missed = np.maximum(np.array(totals) + problem.reserve - costs.bounds, 0).sum()
    labels = space.combination_of(draft.unit)
    first, second = labels[space.steps.pairs].T
    boundaries = _boundary_cost(problem) * np.count_nonzero(first != second)
    tied_first, tied_second = labels[_shared_entries(problem, draft.unit)].T
    broken = np.count_nonzero(tied_first != tied_second)
    broken += np.count_nonzero(_barred_neighbours(problem)[np.arange(len(first)), first, second])
    return float(objective + problem.tuning.highest_price * missed + boundaries + problem.tuning.firm_cost * broken)


def _boundary_cost(problem: MapProblem) -> float:
    """For one pair of neighbours. A boundary right across the map has about the root of the cells' number."""
    return float(problem.tuning.boundary_cost * np.sqrt(problem.space.cells))


def _barred_neighbours(problem: MapProblem) -> Bools:
    """For each pair, each combination in its first cell and each in its second: does that break a step?"""
    space = problem.space
    changes = space.combinations - space.combinations[:, None]
    least = space.steps.least[:, None, None, space.discrete]
    most = space.steps.most[:, None, None, space.discrete]
    return np.asarray(((changes < least - ROUNDING) | (changes > most + ROUNDING)).any(axis=3))


def _shared_entries(problem: MapProblem, unit: Floats) -> Ints:
    """Pairs of cells for which the ECU reads the same entry of a discrete actuator's own table."""
    space, ties = problem.space, [np.empty((0, 2), np.intp)]
    for name in space.study.own_axes.keys() & set(space.names[space.discrete].tolist()):
        entries = Table(problem, name, np.empty(0)).weights(unit).argmax(axis=1)
        _, first_cells, groups = np.unique(entries, return_index=True, return_inverse=True)
        ties.append(np.column_stack([first_cells[groups], np.arange(space.cells)]))
    return np.vstack(ties)
