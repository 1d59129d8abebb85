"""The box of admissible actuator settings."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kennfeld.records.arrays import Bools, Floats, floats


@attrs.frozen(kw_only=True, eq=False)
class Domain:
    """The actuators as arrays. A *setting* is an array with one value for each of ``names``, in that order.

    Every method takes one setting, shape (m,), or many, shape (..., m).

    Attributes:
        names: All actuators, the static ones too.
        lower: Low ends of the ranges.
        upper: High ends of the ranges.
        rate: Fastest change per second; infinite where the study gives none.
        step: Largest difference between neighbouring cells; infinite where it is free.
        safe: Where the bench starts and parks; NaN where the study gives none.
        resolution: The ECU's smallest increment; zero where it is continuous.
    """

    names: tuple[str, ...]
    lower: Floats = attrs.field(converter=floats)
    upper: Floats = attrs.field(converter=floats)
    rate: Floats = attrs.field(converter=floats)
    step: Floats = attrs.field(converter=floats)
    safe: Floats = attrs.field(converter=floats)
    resolution: Floats = attrs.field(converter=floats)

    @property
    def dynamic(self) -> Bools:
        """Which actuators can vary."""
        return self.upper > self.lower

    def to_unit(self, settings: ArrayLike) -> Floats:
        """The dynamic actuators scaled to 0..1, shape (..., d)."""
        keep = self.dynamic
        return (np.asarray(settings, float)[..., keep] - self.lower[keep]) / (self.upper - self.lower)[keep]

    def from_unit(self, unit: ArrayLike) -> Floats:
        """The inverse of `to_unit`: whole settings, with the static actuators filled in."""
        unit, keep = np.asarray(unit, float), self.dynamic
        settings = np.broadcast_to(self.lower, (*unit.shape[:-1], len(self.names))).copy()
        settings[..., keep] += unit * (self.upper - self.lower)[keep]
        return settings

    def travel_s(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """Seconds that the fastest allowed ramp takes."""
        distance = np.abs(np.asarray(end, float) - np.asarray(start, float))
        return (distance / np.where(self.rate > 0, self.rate, np.inf)).max(axis=-1)

    def snap(self, settings: ArrayLike) -> Floats:
        """The nearest settings that lie inside the ranges and on the ECU's resolution."""
        snapped = np.clip(np.asarray(settings, float), self.lower, self.upper)
        for axis in np.flatnonzero(self.resolution > 0):
            tick, low, high = self.resolution[axis], self.lower[axis], self.upper[axis]
            ticks = np.clip(np.round(snapped[..., axis] / tick), np.ceil(low / tick - 1e-9), (high / tick + 1e-9) // 1)
            snapped[..., axis] = np.clip(np.round(ticks * tick, 12), low, high)
        return snapped

    def tour(self, start: ArrayLike, settings: ArrayLike) -> list[int]:
        """An order in which to visit ``settings`` from ``start`` with little travel, ending near the safe point."""
        stops = np.vstack([start, np.asarray(settings, float).reshape(-1, len(self.names)), self.safe])
        span = np.where(self.dynamic, self.upper - self.lower, 1.0)
        # Without rates, distance relative to the range stands in for time.
        scaled = stops / np.where(np.isfinite(self.rate) & (self.rate > 0), self.rate, span)
        cost = np.zeros((len(stops), len(stops)))
        for column in scaled.T:
            cost = np.fmax(cost, np.abs(column[:, None] - column))
        return [stop - 1 for stop in _short_path(cost)[1:-1]]


def _short_path(cost: Floats) -> list[int]:
    """From the first node through all others to the last: nearest neighbour, then 2-opt."""
    last = len(cost) - 1
    order, waiting = [0], np.arange(1, last)
    while waiting.size:
        nearest = int(np.argmin(cost[order[-1], waiting]))
        order.append(int(waiting[nearest]))
        waiting = np.delete(waiting, nearest)
    path = np.array([*order, last])
    improved = True
    while improved:
        improved = False
        for i in range(1, last - 1):
            a, b, c, d = path[i - 1], path[i], path[i + 1 : last], path[i + 2 :]
            gain = cost[a, b] + cost[c, d] - cost[a, c] - cost[b, d]
            best = int(np.argmax(gain))
            if gain[best] > 1e-9 * (1 + cost[a, b]):
                path[i : i + best + 2] = path[i : i + best + 2][::-1]
                improved = True
    return path.tolist()
