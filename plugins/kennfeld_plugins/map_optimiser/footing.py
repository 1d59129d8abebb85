"""Keeping cells off the jumps in the cost, such as misfire, which derivatives cannot see."""

from functools import cached_property

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.costing import Costing
from kennfeld_plugins.map_optimiser.search import Search

JUMP = 0.03
"""A rise of a cell's cost by this share, beyond what its slope foretells, is a jump."""
CLEARANCE = 0.025
"""The distance kept from one, in actuator ranges."""


@attrs.frozen(eq=False)
class Footing:
    """Each cell's cost at fixed prices, near ``unit``."""

    search: Search
    costing: Costing
    unit: Floats
    prices: Floats
    knobs: Ints

    def escaped(self, cells: Bools) -> Floats:
        """``unit``, with those of ``cells`` that lie beyond a jump, or on its brink, moved clear of it."""
        aims, unit = self.search.aims, self.unit
        nimble = np.flatnonzero(self._free.any(axis=0) & (aims.reach(4 * aims.reading_s) > 0.1))
        if not nimble.size or not cells.any():
            return unit
        ways = np.vstack([sign * np.eye(unit.shape[1])[nimble] for sign in (1, -1)])[:, None]
        near = self._rise(self._placed(unit + CLEARANCE * ways))
        brink = near + np.roll(near, len(nimble), axis=0) > JUMP
        away = -CLEARANCE * ((brink & (near > JUMP))[:, :, None] * ways).sum(axis=0)
        moves = np.vstack([size * ways for size in (0.04, 0.09, 0.16)])
        # A better place counts only if it is still better one clearance short of it.
        rises = np.maximum(*(self._rise(self._placed(unit + moves - back * np.sign(moves))) for back in (0, CLEARANCE)))
        best = (rises + 0.1 * np.abs(moves).sum(axis=2)).argmin(axis=0)
        away = np.where(rises.min(axis=0)[:, None] < -1.5 * JUMP, moves[best, 0], away)
        return np.where((cells & away.any(axis=1))[:, None], self._placed(unit + away), unit)

    def slips(self, moved: Floats) -> Bools:
        """The cells that these settings would take over a jump, or to its brink."""
        move = (moved - self.unit) * self._free
        length = np.linalg.norm(move, axis=1) + 1e-12
        reaches = np.stack([np.minimum(length, 0.004), length, length + CLEARANCE])
        first, *later = self._rise(self._placed(self.unit + move * (reaches / length)[:, :, None]))
        return np.asarray(
            (later - np.maximum(first, 0) * reaches[1:] / reaches[0] > JUMP).any(axis=0) & (length > 1e-4)
        )

    @property
    def _free(self) -> Bools:
        return (self.search.upper > self.search.lower) & ~np.isin(np.arange(self.unit.shape[1]), self.knobs)

    def _placed(self, unit: Floats) -> Floats:
        """Within the ranges and on the breakpoints, for settings of shape (..., c, d)."""
        search = self.search
        return search.trimmed(np.clip(unit, search.lower, search.upper), self.knobs, np.ones(len(self.unit), bool))

    def _rise(self, unit: Floats) -> Floats:
        """Of each cell's cost, as a share of it. What a knob cannot trim away counts at the cost of trimming it."""
        model = self.search.model
        return np.asarray(
            sum(price * (model[name](unit) - model[name](self.unit)) for name, price in self._prices.items())
        )

    @cached_property
    def _prices(self) -> dict[str, Floats]:
        """The exposure of each cell over its cost."""
        search, values = self.search, self.search.values(self.unit)
        exposure = self.costing.exposure(search.aims, search.model, self.unit, self.knobs, self.prices)
        size = np.append(1.0, self.prices) @ np.abs(self.costing.shares(values)) + 1e-12
        return {name: price / size for name, price in exposure.items()}
