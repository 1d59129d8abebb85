"""Newton's method on a local model: the setting that should put the engine into a cell."""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy.optimize import least_squares

from kennfeld import Floats, Points, Study
from kennfeld_plugins.strategies.paper.cell_model import CellModel, Stacks, levers

# The share of a rectangle's side that an aim keeps clear of its edges.
_INSET = 0.25
# A move across its whole range is worth missing the cell by this many sides: little for the load and the speed.
_LEVER_COST, _OTHER_COST = 0.02, 0.3
# Crossing a limit by this share of the measurand's range is as bad as missing the cell by one side.
_LIMIT_SCALE = 0.005


@attrs.frozen(kw_only=True, eq=False)
class Target:
    """Where a cell's reading has to lie. Each array holds a speed and a torque.

    Attributes:
        low: The least that counts.
        high: The most that counts.
        inset: How far inside these an aim stays.
        side: Of the cell's rectangle.
    """

    cell: int
    low: Floats
    high: Floats
    inset: Floats
    side: Floats

    @classmethod
    def of(cls, study: Study, cell: int) -> "Target":
        """The rectangle, or the breakpoint with its tolerances, as the study places its map."""
        grid, (i, j) = study.grid, divmod(cell, study.grid.shape[1])
        low, high = (np.array([grid.speed_edges[i + up], grid.torque_edges[j + up]]) for up in (0, 1))
        side = high - low
        if study.map.placement == "cell":
            # A speed that the bench sets is exact, and only has to be off the edge.
            inset = side * [0.01 if study.map.speed in study.actuators else _INSET, _INSET]
            return cls(cell=cell, low=low, high=np.nextafter(high, low), inset=inset, side=side)
        point = np.array([grid.speed[cell], grid.torque[cell]])
        speed = study.actuators.get(study.map.speed)
        slack = (
            (speed.resolution or 0.0) / 2
            if speed
            else study.map.speed_tolerance or 0.1 * np.diff(grid.speed_edges).min()
        )
        reach = np.array([slack, study.torque_tolerance])
        return cls(cell=cell, low=point - reach, high=point + reach, inset=reach, side=side)

    def miss(self, operating: Floats) -> Floats:
        """By how many sides operating points, shape (..., 2), lie beside the aim."""
        return (operating - np.clip(operating, self.low + self.inset, self.high - self.inset)) / self.side

    def holds(self, study: Study, reading: Points) -> bool:
        """Whether a reading lies inside by the study's number of standard errors."""
        axes = (study.map.speed, study.map.torque)
        value, doubt = (
            reading.matrix(axes)[0],
            study.strategy.sigmas * np.array([reading.error(name)[0] for name in axes]),
        )
        return bool(((value - doubt >= self.low) & (value + doubt <= self.high)).all())


@attrs.frozen(eq=False)
class Anchor:
    """A measured point that a model's changes are added to: its scaled setting, and the stacks' channels there."""

    unit: Floats
    values: Floats


class Aim:
    """The local model of one cell, with the ends of ranges that are known to stop the bench."""

    def __init__(self, study: Study, stacks: Stacks, target: Target, anchor: Anchor, limits: Mapping[str, int]) -> None:
        self._model, self._target, self._anchor = CellModel(stacks, target.cell, anchor.unit), target, anchor
        limits = {name: side for name, side in limits.items() if name in stacks.channels[2:]}
        self._limited = [stacks.channels.index(name) for name in limits]
        ranges = np.array([study.measurands[name].range for name in limits]).reshape(-1, 2)
        self._sides = np.array(list(limits.values()))
        self._ends = np.where(self._sides > 0, ranges[:, 1], ranges[:, 0])
        # Near a low end such as 1.1 of 20, a share of the whole range would be far too coarse a measure.
        span = ranges[:, 1] - ranges[:, 0]
        self._spans = np.where(self._ends != 0, np.minimum(span, 2 * np.abs(self._ends)), span)
        self._set = np.array([name in study.actuators for name in stacks.channels[:2]])
        self._cost = np.where(levers(study) > 0, _LEVER_COST, _OTHER_COST * inertia(study))

    def faults(self, unit: Floats, margin: float) -> Floats:
        """For settings of shape (..., d): the predicted miss, and the excess over each limit less ``margin``."""
        values = self._model.moved(self._anchor.values, self._anchor.unit, unit)
        excess = self._sides * (values[..., self._limited] - self._ends) / self._spans + margin
        miss = np.where(self._set, 0.0, self._target.miss(values[..., :2]))
        return np.concatenate([miss, np.maximum(excess, 0.0) / _LIMIT_SCALE], axis=-1)

    def solve(self, start: Floats, lower: Floats, upper: Floats, margin: float) -> Floats:
        """The setting between ``lower`` and ``upper`` with the least faults, as near to ``start`` as it can be."""
        start, free = np.clip(start, lower, upper), upper - lower > 1e-9
        if not free.any() or not self.faults(start, margin).any():
            return start

        def residuals(moves: Floats) -> Floats:
            unit = np.broadcast_to(start, (*moves.shape[:-1], len(start))).copy()
            unit[..., free] += moves
            return np.concatenate([self.faults(unit, margin), moves * self._cost[free]], axis=-1)

        def slopes(moves: Floats) -> Floats:
            return (residuals(moves + 1e-6 * np.eye(len(moves))) - residuals(moves)).T / 1e-6

        bounds = (lower - start)[free], (upper - start)[free]
        found = least_squares(residuals, np.zeros(free.sum()), slopes, bounds, "dogbox", 1e-4, 1e-5, max_nfev=25)
        start[free] += found.x
        return start


def inertia(study: Study) -> Floats:
    """For each dynamic actuator, how much more reluctantly than usual it is moved: above 1 for the slow ones."""
    domain = study.domain
    crossing_s = np.maximum(
        (domain.upper - domain.lower)[domain.dynamic] / domain.rate[domain.dynamic], study.bench.sample_s
    )
    return np.sqrt(np.maximum(crossing_s / max(np.median(crossing_s), study.bench.settle_s), 1.0))
