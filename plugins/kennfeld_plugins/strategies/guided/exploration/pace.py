"""How fast sweeps go, and the first ones, for which there is no model yet."""

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Bools, Floats, Move
from kennfeld_plugins.map_optimiser.space import MapSpace
from kennfeld_plugins.strategies.guided.tuning import TUNING

FIRST_LEGS_AT_A_POSITION = 3


@attrs.frozen(kw_only=True, eq=False)
class Pace:
    """How fast sweeps go.

    Attributes:
        crossing_s: The time in which each actuator may cross its range, slowly enough for the sensors.
        leg_s: The length of one straight ramp.
        slow: The free actuators that cannot follow the walk.
    """

    space: MapSpace
    crossing_s: Floats
    leg_s: float
    slow: Bools

    @classmethod
    def of(cls, space: MapSpace, lag_s: float) -> "Pace":
        """The pace for sensors with this time constant."""
        least_s = max(TUNING.least_crossing_samples * space.study.bench.sample_s, TUNING.least_crossing_lags * lag_s)
        crossing_s = np.maximum(space.crossing_s, least_s)
        free = space.movable & (np.arange(space.dimensions) != space.load)
        quick_crossing_s = float(np.quantile(crossing_s[free] if free.any() else crossing_s, TUNING.leg_quantile))
        longest_leg_s = max(2 * space.reading_s, TUNING.leg_share * crossing_s[~space.discrete].min())
        leg_s = min(TUNING.leg_share * quick_crossing_s, longest_leg_s)
        return cls(space=space, crossing_s=crossing_s, leg_s=leg_s, slow=free & (crossing_s > TUNING.slow_legs * leg_s))

    @property
    def reach(self) -> Floats:
        """How far each actuator gets in one leg."""
        return self.leg_s / self.crossing_s

    def ramp_s(self, change: Floats) -> float:
        """How long a ramp by so much takes."""
        return float((np.abs(change) * self.crossing_s)[~self.space.discrete].max())

    def move(self, start: Floats, end: Floats) -> Move:
        """The ramp between two points of the unit cube."""
        return Move(self.space.study.domain.from_unit(end), seconds=max(self.ramp_s(end - start), self.leg_s / 4))


def first_moves(space: MapSpace, start: Floats, rng: Generator) -> Iterator[Move]:
    """Small ramps round the starting point, from which the first model is made. Each position gets some."""
    pace = Pace.of(space, lag_s=0.0)
    reach = TUNING.first_legs_length * pace.reach
    first, growth, most = TUNING.first_legs_distance
    here = start
    legs = 2 * space.dimensions + 2
    for leg in range(legs + FIRST_LEGS_AT_A_POSITION * (len(space.combinations) - 1)):
        wanted = start + min(first + growth * leg, most) * rng.choice([-1.0, 1.0], space.dimensions)
        here = np.clip(np.clip(wanted, here - reach, here + reach), *space.extent)
        switches = max(1 + (leg - legs) // FIRST_LEGS_AT_A_POSITION, 0)
        here[space.discrete] = space.combinations[(space.combination_of(start) + switches) % len(space.combinations)]
        yield Move(space.study.domain.from_unit(here), seconds=TUNING.first_legs_length * pace.leg_s)
