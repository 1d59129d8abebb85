"""What the planners that measure along ramps have in common: pace, length of a round, and the filter."""

import attrs
import numpy as np
from attrs.validators import ge, gt

from kennfeld import Bools, Domain, Floats, Points, State, Study, hookimpl

# However fast an actuator is, a ramp across its range gets this many samples, so that it shows more than its ends.
_LEAST_SAMPLES = 20
# The shortest round, in crossings of the domain.
_LEAST_CROSSINGS = 4
# Rounds stop growing here, or the rounds that show a study to be hopeless would take months.
_MOST_HOURS = 48.0
# What the built-in engines need, within a factor of three, until their data hold a map within the limits.
_CROSSINGS_PER_CELL = 7


@attrs.frozen(kw_only=True, eq=False)
class SweepingPlanner:
    """The options and the relevant-variation filter. Subclasses plan the route and describe the options."""

    growth: float = attrs.field(default=0.3, validator=ge(0))
    variation: float = attrs.field(default=0.02, validator=ge(0))
    keep_every_s: float = attrs.field(default=30.0, validator=gt(0))

    @hookimpl
    def keep_samples(self, samples: Points, state: State) -> Bools:
        channels = {
            name: c.range[1] - c.range[0] for name, c in state.study.channels.items() if c.range[1] > c.range[0]
        }
        longest = max(1, int(self.keep_every_s / state.study.bench.sample_s))
        return relevant(samples.matrix(channels) / list(channels.values()), self.variation, longest)

    @hookimpl
    def estimate_hours(self, study: Study) -> float:
        if all(phase.hours for phase in study.phases):
            return 0.0  # The core counts the hours that phases name.
        return _CROSSINGS_PER_CELL * study.grid.size * typical_crossing_s(pace(study)) / 3600

    def round_end_hours(self, state: State) -> float:
        """The bench time after which this round starts nothing new."""
        crossing_s = float(pace(state.study).travel_s(state.domain.lower, state.domain.upper))
        grown_hours = min(self.growth * state.bench_hours, _MOST_HOURS)
        return state.bench_hours + max(grown_hours, _LEAST_CROSSINGS * crossing_s / 3600)


def relevant(values: Floats, variation: float, longest: int) -> Bools:
    """The first row, and each that is more than ``variation`` from the last one kept, or ``longest`` rows later."""
    keep = np.zeros(len(values), bool)
    row = 0
    while row < len(values):
        keep[row] = True
        varied = np.flatnonzero(np.abs(values[row + 1 : row + longest] - values[row]) > variation)
        row += 1 + varied[0] // values.shape[1] if varied.size else longest
    return keep


def pace(study: Study) -> Domain:
    """The study's actuators with the rates at which they are swept."""
    domain = study.domain
    fastest = (domain.upper - domain.lower) / (_LEAST_SAMPLES * study.bench.sample_s)
    return attrs.evolve(domain, rate=np.minimum(domain.rate, fastest))


def typical_crossing_s(domain: Domain) -> float:
    """The median time in which a dynamic actuator crosses its range."""
    dynamic = domain.dynamic
    return float(np.median((domain.upper - domain.lower)[dynamic] / domain.rate[dynamic])) if dynamic.any() else 0.0
