"""The engine round one cell of the map, as a polynomial fitted to the stacks nearby."""

import numpy as np

from kennfeld import Floats, Ints, Points, Study
from kennfeld_plugins.strategies.paper.common import AXES, axis_names
from kennfeld_plugins.strategies.paper.local_fit import LEAST_DISTANCE, fit, term_count, terms

FEWEST_POINTS = 4
"""A fit takes in ever farther cells until it has this many points for each coefficient of a quadratic."""
MOST_POINTS = 16
"""It uses at most this many for each coefficient, the nearest ones."""
QUADRATIC_POINTS = 2
"""With fewer than this many for each coefficient, the fit is a plane."""
LEAST_SCALE = 0.02
"""Offsets are scaled by the spread of the points, but at least by this share of the actuator's range."""
RIDGE = 1e-3
"""Keeps the fit flat in the directions that the points do not span."""
MOST_LOG_CHANGE = 20
"""A predicted change of a logarithm is cut off here, short of overflow."""


class CellStacks:
    """Points sorted by the cell that they lie in, or nearest to. The paper calls a cell's points its *stack*.

    Attributes:
        unit: Their settings, scaled by the ranges, shape (n, d).
        values: Their ``channels``, shape (n, k).
        channels: The two axes of the map first, then the other measurands that every point has.
    """

    def __init__(self, study: Study, points: Points) -> None:
        axes = axis_names(study)
        others = [name for name in study.measurands if name not in axes]
        complete = [name for name in others if np.isfinite(points[name]).all()]
        self.channels = (*axes, *complete)
        self.shape = study.grid.shape
        cell = _nearest_cells(study, points)
        order = np.argsort(cell, kind="stable")
        self._starts = np.searchsorted(cell[order], np.arange(study.grid.size + 1))
        settings = points.matrix(study.actuators)
        self.unit = study.domain.to_unit(settings)[order]
        self.values = points.matrix(self.channels)[order]

    def rows(self, cell: int, reach: int) -> Ints:
        """The points of the cells that are at most ``reach`` away along either axis."""
        speeds, torques = self.shape
        speed, torque = divmod(cell, torques)
        near_torques = _within_reach(torque, reach, torques)
        parts = []
        for near_speed in _within_reach(speed, reach, speeds):
            first_cell = near_speed * torques
            start = self._starts[first_cell + near_torques.start]
            stop = self._starts[first_cell + near_torques.stop]
            parts.append(np.arange(start, stop))
        return np.concatenate(parts)

    def around(self, cell: int, enough: int) -> Ints:
        """The points of the neighbouring cells, and of further ones until there are ``enough``."""
        reach = 1
        rows = self.rows(cell, reach)
        while len(rows) < enough and reach < max(self.shape):
            reach += 1
            rows = self.rows(cell, reach)
        return rows

    def distances(self, rows: Ints, unit: Floats) -> Floats:
        """How far these points lie from a scaled setting."""
        return np.linalg.norm(self.unit[rows] - unit, axis=1)

    def encloses(self, cell: int) -> bool:
        """Whether the cell has data on all four sides, so that a fit interpolates there."""
        filled = (np.diff(self._starts) > 0).reshape(self.shape)
        speed, torque = divmod(cell, self.shape[1])
        slower = filled[:speed, torque]
        faster = filled[speed + 1 :, torque]
        below = filled[speed, :torque]
        above = filled[speed, torque + 1 :]
        return all(side.any() for side in (slower, faster, below, above))


class CellModel:
    """How the channels change with the setting, near ``centre``. Needs at least one point.

    It is quadratic inside the measured part of the operation field. At its boundary, where a quadratic would
    run wild, it is a plane: the secants, extended. Positive measurands are fitted as logarithms and stay positive.
    """

    def __init__(self, stacks: CellStacks, cell: int, centre: Floats) -> None:
        coefficients = term_count(len(centre))
        rows = stacks.around(cell, FEWEST_POINTS * coefficients)
        distance = stacks.distances(rows, centre)
        nearest = np.argsort(distance, kind="stable")[: MOST_POINTS * coefficients]
        unit = stacks.unit[rows[nearest]]
        values = stacks.values[rows[nearest]]

        self._centre = centre
        self._scale = np.maximum(unit.std(axis=0), LEAST_SCALE)
        self._quadratic = len(unit) >= QUADRATIC_POINTS * coefficients and stacks.encloses(cell)
        self._logarithmic = np.asarray((values > 0).all(axis=0))
        self._logarithmic[:AXES] = False
        values[:, self._logarithmic] = np.log(values[:, self._logarithmic])
        weight = _nearness(distance[nearest])[:, None]
        self._coefficients = fit(weight * self._terms(unit), weight * values, RIDGE)

    def moved(self, values: Floats, start: Floats, end: Floats) -> Floats:
        """What ``values``, measured at ``start``, become at ``end``. The model gives only the change."""
        change = (self._terms(end) - self._terms(start)) @ self._coefficients
        factor = np.exp(np.clip(change, -MOST_LOG_CHANGE, MOST_LOG_CHANGE))
        return np.where(self._logarithmic, values * factor, values + change)

    def _terms(self, unit: Floats) -> Floats:
        offsets = (unit - self._centre) / self._scale
        return terms(offsets, quadratic=self._quadratic)


def _nearest_cells(study: Study, points: Points) -> Ints:
    grid = study.grid
    speed = _between_edges(points[study.map.speed], grid.speed_edges)
    torque = _between_edges(points[study.map.torque], grid.torque_edges)
    return grid.locate(speed, torque)


def _between_edges(values: Floats, edges: Floats) -> Floats:
    return np.clip(values, edges[0], edges[-1])


def _within_reach(index: int, reach: int, length: int) -> range:
    first = max(index - reach, 0)
    return range(first, min(index + reach + 1, length))


def _nearness(distance: Floats) -> Floats:
    """A weight of 1 at the centre, and of a half at the median distance."""
    relative = distance / (np.median(distance) + LEAST_DISTANCE)
    return 1 / (1 + relative**2)
