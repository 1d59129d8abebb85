"""Which settings a cell may take so that the map can still be completed within the steps."""

import numpy as np

from kennfeld import Bools, Domain, Floats, Ints


class Drivability:
    """The steps between neighbouring cells. A *plan* has a setting for each cell, NaN where there is none yet.

    Holes can be filled within the steps exactly if any two settings of the plan differ by at most one step
    for each cell between them. So a cell's window comes from all settings, not only from its neighbours'.
    """

    def __init__(self, domain: Domain, neighbours: Ints) -> None:
        self._from, self._to = np.concatenate([neighbours, neighbours[:, ::-1]]).T
        self._steps = domain.step.copy()
        ticked = (domain.resolution > 0) & np.isfinite(domain.step)
        self._steps[ticked] = (domain.step[ticked] / domain.resolution[ticked] + 1e-9) // 1 * domain.resolution[ticked]
        self._rounding = 1e-12 * (domain.upper - domain.lower)

    def windows(self, plan: Floats, absent: Bools) -> tuple[Floats, Floats]:
        """The lowest and highest setting that the plan allows each cell. ``absent`` cells link nothing."""
        linked = ~absent[self._from] & ~absent[self._to]
        return -self._ceiling(-plan, linked), self._ceiling(plan, linked)

    def window(self, plan: Floats, absent: Bools, cell: int) -> tuple[Floats, Floats]:
        """The window that the other cells leave to one."""
        others, absent = plan.copy(), absent.copy()
        others[cell], absent[cell] = np.nan, False
        lower, upper = self.windows(others, absent)
        return lower[cell], upper[cell]

    def clashes(self, plan: Floats, absent: Bools) -> Bools:
        """The cells whose setting is too far from some other one."""
        lower, upper = self.windows(plan, absent)
        return np.asarray(((plan < lower - self._rounding) | (plan > upper + self._rounding)).any(axis=1))

    def release(self, plan: Floats, absent: Bools, worth: Floats) -> Bools:
        """Cells to give up, those of least ``worth`` first, so that the rest leave room for every hole."""
        kept, order = plan.copy(), []
        while (clashing := np.flatnonzero(self.clashes(kept, absent))).size:
            order.append(int(clashing[np.argmin(worth[clashing])]))
            kept[order[-1]] = np.nan
        for cell in reversed(order):  # Some clashed only with cells that went after them.
            kept[cell] = plan[cell]
            if self.clashes(kept, absent).any():
                kept[cell] = np.nan
        return np.isnan(kept[:, 0]) & ~np.isnan(plan[:, 0])

    def _ceiling(self, plan: Floats, linked: Bools) -> Floats:
        """For each cell, the least over all settings of the setting plus a step for each cell on the way."""
        source, sink = self._from[linked], self._to[linked]
        ceiling = np.where(np.isnan(plan), np.inf, plan)
        while True:
            offered = ceiling[source] + self._steps
            lowers = (offered < ceiling[sink]).any(axis=1)
            if not lowers.any():
                return ceiling
            np.minimum.at(ceiling, sink[lowers], offered[lowers])
