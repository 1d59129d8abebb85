"""One round of sweeps: a walk from cell to cell of the draft, with the free actuators varied round it."""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Bools, Floats, Ints, Move
from kennfeld_plugins.learning.aims import LEAST_CROSSING_SAMPLES, Aims
from kennfeld_plugins.learning.knowledge import TRUST, Knowledge
from kennfeld_plugins.learning.safety import Margins, risk

CANDIDATES = 16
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
        end = np.clip(np.clip(wanted, here - reach, here + reach), aims.lower.min(axis=0), aims.upper.max(axis=0))
        yield attrs.evolve(pace.move(aims, here, end), seconds=0.7 * pace.leg_s)
        here = end


def slow_ends(known: Knowledge) -> Floats:
    """Between which values each actuator must have been for the draft to rest on data, shape (2, d)."""
    aims, unit = known.aims, known.draft.unit
    ends = np.quantile(unit, [0.04, 0.96], axis=0, weights=known.stakes, method="inverted_cdf")
    safe = aims.unit(aims.study.domain.safe)
    ends = np.stack([np.minimum(ends[0], safe + 0.1) - 0.12, np.maximum(ends[1], safe - 0.1) + 0.12])
    return np.asarray(np.clip(ends, aims.lower.min(axis=0), aims.upper.max(axis=0)))


@attrs.define(kw_only=True, eq=False)
class Survey:
    """The walk of one round.

    Attributes:
        spread: The standard deviation of the variations, in actuator ranges.
        caution: How many standard deviations of the models' doubt a ramp keeps from every edge.
        headings: The direction, 1 or -1, in which each slow actuator drifts. Changed in place.
    """

    known: Knowledge
    pace: Pace
    rng: Generator
    spread: float
    caution: float
    headings: Floats

    def moves(self, seconds: float) -> Iterator[Move]:
        """About ``seconds`` of ramps. Ends early when limits are met often, so that the models learn of them."""
        known, state, aims = self.known, self.known.state, self.known.aims
        knobs, ends = known.knobs, slow_ends(known)
        steering = aims.pinned | np.isin(np.arange(len(aims.pinned)), knobs)
        end_h, first, refused = state.bench_hours + seconds / 3600, len(state.samples), len(state.refused)
        drift = self.rng.uniform(0.4, 1.0, len(steering)) if self.pace.slow.sum() > 1 else 1.0
        offset, anchors = np.zeros(len(steering)), self._anchors(seconds)
        for number, cell in enumerate(anchors):
            goal, legs, stalls = known.draft.unit[cell], 0, 0
            stay = (end_h - state.bench_hours) * 3600 / self.pace.leg_s / (len(anchors) - number)
            while stalls < 3 and state.bench_hours < end_h + 0.3 * seconds / 3600:
                here = aims.unit(state.position)
                reach = self.pace.leg_s / self.pace.crossing_s
                pilot = np.clip(goal, here - reach, here + reach)
                arrived = (np.abs(pilot - goal) < 0.05)[steering].all()
                self.headings[:] = np.where(
                    here <= ends[0] + 1e-3, 1, np.where(here >= ends[1] - 1e-3, -1, self.headings)
                )
                centre = self._centre(pilot, steering)
                drifted = here + self.headings * reach * drift
                end = self._leg(here, centre, drifted, offset, steering, cell)
                offset = np.where(np.abs(end - here) > 0.99 * reach, end - centre, 0.0)
                yield self.pace.move(aims, here, end)
                if len(state.refused) > refused:
                    refused, self.spread, self.caution = len(state.refused), 0.85 * self.spread, self.caution + 0.2
                    outside = ~aims.study.admissible(state.samples.take(slice(first, None)))
                    if outside.sum() > 6 + 0.008 * seconds / aims.study.bench.sample_s:
                        return
                    stalls += 1
                left = [(np.abs(goal - at) * self.pace.crossing_s)[steering].max(initial=0) for at in (here, end)]
                stalls += not arrived and left[1] > left[0] - 0.1 * self.pace.leg_s
                legs += 1
                if arrived and legs >= min(stay, 3) - 0.5:
                    break

    def _anchors(self, seconds: float) -> Ints:
        """The cells to visit, in order: most by their stake, the others by the doubt whether they will hold."""
        known, aims, model, draft = self.known, self.known.aims, self.known.model, self.known.draft
        doubt = np.full(len(draft.unit), 0.05)
        for axis in aims.axes:
            channel = model[axis.name]
            doubt += channel.fit.deviation(draft.unit) * channel.scale.slope(axis.target) / axis.tolerance
        margins = Margins.at(model, draft.unit, {}, {})
        doubt *= 1 + (margins.beyond(draft.unit)[:, 2] > 0).any(axis=0)
        doubt = doubt * ~draft.left_out + 2 * np.minimum(doubt, np.quantile(doubt, 0.7)) * draft.frontier(aims) + 1e-12
        doubt *= 1 + np.minimum((model.gaps(draft.unit) ** 2).sum(axis=1), 4)
        here = aims.unit(known.state.position)
        nearness = 0.3 + np.exp(-((draft.unit - here)[:, self.pace.slow] ** 2).sum(axis=1) / 0.3**2)
        varied = draft.unit + 0.1 * ~aims.pinned * self.rng.standard_normal((4, *draft.unit.shape))
        cells = np.arange(len(draft.unit))
        stakes = nearness * np.mean([self._ignorance(np.clip(unit, 0, 1), cells) for unit in varied], axis=0) ** 0.8
        # Cells off the cycles may be far away, so where travel is slow they get their share in every other round.
        share = (
            0.5 if known.state.round % 2 or (self.pace.crossing_s[known.knobs] < 8 * self.pace.leg_s).all() else 0.02
        )
        chances = stakes / stakes.sum() + share * doubt / doubt.sum()
        count = max(3, round(seconds / self.pace.leg_s / 1.8))
        cells = np.searchsorted(np.cumsum(chances), (np.arange(count) + self.rng.random()) / count * chances.sum())
        stops = aims.study.domain.from_unit(np.where(self.pace.slow, here, draft.unit[cells]))
        level = attrs.evolve(aims.phase, safe=known.state.position)
        return np.asarray(cells[level.tour(known.state.position, stops)])

    def _centre(self, pilot: Floats, steering: Bools) -> Floats:
        """The draft's setting at the operating point of ``pilot``."""
        draft = self.known.draft
        distance = ((draft.unit - pilot)[:, steering] ** 2).sum(axis=1) + 0.01 * draft.left_out
        return np.where(steering, pilot, draft.unit[distance.argmin()])

    def _leg(self, here: Floats, centre: Floats, drifted: Floats, offset: Floats, steering: Bools, cell: int) -> Floats:
        """Of some random ends for the next ramp, a safe one about which the models know little."""
        known, aims, rng = self.known, self.known.aims, self.rng
        reach, shape = self.pace.leg_s / self.pace.crossing_s, (CANDIDATES, len(here))
        varied = rng.standard_normal(shape) * np.where(steering, 0.025, self.spread)
        # An actuator that was still on its way keeps going more often than not.
        varied += ~steering * (rng.random(shape) < 0.6) * (np.abs(offset) < self.spread) * 3 * offset * (reach < 0.15)
        varied *= np.linspace(1.2, 0.0, CANDIDATES)[:, None] ** 0.5
        ends = np.where(self.pace.slow, drifted, centre + varied)
        ends[-3:-1] = here + np.array([[0.5], [1.0]]) * (aims.unit(aims.study.domain.safe) - here)
        lower = np.maximum(aims.lower.min(axis=0), known.seen[0] - TRUST - 0.1)
        upper = np.minimum(aims.upper.max(axis=0), known.seen[1] + TRUST + 0.1)
        ends = np.clip(np.clip(ends, lower, upper), here - reach, here + reach)
        risks = risk(aims, known.model, here[None], ends, self.caution)
        safe = risks <= 0
        safe[-3:-1] = False
        if not safe.any():
            return np.asarray(ends[risks.argmin()])
        ends = ends[safe]
        score = np.log(self._ignorance(ends, cell)) + 0.4 * rng.gumbel(size=len(ends))
        return np.asarray(ends[score.argmax()])

    def _ignorance(self, unit: Floats, cells: Ints | int) -> Floats:
        """The standard deviation of what these settings would cost in ``cells``."""
        variance = np.full(len(unit), 1e-20)
        for name, price in self._exposure.items():
            channel = self.known.model[name]
            usual = channel.scale.slope(channel(self.known.draft.unit[cells]))
            variance += (price[cells] * usual * channel.fit.deviation(unit)) ** 2
        return np.sqrt(variance)

    @cached_property
    def _exposure(self) -> dict[str, Floats]:
        """That of the channels which cost something."""
        model, unit, exposure = self.known.model, self.known.draft.unit, self.known.exposure
        sizes = {
            name: np.abs(price * model[name].scale.slope(model[name](unit))).sum() for name, price in exposure.items()
        }
        return {name: price for name, price in exposure.items() if sizes[name] > 1e-3 * max(sizes.values())}
