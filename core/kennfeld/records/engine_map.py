"""The result of a calibration: one setting, with its measurement, for each cell."""

from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from kennfeld.records.arrays import Bools, Floats, Ints, bools
from kennfeld.records.grid import MapGrid
from kennfeld.records.points import Origin, Points


@attrs.frozen(kw_only=True, eq=False)
class EngineMap:
    """One row of ``points`` for each cell of ``grid``; NaN in the cells that are not filled.

    Attributes:
        unreachable: Cells shown to lie outside the engine's envelope.
        confirmed: Cells whose row is a confirming reading. Only the core's own value of this counts.
    """

    grid: MapGrid
    points: Points
    unreachable: Bools = attrs.field(converter=bools)
    confirmed: Bools = attrs.field(converter=bools)

    @classmethod
    def blank(cls, grid: MapGrid, channels: Iterable[str]) -> "EngineMap":
        """A map with every cell empty."""
        none = np.zeros(grid.size, bool)
        points = Points({name: np.full(grid.size, np.nan) for name in channels})
        return cls(grid=grid, points=points, unreachable=none, confirmed=none)

    @property
    def filled(self) -> Bools:
        """Cells that hold a setting."""
        return np.isfinite(next(iter(self.points.columns.values())))

    @property
    def empty(self) -> Bools:
        """Cells that need a setting and have none."""
        return ~self.filled & ~self.unreachable

    @property
    def status(self) -> NDArray[np.str_]:
        """For each cell ``confirmed``, ``measured``, ``predicted``, ``unreachable`` or ``empty``."""
        filled = self.filled
        predicted = filled & (self.points.origin == Origin.PREDICTED)
        cases = [predicted, filled & self.confirmed, filled, self.unreachable]
        return np.select(cases, ["predicted", "confirmed", "measured", "unreachable"], "empty")

    def with_cells(self, cells: ArrayLike, rows: Points) -> "EngineMap":
        """A map that holds ``rows`` in ``cells``, unconfirmed. Channels that ``rows`` lacks are NaN."""
        cells = np.atleast_1d(np.asarray(cells, np.intp))
        index = np.arange(self.grid.size)
        index[cells] = self.grid.size + np.arange(len(rows))
        lacking = {name: np.full(len(rows), np.nan) for name in self.points.columns if name not in rows.columns}
        points = Points.concat([self.points, rows.with_columns(lacking)]).take(index)
        kept = index < self.grid.size
        return attrs.evolve(self, points=points, unreachable=self.unreachable & kept, confirmed=self.confirmed & kept)

    def without_cells(self, cells: ArrayLike) -> "EngineMap":
        """A map in which ``cells`` are empty."""
        cells = np.atleast_1d(np.asarray(cells, np.intp))
        return self.with_cells(cells, Points({name: np.full(len(cells), np.nan) for name in self.points.columns}))

    def table(self, channel: str) -> Floats:
        """A channel as the ECU stores it, shape ``grid.shape``.

        A cell without a setting repeats the nearest filled cell of the same speed, so that a demand
        beyond full load gets full load. A speed with no filled cell repeats the nearest that has one.
        """
        return self.points[channel][nearest_cells(self.grid, self.filled)].reshape(self.grid.shape)


def nearest_cells(grid: MapGrid, allowed: Bools) -> Ints:
    """For each cell the nearest allowed one, preferring the same speed; itself if none is allowed."""
    cells, targets = np.arange(grid.size), np.flatnonzero(allowed)
    torques = grid.shape[1]
    for cell in np.flatnonzero(~allowed) if targets.size else ():
        distance = np.abs(targets // torques - cell // torques) * torques + np.abs(targets % torques - cell % torques)
        cells[cell] = targets[np.argmin(distance)]
    return cells
