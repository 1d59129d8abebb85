"""A tighter relaxation where it matters: four cells round a corner must agree on one ring of fitting groups.

Edge by edge, a blend of several maps can pass although none of them closes round the square. On sweeps, a few such
spots make up most of the gap. Here each square moves cost between its four edges, in a way that raises no ring's sum.
"""

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_solvers.network import Network

Square = tuple[int, ...]
"""Four cells, in order round their corner."""


class Squares:
    """The squares that take part, and what each has added to the tolls of its four edges, group by group."""

    def __init__(self) -> None:
        self._added: dict[Square, list[Floats]] = {}

    def tighten(self, network: Network, parts: Floats, more: list[Square], width: int) -> None:
        """Let every square, and ``more``, share the cost of its cheapest rings evenly among its edges.

        The work is cubic in the groups, so at each corner all but the ``width`` cheapest are merged into one.
        """
        for square in more:
            sizes = [(len(network.within[first]), len(network.within[second])) for first, second in _edges(square)]
            self._added.setdefault(square, [np.zeros(size) for size in sizes])
        for square, added in self._added.items():
            edges = [network.between(*edge) for edge in _edges(square)]
            gaps = [np.full(table.shape, np.inf) for table in added]
            for (pairs, here, there), gap in zip(edges, gaps, strict=True):
                gap[here, there] = network.gaps(parts, pairs)
            # A ring's cost is its gaps without this square's own additions, and never less than with them.
            # Merging blurs the first; the second keeps the bound from falling.
            fresh = _rings([gap - table for gap, table in zip(gaps, added, strict=True)], width)
            least = sum(gap.min() for gap in gaps)
            rings = [np.maximum(ring, gap - gap.min() + least) for ring, gap in zip(fresh, gaps, strict=True)]
            for (pairs, here, there), table, gap, ring in zip(edges, added, gaps, rings, strict=True):
                change = ring[here, there] / 4 - gap[here, there]
                table[here, there] += change
                network.tolls[pairs] += change

    def inherit(self, coarser: Network, finer: Network, parent: Ints) -> None:
        """Carry the tolls over to groups that have been split."""
        for square, added in self._added.items():
            for side, edge in enumerate(_edges(square)):
                added[side] = added[side][np.ix_(*(parent[finer.within[c]] - coarser.within[c][0] for c in edge))]
                pairs, here, there = finer.between(*edge)
                finer.tolls[pairs] += added[side][here, there]


def worst_squares(blame: Floats, network: Network, shape: tuple[int, int]) -> list[Square]:
    """The squares that carry most of the cells' ``blame``, as many as are affordable."""
    cells = np.arange(len(blame)).reshape(shape)
    squares = np.stack([cells[:-1, :-1], cells[:-1, 1:], cells[1:, 1:], cells[1:, :-1]], axis=-1).reshape(-1, 4)
    squares = squares[np.argsort(-blame[squares].sum(axis=1), kind="stable")]
    weight = np.minimum(blame, 0.1)[squares].sum(axis=1)  # One barred hole must not outweigh all the rest.
    groups = np.array([len(network.within[cell]) for cell in range(len(blame))])[squares].mean(axis=1)
    taken = (np.cumsum(weight) - weight < 0.9 * weight.sum()) & (np.cumsum(groups) <= 20 * max(len(blame), 100))
    return [tuple(square) for square in squares[taken].tolist()]


def _edges(square: Square) -> list[tuple[int, int]]:
    return list(zip(square, square[1:] + square[:1], strict=True))


def _rings(costs: list[Floats], width: int) -> list[Floats]:
    """For each entry of each edge, at most the cost of the cheapest ring through it."""
    orders = [np.argsort(costs[at - 1].min(axis=0) + costs[at].min(axis=1), kind="stable") for at in range(4)]
    ends = [(orders[at], orders[(at + 1) % 4]) for at in range(4)]
    ab, bc, cd, da = (
        _merged(_merged(cost, rows, width).T, columns, width).T
        for cost, (rows, columns) in zip(costs, ends, strict=True)
    )
    ac, ca = _min_plus(ab, bc), _min_plus(cd, da)
    backs = [_min_plus(bc, ca), _min_plus(ca, ab), _min_plus(da, ac), _min_plus(ac, cd)]
    places = [[np.minimum(np.argsort(order), width) for order in pair] for pair in ends]
    return [cost + back.T[np.ix_(*place)] for cost, back, place in zip(costs, backs, places, strict=True)]


def _merged(cost: Floats, order: Ints, width: int) -> Floats:
    return np.vstack([cost[order[:width]], cost[order[width:]].min(axis=0)]) if len(order) > width else cost[order]


def _min_plus(left: Floats, right: Floats) -> Floats:
    """The matrix product with min for sum and plus for times."""
    return (np.ascontiguousarray(left.T)[:, :, None] + np.ascontiguousarray(right)[:, None, :]).min(axis=0)
