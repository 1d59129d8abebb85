"""The two forms of a cycle before it meets the map: what the car does, and what the engine does."""

from collections.abc import Sequence

import attrs
import numpy as np

from kennfeld.records.arrays import Bools, Floats, Ints, floats, ints

BY_RULE = -1
"""In place of a gear: the vehicle's shift rule chooses."""


@attrs.frozen(kw_only=True, eq=False)
class RoadTrace:
    """Steps in each of which the road speed changes evenly from ``start_kmh`` to ``end_kmh``.

    Attributes:
        gear: 1 for first gear, 0 for neutral, or `BY_RULE`.
        grade: Rise over run.
    """

    duration_s: Floats = attrs.field(converter=floats)
    start_kmh: Floats = attrs.field(converter=floats)
    end_kmh: Floats = attrs.field(converter=floats)
    gear: Ints = attrs.field(converter=ints)
    grade: Floats = attrs.field(converter=floats)

    @classmethod
    def from_seconds(cls, kmh: Floats) -> "RoadTrace":
        """A level road between speeds that lie one second apart."""
        ones = np.ones(len(kmh) - 1)
        return cls(duration_s=ones, start_kmh=kmh[:-1], end_kmh=kmh[1:], gear=ones * BY_RULE, grade=ones * 0)

    @classmethod
    def from_segments(cls, segments: Floats | Sequence[Sequence[float]]) -> "RoadTrace":
        """Rows of seconds, start and end in km/h, gear and grade, cut into steps of at most a second."""
        seconds, start, end, gear, grade = np.asarray(segments, float).T
        steps = np.ceil(seconds).astype(np.intp)
        row = np.repeat(np.arange(len(steps)), steps)
        step = np.arange(len(row)) - (np.cumsum(steps) - steps)[row]
        change = (end - start)[row]
        return cls(
            duration_s=seconds[row] / steps[row],
            start_kmh=start[row] + change * step / steps[row],
            end_kmh=start[row] + change * (step + 1) / steps[row],
            gear=gear[row],
            grade=grade[row],
        )

    @property
    def distance_km(self) -> float:
        """How far the car travels."""
        return float(self.duration_s @ (self.start_kmh + self.end_kmh)) / 7200


@attrs.frozen(kw_only=True, eq=False)
class EngineTrace:
    """Operating points, each held for ``duration_s``.

    Attributes:
        idle: Where the engine drives nothing but its accessories.
        stopped: Where a start-stop system has switched it off.
        notes: What was left out of its file, or assumed in reading it.
    """

    duration_s: Floats
    speed: Floats
    torque: Floats
    idle: Bools
    stopped: Bools
    distance_km: float | None = None
    notes: Sequence[str] = ()
