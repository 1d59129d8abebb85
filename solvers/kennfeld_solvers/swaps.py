"""Bring a map within the limits, and then use up what room they leave, by changing one or two cells at a time."""

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_solvers.choices import BARRED, Choices

POOL = 1500
"""How many changes are weighed at once."""
PAIRED = 160
"""How many of those are also tried in pairs."""


def swap_into_limits(choices: Choices, chosen: Ints, merit: Floats, prices: Floats) -> Ints:
    """A map with no more excess over the limits and, once there is none, a lower sum of ``merit``.

    ``chosen`` must keep the steps, and the result does.
    """
    chosen, everything = chosen.copy(), np.flatnonzero(choices.cost < BARRED)
    for _ in range(6):
        swaps = _Swaps(choices, chosen, choices.fitting(everything, chosen, slice(4)), merit, prices)
        made = 0
        while picked := swaps.best_single() or swaps.best_pair():
            chosen[swaps.cell[picked]] = swaps.choice[picked]
            swaps.make(picked)
            made += 1
        if not made:
            break
    return chosen


class _Swaps:
    """Changes of one cell that fit its neighbours, in the order of their priced cost."""

    def __init__(self, choices: Choices, chosen: Ints, fitting: Ints, merit: Floats, prices: Floats) -> None:
        self.beside, self.totals = choices.beside, choices.usage[:, chosen].sum(axis=1)
        present = chosen[choices.cell[fitting]]
        self.choice, self.cell = fitting, choices.cell[fitting]
        self.dearer = merit[fitting] - merit[present]
        self.more = choices.usage.take(fitting, axis=1) - choices.usage.take(present, axis=1)
        self.loss = self.dearer + prices @ self.more
        self._keep(np.flatnonzero((self.dearer < 0) | (self.more < 0).any(axis=0)))
        order = np.argsort(self.loss, kind="stable")
        self._keep(order[np.isin(order, np.append(order[:POOL], np.argsort(self._ratios(), kind="stable")[:POOL]))])

    def _keep(self, index: Ints) -> None:
        self.choice, self.cell, self.more = self.choice[index], self.cell[index], self.more.take(index, axis=1)
        self.dearer, self.loss = self.dearer[index], self.loss[index]

    def _excess(self, more: Floats) -> Floats:
        return np.maximum(more + (self.totals - 1).reshape(-1, *[1] * (more.ndim - 1)), 0).sum(axis=0)

    def _ratios(self) -> Floats:
        """What each change loses for a unit of progress: less excess if there is any, else less cost."""
        now, after = np.maximum(self.totals - 1, 0).sum(), self._excess(self.more)
        progress = now - after if now else np.where(after > 0, 0, -self.dearer)
        useful = progress > 1e-13
        return np.where(useful, np.where(self.loss < 0, self.loss, self.loss / np.where(useful, progress, 1)), np.inf)

    def best_single(self) -> list[int]:
        ratios = self._ratios()
        return [int(ratios.argmin())] if np.isfinite(ratios).any() else []

    def best_pair(self) -> list[int]:
        cell, more, dearer = self.cell[:PAIRED], self.more[:, :PAIRED], self.dearer[:PAIRED]
        apart = (cell[:, None] != cell) & (self.beside[:, cell, None] != cell).all(axis=0)
        sums = np.where(
            apart & (self._excess(more[:, :, None] + more[:, None, :]) == 0), dearer[:, None] + dearer, np.inf
        )
        if sums.min(initial=np.inf) >= (np.inf if (self.totals > 1).any() else -1e-13):
            return []
        return list(divmod(int(sums.argmin()), len(cell)))

    def make(self, picked: list[int]) -> None:
        """Account for changes, and forget those that they have made stale."""
        self.totals = self.totals + self.more[:, picked].sum(axis=1)
        stale = np.zeros(self.beside.shape[1] + 1, bool)
        stale[self.cell[picked]] = stale[self.beside[:, self.cell[picked]]] = True
        self._keep(np.flatnonzero(~stale[self.cell]))
