"""The engine round one cell of the map, as a polynomial fitted to the stacks nearby."""

import numpy as np

from kennfeld import Floats, Ints, Points, Study
from kennfeld_plugins.strategies.paper.local_fit import fit, term_count, terms

# The points in a fit, as multiples of a quadratic's coefficients.
_FEWEST, _MOST = 4, 16


class Stacks:
    """Points sorted by the cell that they lie in, or nearest to.

    Attributes:
        unit: Their settings, scaled by the ranges, shape (n, d).
        values: Their ``channels``, shape (n, k).
        channels: The two axes of the map first, then the other measurands that every point has.
    """

    def __init__(self, study: Study, points: Points) -> None:
        grid, axes = study.grid, (study.map.speed, study.map.torque)
        self.shape = grid.shape
        self.channels = (*axes, *(n for n in study.measurands if n not in axes and np.isfinite(points[n]).all()))
        speed = np.clip(points[axes[0]], grid.speed_edges[0], grid.speed_edges[-1])
        cell = grid.locate(speed, np.clip(points[axes[1]], grid.torque_edges[0], grid.torque_edges[-1]))
        order = np.argsort(cell, kind="stable")
        self._starts = np.searchsorted(cell[order], np.arange(grid.size + 1))
        self.unit = study.domain.to_unit(points.matrix(study.actuators))[order]
        self.values = points.matrix(self.channels)[order]

    def rows(self, cell: int, reach: int) -> Ints:
        """The points of the cells that are at most ``reach`` away along either axis."""
        (speeds, torques), (speed, torque) = self.shape, divmod(cell, self.shape[1])
        low, high = max(torque - reach, 0), min(torque + reach + 1, torques)
        columns = range(max(speed - reach, 0), min(speed + reach + 1, speeds))
        return np.concatenate([np.arange(*self._starts[[i * torques + low, i * torques + high]]) for i in columns])

    def around(self, cell: int, enough: int) -> Ints:
        """The points of the neighbouring cells, and of further ones until there are ``enough``."""
        reach = 1
        while len(rows := self.rows(cell, reach)) < enough and reach < max(self.shape):
            reach += 1
        return rows

    def encloses(self, cell: int) -> bool:
        """Whether the cell has data on all four sides, so that a fit interpolates there."""
        filled = (np.diff(self._starts) > 0).reshape(self.shape)
        speed, torque = divmod(cell, self.shape[1])
        sides = filled[:speed, torque], filled[speed + 1 :, torque], filled[speed, :torque], filled[speed, torque + 1 :]
        return all(side.any() for side in sides)


class CellModel:
    """How the channels change with the setting, near ``centre``. Needs at least one point.

    It is quadratic inside the measured part of the operation field. At its boundary, where a quadratic would
    run wild, it is a plane: the secants, extended. Positive measurands are fitted as logarithms and stay positive.
    """

    def __init__(self, stacks: Stacks, cell: int, centre: Floats) -> None:
        count = term_count(len(centre))
        rows = stacks.around(cell, _FEWEST * count)
        distance = np.linalg.norm(stacks.unit[rows] - centre, axis=1)
        nearest = np.argsort(distance, kind="stable")[: _MOST * count]
        rows, distance = rows[nearest], distance[nearest]
        self._centre, self._scale = centre, np.maximum(stacks.unit[rows].std(axis=0), 0.02)
        self._quadratic = len(rows) >= 2 * count and stacks.encloses(cell)
        values = stacks.values[rows]
        self._logarithmic = (values > 0).all(axis=0) & (np.arange(values.shape[1]) >= 2)
        values[:, self._logarithmic] = np.log(values[:, self._logarithmic])
        weight = 1 / (1 + (distance[:, None] / (np.median(distance) + 1e-12)) ** 2)
        self._coefficients = fit(weight * self._terms(stacks.unit[rows]), weight * values, 1e-3)

    def moved(self, values: Floats, start: Floats, end: Floats) -> Floats:
        """What ``values``, measured at ``start``, become at ``end``. The model gives only the change."""
        change = (self._terms(end) - self._terms(start)) @ self._coefficients
        return np.where(self._logarithmic, values * np.exp(np.clip(change, -20, 20)), values + change)

    def _terms(self, unit: Floats) -> Floats:
        return terms((unit - self._centre) / self._scale, quadratic=self._quadratic)


def levers(study: Study) -> Floats:
    """For each dynamic actuator, 1 if it is there to set the speed or the torque, else 0."""
    named = (study.map.speed, study.map.torque, study.map.load)
    return np.array([name in named for name in study.actuators], float)[study.domain.dynamic]
