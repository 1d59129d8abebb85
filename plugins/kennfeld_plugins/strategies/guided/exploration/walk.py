"""One round of sweeps: a walk from cell to cell of the draft, with the free actuators varied round it."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from kennfeld import Floats, Move
from kennfeld_plugins.strategies.guided.acquisition import SampleWorth
from kennfeld_plugins.strategies.guided.exploration.pace import Pace
from kennfeld_plugins.strategies.guided.exploration.stops import Stop, choose_stops, drift_ends
from kennfeld_plugins.strategies.guided.exploration.wariness import Wariness
from kennfeld_plugins.strategies.guided.knowledge import Knowledge
from kennfeld_plugins.strategies.guided.routes import risk
from kennfeld_plugins.strategies.guided.tuning import TUNING

FEWEST_STOPS = 3
MOST_STALLS = 3
"""A stop is given up after so many legs that got no nearer to it."""
LEAST_PROGRESS = 0.1
"""In legs."""
ARRIVED = 0.05
AT_THE_END = 1e-3
LEFT_OUT_HANDICAP = 0.01
"""On the way, a cell of the map is followed rather than one that is left out."""
SLOWEST_DRIFT = 0.4
"""Slow actuators that moved in step could not be told apart. Each drifts at this share of its rate, or faster."""
WIDEST_VARIANCE = 1.2
"""Of the first candidate, relative to the spread. The last is not varied at all."""
BEYOND_THE_DRAFT = 0.1
"""Sweeps may go so much further from the data than the draft."""
PRESSED_SIGMAS = 4.0
"""A cliff is worth testing if the draft lies within so many standard deviations of it."""


class Walk:
    """The walk of one round.

    Args:
        spread: The standard deviation of the variations, in actuator ranges.
        headings: The direction, 1 or -1, in which each slow actuator drifts. Changed in place.
        seconds: About how long it should take.
    """

    def __init__(
        self, known: Knowledge, pace: Pace, rng: Generator, *, spread: float, headings: Floats, seconds: float
    ) -> None:
        self._known = known
        self._space = known.space
        self._pace = pace
        self._rng = rng
        self._spread = spread
        self._headings = headings
        self._seconds = seconds
        self._worth = SampleWorth(known, rng)
        self._wariness = Wariness(known.state, seconds)
        self._steering = known.space.pinned | known.trimmer.is_trimmed
        self._drift_ends = drift_ends(known)
        self._drift = pace.reach * (rng.uniform(SLOWEST_DRIFT, 1.0, len(headings)) if pace.slow.sum() > 1 else 1.0)

    def moves(self) -> Iterator[Move]:
        """The round's ramps. It ends early when limits are met often."""
        leg_s = self._pace.leg_s
        end_s = self._now_s + self._seconds
        count = max(FEWEST_STOPS, round(self._seconds / leg_s / TUNING.legs_for_a_stop))
        stops = choose_stops(self._known, self._pace, self._worth, count, self._rng)
        for done, stop in enumerate(stops):
            legs_each = (end_s - self._now_s) / leg_s / (len(stops) - done)
            for move in self._legs_to(stop, least=round(min(legs_each, TUNING.most_legs_at_a_stop))):
                if self._now_s > end_s + TUNING.round_overrun * self._seconds or self._wariness.round_is_spoilt:
                    return
                yield move

    @property
    def _now_s(self) -> float:
        return 3600 * self._known.state.bench_hours

    def _legs_to(self, stop: Stop, least: int) -> Iterator[Move]:
        """Towards a cell and round it, unless the way is barred."""
        state, cell = self._known.state, stop.cell
        legs = stalls = 0
        arrived = False
        while stalls < MOST_STALLS and not (arrived and legs >= least):
            yield from self._switch_towards(stop)
            here = self._space.unit(state.position)
            guide = self._known.draft.maps[self._space.combination_of(here)]
            goal = guide[cell]
            centre, arrived = self._next_centre(here, guide, goal)
            end = self._choose(here, centre, cell)
            first_sample, refusals = len(state.samples), len(state.refused)
            yield self._pace.move(here, end)
            retreated = len(state.refused) > refusals
            if retreated:
                self._wariness.count_breaches(first_sample)
            no_nearer = self._legs_between(end, goal) > self._legs_between(here, goal) - LEAST_PROGRESS
            legs += 1
            stalls += retreated or (no_nearer and not arrived)

    def _switch_towards(self, stop: Stop) -> Iterator[Move]:
        """Set the discrete actuators as the stop wants them, as soon as that looks safe."""
        space, state, models = self._space, self._known.state, self._known.models
        here = space.unit(state.position)
        if space.combination_of(here) == stop.combination:
            return
        switched = here.copy()
        switched[space.discrete] = space.combinations[stop.combination]
        if risk(space, models, models.range_ends, here, switched[None], self._wariness.sigmas)[0] <= 0:
            first_sample, refusals = len(state.samples), len(state.refused)
            yield Move(space.settings(switched))
            if len(state.refused) > refusals:
                self._wariness.count_breaches(first_sample)

    def _legs_between(self, start: Floats, end: Floats) -> float:
        return float((np.abs(end - start) / self._pace.reach)[self._steering].max(initial=0))

    def _next_centre(self, here: Floats, guide: Floats, goal: Floats) -> tuple[Floats, bool]:
        """The setting of the map ``guide`` one leg nearer to the goal, and whether that is the goal's."""
        draft, steering = self._known.draft, self._steering
        nearer = self._within_reach(here, goal)
        arrived = bool((np.abs(nearer - goal) < ARRIVED)[steering].all())
        if not arrived:
            distances = ((guide - nearer)[:, steering] ** 2).sum(axis=1) + LEFT_OUT_HANDICAP * draft.left_out
            goal = guide[distances.argmin()]
        return np.where(steering, nearer, goal), arrived

    def _choose(self, here: Floats, centre: Floats, cell: int) -> Floats:
        """The end of the next leg: a safe one that is worth much, or one that tests a cliff."""
        models = self._known.models
        varied = self._allowed(here, self._variations(here, centre))
        if (test := self._cliff_test(here, varied)) is not None:
            return test
        homeward = self._allowed(here, np.array([(here + self._space.safe) / 2, self._space.safe]))
        ends = np.vstack([varied, homeward])
        risks = risk(self._space, models, models.range_ends, here, ends, self._wariness.sigmas)
        safe = varied[risks[: len(varied)] <= 0]
        if not len(safe):
            return np.asarray(ends[risks.argmin()])
        luck = TUNING.choice_randomness * self._rng.gumbel(size=len(safe))
        worth = self._worth.at(safe, np.full(len(safe), cell))
        return np.asarray(safe[np.argmax(np.log(worth) + luck)])

    def _variations(self, here: Floats, centre: Floats) -> Floats:
        """Ever smaller variations of ``centre``, with the slow actuators drifting on."""
        shape = (TUNING.candidates, len(here))
        offsets = self._rng.standard_normal(shape) * np.where(self._steering, TUNING.steering_spread, self._spread)
        offsets *= np.sqrt(np.linspace(WIDEST_VARIANCE, 0.0, TUNING.candidates))[:, None]
        low, high = self._drift_ends
        self._headings[here >= high - AT_THE_END] = -1
        self._headings[here <= low + AT_THE_END] = 1
        return np.where(self._pace.slow, here + self._headings * self._drift, centre + offsets)

    def _allowed(self, here: Floats, ends: Floats) -> Floats:
        """Near the data, within the ranges, and one leg away at most. Discrete actuators stay."""
        least, greatest = self._known.models.data_extent
        distance = TUNING.trust_distance + BEYOND_THE_DRAFT
        near_data = np.clip(ends, least - distance, greatest + distance)
        return self._space.with_positions(self._within_reach(here, np.clip(near_data, *self._space.extent)), here)

    def _within_reach(self, here: Floats, ends: Floats) -> Floats:
        return np.clip(ends, here - self._pace.reach, here + self._pace.reach)

    def _cliff_test(self, here: Floats, ends: Floats) -> Floats | None:
        """Now and then, where the draft presses against a cliff, an end beyond it that is otherwise safe."""
        space, models = self._space, self._known.models
        cliffs = [end for end in models.range_ends if models[end.name].cliff]
        if not cliffs or not self._wariness.may_test_a_cliff or self._rng.random() >= TUNING.cliff_test_chance:
            return None
        unvaried = ends[-1:]
        if risk(space, models, cliffs, unvaried, unvaried, PRESSED_SIGMAS)[0] <= 0:
            return None
        others = [end for end in models.range_ends if end not in cliffs]
        otherwise_safe = risk(space, models, others, here, ends, self._wariness.sigmas) <= 0
        tests = otherwise_safe & (risk(space, models, cliffs, ends, ends, 0.0) > 0)
        return ends[tests.argmax()] if tests.any() else None
