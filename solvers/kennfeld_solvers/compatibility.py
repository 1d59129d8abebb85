"""Which groups may stand side by side: the graph along which messages pass."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kennfeld import Floats, Ints
from kennfeld_solvers.groups import Groups
from kennfeld_solvers.segments import Segments
from kennfeld_solvers.sides import BLACK, OPPOSITE, SIDES, colour_of

STEP_ROUNDING = 1e-15
"""A step is widened by this share of the values, so that a rounding error never rules out a pair that fits."""


class ChessboardHalf(NamedTuple):
    """The groups of the cells of one colour, and which of them belong to each cell."""

    groups: slice
    stacks: Segments


class EdgePairs(NamedTuple):
    """The pairs between two neighbouring cells, and the place of each pair's groups in the first and the second."""

    pairs: Ints
    first: Ints
    second: Ints


class CompatibilityGraph:
    """Each group has four *slots*, one towards each side. An array over the slots has shape (4, groups).

    Attributes:
        stacks: The groups of each cell, as segments.
        groups_of: The same by the cell's number.
        halves: For the black cells and for the white cells.
        inner: Which slots face a cell, not the rim.
        degree: How many neighbours each group's cell has.
        pairs: The flat indices of a black and a white slot that face each other and fit, shape (2, pairs).
        tolls: What each pair costs beside its two slots. Zero unless `Squares` moves cost between edges.
    """

    def __init__(self, groups: Groups) -> None:
        choices = groups.choices
        self.stacks = Segments(groups.cell)
        self.groups_of = _groups_by_cell(groups, self.stacks)
        self.halves = _halves(groups)
        self.inner = choices.beside.take(groups.cell, axis=1) >= 0
        self.degree = self.inner.sum(axis=0).astype(float)

        black_cells = list(self.groups_of)[: len(self.halves[BLACK].stacks)]
        begins, reaches = _begins_and_reaches(groups)
        found = [self._fitting_pairs(cell, choices.beside, begins, reaches) for cell in black_cells]
        self.pairs = np.concatenate(found, axis=1)
        self.tolls = np.zeros(self.pairs.shape[1])
        self._pairs_of: dict[int, slice] = {}
        start = 0
        for cell, pairs in zip(black_cells, found, strict=True):
            stop = start + pairs.shape[1]
            self._pairs_of[cell] = slice(start, stop)
            start = stop

    def between(self, first: int, second: int) -> EdgePairs:
        """The pairs of two neighbouring cells."""
        if first not in self._pairs_of:  # Pairs are listed under their black cell.
            mirrored = self.between(second, first)
            return EdgePairs(mirrored.pairs, mirrored.second, mirrored.first)
        listed = self._pairs_of[first]
        own, others = self.pairs[:, listed] % len(self.degree)
        in_first = own - self.groups_of[first][0]
        in_second = others - self.groups_of[second][0]
        towards_second = (in_second >= 0) & (in_second < len(self.groups_of[second]))
        found = np.flatnonzero(towards_second)
        return EdgePairs(listed.start + found, in_first[found], in_second[found])

    def pair_costs(self, slot_costs: Floats, pairs: Ints | slice = slice(None)) -> Floats:
        """What pairs cost: their two slots, and their toll."""
        black = slot_costs.take(self.pairs[0, pairs])
        white = slot_costs.take(self.pairs[1, pairs])
        return black + white + self.tolls[pairs]

    def min_messages(self, slot_costs: Floats, colour: int) -> Floats:
        """For each slot of one colour, the least cost of a slot that fits it, with the toll; 0 at the rim."""
        receivers = self.pairs[colour]
        senders = self.pairs[1 - colour]
        offered = slot_costs.take(senders) + self.tolls
        least = np.where(self.inner, np.inf, 0.0)
        np.minimum.at(least.reshape(-1), receivers, offered)
        return least[:, self.halves[colour].groups]

    def sum_matrices(self, pairs: Ints, weights: Floats) -> list[sparse.coo_array]:
        """For each colour, the matrix that gives its slots the weighted sums over the slots that fit them."""
        slots = self.inner.size
        matrix = sparse.coo_array((weights, tuple(pairs)), shape=(slots, slots))
        return [matrix, matrix.T]

    def log_messages(self, matrix: sparse.sparray, weights: Floats, colour: int, largest_energy: float) -> Floats:
        """For each slot of one colour, the logarithm of its sum by one of the `sum_matrices`; 0 at the rim.

        A slot that nothing fits gets ``-largest_energy`` in place of minus infinity.
        """
        half = self.halves[colour].groups
        sums = (matrix @ weights.ravel()).reshape(SIDES, -1)
        logarithms = np.log(sums[:, half] + np.exp(-largest_energy))
        return logarithms * self.inner[:, half]

    def _fitting_pairs(self, cell: int, beside: Ints, begins: Floats, reaches: Floats) -> Ints:
        """The pairs of one black cell."""
        count = len(self.degree)
        own = self.groups_of[cell]
        facing_slots = self._facing_slots(beside[:, cell].tolist())
        facing_sides, others = np.divmod(facing_slots, count)
        own_sides = OPPOSITE[facing_sides].astype(own.dtype)
        own_slots = own[:, None] + own_sides * count
        own_range = slice(own[0], own[-1] + 1)
        own_begins = begins[:, own_range, None]
        other_reaches = reaches.take(others, axis=1)[:, None, :]
        fits = (own_begins <= other_reaches).all(axis=0)
        other_slots = np.broadcast_to(facing_slots, fits.shape)
        return np.stack([own_slots[fits], other_slots[fits]])

    def _facing_slots(self, neighbours: list[int]) -> Ints:
        """The slots with which a cell's neighbours face it."""
        count = len(self.degree)
        slots = [
            self.groups_of[neighbour] + side * count
            for neighbour, side in zip(neighbours, OPPOSITE.tolist(), strict=True)
            if neighbour >= 0
        ]
        return np.concatenate(slots)


def _groups_by_cell(groups: Groups, stacks: Segments) -> dict[int, Ints]:
    cells = groups.cell[stacks.starts].tolist()
    numbers = np.arange(len(groups), dtype=np.int32)
    return dict(zip(cells, np.split(numbers, stacks.starts[1:]), strict=True))


def _halves(groups: Groups) -> list[ChessboardHalf]:
    colour = colour_of(groups.cell, groups.choices.shape)
    black_count = int(np.count_nonzero(colour == BLACK))
    halves = slice(0, black_count), slice(black_count, None)
    return [ChessboardHalf(half, Segments(groups.cell[half])) for half in halves]


def _begins_and_reaches(groups: Groups) -> tuple[Floats, Floats]:
    """Where each box begins, and where it ends plus the step: upwards for each actuator, then downwards.

    Two boxes fit if one begins within the other's reach in every row. A hole begins before anything and reaches all.
    """
    steps = np.tile(groups.choices.steps, 2)[:, None]
    begins = np.vstack([groups.low, -groups.high])
    ends = np.vstack([groups.high, -groups.low])
    reaches = ends + steps + STEP_ROUNDING * (np.abs(ends) + steps)
    return np.nan_to_num(begins, nan=-np.inf), np.nan_to_num(reaches, nan=np.inf)
