"""Which groups may stand side by side: the graph along which messages pass."""

import itertools

import numpy as np
from scipy import sparse

from kennfeld import Floats, Ints
from kennfeld_solvers.groups import Groups, is_white
from kennfeld_solvers.stacks import Stacks


class Network:
    """Each group has four *slots*, one towards each side. An array over the slots has shape (4, groups).

    Attributes:
        halves: The groups of the black cells and of the white cells, each with its stacks by cell.
        stacks: The groups of all cells.
        inner: Which slots face a cell, not the rim.
        degree: How many neighbours each group's cell has.
        pairs: The flat indices of a black and a white slot that face each other and fit, shape (2, pairs).
        tolls: What each pair costs beside its two slots. Zero unless `Squares` moves cost between edges.
        within: The groups of each cell.
    """

    def __init__(self, groups: Groups) -> None:
        self.stacks = Stacks(groups.cell)
        black = int(np.count_nonzero(is_white(groups.choices, groups.cell) == 0))
        self.halves = [(half, Stacks(groups.cell[half])) for half in (slice(0, black), slice(black, None))]
        self.inner = groups.choices.beside.take(groups.cell, axis=1) >= 0
        self.degree = self.inner.sum(axis=0).astype(float)
        numbers = np.split(np.arange(len(groups.cell), dtype=np.int32), self.stacks.starts[1:])
        self.within = dict(zip(groups.cell[self.stacks.starts].tolist(), numbers, strict=True))
        found = self._fitting_pairs(groups)
        self.pairs = np.concatenate(found, axis=1)
        self.tolls = np.zeros(self.pairs.shape[1])
        self._first_pair = dict(
            zip(self.within, itertools.pairwise(np.cumsum([0, *(f.shape[1] for f in found)])), strict=False)
        )

    def _fitting_pairs(self, groups: Groups) -> list[Ints]:
        """The pairs of each black cell."""
        count, beside = len(groups.cell), groups.choices.beside
        # Two boxes fit if each begins before the other's end plus the step. The margin errs towards fitting.
        steps = np.tile(groups.choices.steps, 2)[:, None]
        ends = np.vstack([groups.high, -groups.low])
        reach = np.nan_to_num(ends + steps + 1e-15 * (np.abs(ends) + steps), nan=np.inf)
        begins = np.nan_to_num(np.vstack([groups.low, -groups.high]), nan=-np.inf)
        within, found = self.within, []
        for cell in list(within)[: len(self.halves[0][1])]:
            own = within[cell]
            facing = np.concatenate(
                [
                    within[other] + (side ^ 1) * count
                    for side, other in enumerate(beside[:, cell].tolist())
                    if other >= 0
                ]
            )
            side, others = np.divmod(facing, count)
            fits = (begins[:, own[0] : own[-1] + 1, None] <= reach.take(others, axis=1)[:, None, :]).all(axis=0)
            found.append(
                np.stack([(own[:, None] + (side ^ 1) * count)[fits], np.broadcast_to(facing, fits.shape)[fits]])
            )
        return found

    def between(self, first: int, second: int) -> tuple[Ints, Ints, Ints]:
        """The pairs of two neighbouring cells, and the place of each pair's groups in the first and the second."""
        if first not in self._first_pair:
            pairs, there, here = self.between(second, first)
            return pairs, here, there
        start, stop = self._first_pair[first]
        here, there = self.pairs[:, start:stop] % len(self.degree) - [self.within[first][:1], self.within[second][:1]]
        hits = np.flatnonzero((there >= 0) & (there < len(self.within[second])))
        return start + hits, here[hits], there[hits]

    def gaps(self, parts: Floats, pairs: Ints | slice = slice(None)) -> Floats:
        """What pairs cost, given a value for each slot."""
        return parts.take(self.pairs[0, pairs]) + parts.take(self.pairs[1, pairs]) + self.tolls[pairs]

    def least_across(self, values: Floats, colour: int) -> Floats:
        """For each slot of one colour, the least of ``values`` among the slots that fit it; 0 at the rim."""
        least = np.where(self.inner, np.inf, 0.0)
        np.minimum.at(least.reshape(-1), self.pairs[colour], values.take(self.pairs[1 - colour]) + self.tolls)
        return least[:, self.halves[colour][0]]

    def summing(self, pairs: Ints, weights: Floats) -> list[sparse.coo_array]:
        """For each colour, the matrix that gives its slots the weighted sums over the slots that fit them."""
        matrix = sparse.coo_array((weights, tuple(pairs)), shape=(self.inner.size, self.inner.size))
        return [matrix, matrix.T]
