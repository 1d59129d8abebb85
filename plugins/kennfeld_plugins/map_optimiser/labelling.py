"""Giving each of c cells one of k labels at the least cost, as a small integer program."""

import attrs
import numpy as np
from scipy import sparse

from kennfeld import Bools, Floats, Ints

RELATIVE_GAP = 0.01
"""Of what the labels cost beyond each cell's cheapest."""
MOST_NODES = 200
"""A limit on the time would make runs differ from each other."""


@attrs.frozen(kw_only=True, eq=False)
class Labelling:
    """One such problem.

    Attributes:
        costs: Of each label in each cell, shape (k, c).
        allowed: Of the same shape.
        pairs: Neighbours, shape (p, 2).
        boundary_costs: For each pair, if its labels differ.
        barred: For each pair, the labels that its first and its second cell cannot have together, shape (p, k, k).
        ties: Pairs of cells that must have the same label.
        totals: What each label in each cell adds to some totals, shape (t, k, c).
        excess_cost: For each unit by which a total exceeds its bound.
    """

    costs: Floats
    allowed: Bools
    pairs: Ints
    boundary_costs: Floats
    barred: Bools
    ties: Ints
    totals: Floats
    excess_cost: float

    def best(self, bounds: Floats) -> Ints | None:
        """A label for each cell; None if none was found. ``bounds`` are those of the totals."""
        from scipy.optimize import Bounds, LinearConstraint, milp  # Slow to import, and few studies need it.

        labels, cells = self.costs.shape
        # The variables: whether a cell has a label, whether a pair differs, and each total's excess.
        choices, pairs, totals = labels * cells, len(self.pairs), len(bounds)
        one_label = sparse.kron(np.ones((1, labels)), sparse.eye_array(cells))
        differs = -sparse.kron(np.ones((labels, 1)), sparse.eye_array(pairs))
        barred = self._barred_choices()
        ties = self._differences(self.ties)
        matrix = sparse.block_array(
            [
                [one_label, None, None],
                [self._differences(self.pairs), differs, None],
                [sparse.csr_array(self.totals.reshape(totals, choices)), None, -sparse.diags_array(np.ones(totals))],
                [barred, None, None],
                [ties, None, None],
            ]
        )
        most = [np.ones(cells), np.zeros(labels * pairs), bounds, np.ones(barred.shape[0]), np.zeros(ties.shape[0])]
        least = np.append(np.ones(cells), np.full(matrix.shape[0] - cells, -np.inf))
        regrets = self.costs - np.where(self.allowed, self.costs, np.inf).min(axis=0)
        found = milp(
            np.concatenate([regrets.ravel(), self.boundary_costs, np.full(totals, self.excess_cost)]),
            constraints=LinearConstraint(matrix, least, np.concatenate(most)),
            integrality=np.arange(matrix.shape[1]) < choices,
            bounds=Bounds(0, np.append(self.allowed.ravel(), np.full(pairs + totals, np.inf))),
            options={"mip_rel_gap": RELATIVE_GAP, "node_limit": MOST_NODES},
        )
        return None if found.x is None else np.asarray(found.x[:choices].reshape(labels, cells).argmax(axis=0))

    def _differences(self, pairs: Ints) -> sparse.csr_array:
        """For each label and pair: 1 if only its first cell has the label, -1 if only its second."""
        labels, cells = self.costs.shape
        each = sparse.eye_array(cells, format="csr")
        return sparse.csr_array(sparse.kron(sparse.eye_array(labels), each[pairs[:, 0]] - each[pairs[:, 1]]))

    def _barred_choices(self) -> sparse.csr_array:
        """A row for each two choices that exclude each other."""
        _, cells = self.costs.shape
        pair, first_label, second_label = np.nonzero(self.barred)
        each = sparse.eye_array(self.costs.size, format="csr")
        firsts, seconds = first_label * cells + self.pairs[pair, 0], second_label * cells + self.pairs[pair, 1]
        return sparse.csr_array(each[firsts] + each[seconds])
