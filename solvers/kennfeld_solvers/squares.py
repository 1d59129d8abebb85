"""A tighter relaxation where it matters: four cells round a corner must agree on one ring of fitting groups.

Edge by edge, a blend of several maps can pass although none of them closes round the square. On sweeps, a few such
spots make up most of the gap. Here each square moves cost between its four edges, in a way that raises no ring's sum.
An edge's costs are a table with a row for each group of its first cell, and a column for each of its second.
"""

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_solvers.compatibility import CompatibilityGraph, EdgePairs
from kennfeld_solvers.sides import cell_numbers

Square = tuple[int, ...]
"""Four cells, in order round their corner."""

CORNERS = 4
GAP_COVERED = 0.9
"""Squares are added, the worst first, until they hold this share of the gap."""
MOST_GAP_OF_A_CELL = 0.1
"""A cell counts with no more than this, so that one barred hole does not outweigh all the rest."""
GROUPS_PER_CELL = 20
"""The budget for one tightening: the squares' mean groups a corner add up to this many for each cell of the map."""
LEAST_BUDGET_CELLS = 100
"""A smaller map has the budget of one with this many cells."""


class Squares:
    """The squares that take part, and what each has added to the tolls of its four edges."""

    def __init__(self) -> None:
        self._added: dict[Square, list[Floats]] = {}

    def include(self, graph: CompatibilityGraph, squares: list[Square]) -> None:
        """Let these squares take part too."""
        for square in squares:
            if square not in self._added:
                self._added[square] = [_blank_table(graph, edge) for edge in _edges(square)]

    def tighten(self, graph: CompatibilityGraph, slot_costs: Floats, width: int) -> None:
        """Let every square share the cost of its cheapest rings evenly among its edges.

        The work is cubic in the groups, so at each corner all but the ``width`` cheapest are merged into one.
        """
        for square, added in self._added.items():
            edges = [graph.between(*edge) for edge in _edges(square)]
            costs = [
                _cost_table(graph, slot_costs, edge, table.shape) for edge, table in zip(edges, added, strict=True)
            ]
            rings = _ring_costs(costs, added, width)
            for edge, table, cost, ring in zip(edges, added, costs, rings, strict=True):
                entries = edge.first, edge.second
                change = ring[entries] / CORNERS - cost[entries]
                table[entries] += change
                graph.tolls[edge.pairs] += change

    def inherit(self, coarser: CompatibilityGraph, finer: CompatibilityGraph, parent: Ints) -> None:
        """Carry the tolls over to groups that have been split."""

        def parents_in(cell: int) -> Ints:
            return parent[finer.groups_of[cell]] - coarser.groups_of[cell][0]

        for square, added in self._added.items():
            for side, (first, second) in enumerate(_edges(square)):
                entries = np.ix_(parents_in(first), parents_in(second))
                table = added[side][entries]
                added[side] = table
                edge = finer.between(first, second)
                finer.tolls[edge.pairs] += table[edge.first, edge.second]


def worst_squares(gap_by_cell: Floats, graph: CompatibilityGraph, shape: tuple[int, int]) -> list[Square]:
    """The squares that hold most of the gap between a map and the bound, as many as are affordable."""
    squares = _all_squares(shape)
    gaps = gap_by_cell[squares].sum(axis=1)
    squares = squares[np.argsort(-gaps, kind="stable")]

    weights = np.minimum(gap_by_cell, MOST_GAP_OF_A_CELL)[squares].sum(axis=1)
    covered_before = np.cumsum(weights) - weights
    needed = covered_before < GAP_COVERED * weights.sum()

    cells = len(gap_by_cell)
    group_counts = np.array([len(graph.groups_of[cell]) for cell in range(cells)])
    work = np.cumsum(group_counts[squares].mean(axis=1))
    affordable = work <= GROUPS_PER_CELL * max(cells, LEAST_BUDGET_CELLS)
    return [tuple(square) for square in squares[needed & affordable].tolist()]


def _all_squares(shape: tuple[int, int]) -> Ints:
    """The cells of each square, shape (squares, 4)."""
    _, torques = shape
    lowest_corners = cell_numbers(shape)[:-1, :-1]
    round_the_square = [0, 1, torques + 1, torques]
    return lowest_corners.reshape(-1, 1) + round_the_square


def _edges(square: Square) -> list[tuple[int, int]]:
    following = square[1:] + square[:1]
    return list(zip(square, following, strict=True))


def _blank_table(graph: CompatibilityGraph, edge: tuple[int, int]) -> Floats:
    return np.zeros([len(graph.groups_of[cell]) for cell in edge])


def _cost_table(graph: CompatibilityGraph, slot_costs: Floats, edge: EdgePairs, shape: tuple[int, ...]) -> Floats:
    """What each two groups cost side by side; infinite where they do not fit."""
    table = np.full(shape, np.inf)
    table[edge.first, edge.second] = graph.pair_costs(slot_costs, edge.pairs)
    return table


def _ring_costs(costs: list[Floats], added: list[Floats], width: int) -> list[Floats]:
    """For each entry of each edge, a lower bound on the cost of the rings through it.

    A ring's cost is that of its edges without this square's own additions, and never less than with them.
    Merging blurs the first; the second keeps the bound from falling.
    """
    without_own = [cost - own for cost, own in zip(costs, added, strict=True)]
    blurred = _cheapest_rings(without_own, width)
    least_ring = sum(cost.min() for cost in costs)
    rings = []
    for cost, ring in zip(costs, blurred, strict=True):
        with_own = cost - cost.min() + least_ring
        rings.append(np.maximum(ring, with_own))
    return rings


def _cheapest_rings(costs: list[Floats], width: int) -> list[Floats]:
    """For each entry of each edge, at most the cost of the cheapest ring through it."""
    orders = [_cheapest_first(costs[corner - 1], costs[corner]) for corner in range(CORNERS)]
    next_orders = orders[1:] + orders[:1]
    merged = []
    for cost, rows, columns in zip(costs, orders, next_orders, strict=True):
        fewer_rows = _merge_rows(cost, rows, width)
        merged.append(_merge_rows(fewer_rows.T, columns, width).T)
    rings = []
    for cost, way_back, rows, columns in zip(costs, _ways_back(*merged), orders, next_orders, strict=True):
        entries = np.ix_(_merged_place(rows, width), _merged_place(columns, width))
        rings.append(cost + way_back.T[entries])
    return rings


def _cheapest_first(arriving: Floats, leaving: Floats) -> Ints:
    """The groups of a corner, by the least cost of its two edges."""
    least = arriving.min(axis=0) + leaving.min(axis=1)
    return np.argsort(least, kind="stable")


def _merge_rows(cost: Floats, order: Ints, width: int) -> Floats:
    """The first ``width`` rows in this order, and the minimum of the others as one more."""
    if len(order) <= width:
        return cost[order]
    others = cost[order[width:]].min(axis=0)
    return np.vstack([cost[order[:width]], others])


def _merged_place(order: Ints, width: int) -> Ints:
    """The row that `_merge_rows` puts each row into."""
    return np.minimum(np.argsort(order), width)


def _ways_back(ab: Floats, bc: Floats, cd: Floats, da: Floats) -> list[Floats]:
    """For each edge of the square a, b, c, d: the least cost from its end round the other three to its start."""
    ac = _min_plus(ab, bc)
    ca = _min_plus(cd, da)
    ba = _min_plus(bc, ca)
    cb = _min_plus(ca, ab)
    dc = _min_plus(da, ac)
    ad = _min_plus(ac, cd)
    return [ba, cb, dc, ad]


def _min_plus(left: Floats, right: Floats) -> Floats:
    """The matrix product with min for sum and plus for times."""
    to_middle = np.ascontiguousarray(left.T)[:, :, None]
    from_middle = np.ascontiguousarray(right)[:, None, :]
    return (to_middle + from_middle).min(axis=0)
