"""How fast sweeps go, and the first ones, for which there is no model yet."""

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Bools, Floats, Move
from kennfeld_plugins.map_optimiser.aims import Aims

LEAST_CROSSING_SAMPLES = 30
"""Sweeps never cross an actuator's range in fewer samples than this."""
SLOW_LEGS = 25
"""An actuator that needs more legs than this to cross its range is slow: it drifts to and fro on its own."""


@attrs.frozen(eq=False)
class Pace:
    """How fast sweeps go.

    Attributes:
        crossing_s: The time in which each actuator may cross its range, slowly enough for the sensors.
        leg_s: The length of one straight ramp.
        slow: The free actuators that cannot follow the walk.
    """

    crossing_s: Floats
    leg_s: float
    slow: Bools

    @classmethod
    def of(cls, aims: Aims, lag_s: float) -> "Pace":
        """The pace for sensors with this lag."""
        crossing_s = np.maximum(aims.crossing_s, max(LEAST_CROSSING_SAMPLES * aims.study.bench.sample_s, 6 * lag_s))
        free = aims.movable.copy()
        if aims.load is not None:
            free[aims.load] = False
        leg_s = 0.4 * float(np.quantile(crossing_s[free] if free.any() else crossing_s, 0.3))
        leg_s = min(leg_s, max(2 * aims.reading_s, 0.4 * crossing_s.min()))
        return cls(crossing_s, leg_s, free & (crossing_s > SLOW_LEGS * leg_s))

    def move(self, aims: Aims, start: Floats, end: Floats) -> Move:
        """The ramp between two points of the unit cube."""
        seconds = max(float((np.abs(end - start) * self.crossing_s).max()), self.leg_s / 4)
        return Move(aims.study.domain.from_unit(end), seconds=seconds)


def first_moves(aims: Aims, start: Floats, rng: Generator) -> Iterator[Move]:
    """Small ramps round the starting point, from which the first model is made."""
    pace, here = Pace.of(aims, 0.0), start
    reach = 0.7 * pace.leg_s / pace.crossing_s
    for leg in range(2 * len(start) + 2):
        wanted = start + min(0.04 + 0.01 * leg, 0.12) * rng.choice([-1.0, 1.0], len(start))
        end = np.clip(np.clip(wanted, here - reach, here + reach), *aims.extent)
        yield attrs.evolve(pace.move(aims, here, end), seconds=0.7 * pace.leg_s)
        here = end
