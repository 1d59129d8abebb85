"""One round of sweeps: a walk from cell to cell of the draft, with the free actuators varied round it."""

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Bools, Floats, Move
from kennfeld_plugins.map_optimiser.safety import risk
from kennfeld_plugins.strategies.guided.exploration.interest import Interest, slow_ends
from kennfeld_plugins.strategies.guided.exploration.pace import Pace
from kennfeld_plugins.strategies.guided.knowledge import TRUST, Knowledge

CANDIDATES = 14
ALLOWANCE = 0.005
"""The share of samples that may lie beyond a limit. A cliff gives no warning, so only meeting it shows where it is."""


class Survey:
    """The walk of one round.

    Args:
        spread: The standard deviation of the variations, in actuator ranges.
        headings: The direction, 1 or -1, in which each slow actuator drifts. Changed in place.
    """

    def __init__(self, known: Knowledge, pace: Pace, rng: Generator, spread: float, headings: Floats) -> None:
        self.known, self.pace, self.rng, self.spread, self.headings = known, pace, rng, spread, headings
        self.state, self.aims, self.interest = known.state, known.aims, Interest.of(known)
        size = len(headings)
        self.steering: Bools = self.aims.pinned | np.isin(np.arange(size), known.knobs)
        self.reach, self.ends = pace.leg_s / pace.crossing_s, slow_ends(known)
        # Slow actuators that moved in step could not be told apart.
        self.drift = self.reach * (rng.uniform(0.4, 1.0, size) if pace.slow.sum() > 1 else 1.0)
        self.offset, self.fright, self.outside = np.zeros(size), 0.0, self._count_outside(0)

    def moves(self, seconds: float) -> Iterator[Move]:
        """About ``seconds`` of ramps. Ends early when limits are met often, so that the models learn of them."""
        state, leg_s = self.state, self.pace.leg_s
        end_s = 3600 * state.bench_hours + seconds
        # A small map makes a short run, in which a few samples are a large share.
        grace = min(6.0, ALLOWANCE / 2 * state.study.grid.size * self.aims.reading_s / state.study.bench.sample_s)
        most_outside = self.outside + grace + 2 * ALLOWANCE * seconds / state.study.bench.sample_s
        anchors = self.interest.anchors(self.pace, max(3, round(seconds / leg_s / 1.8)), self.rng)
        for number, cell in enumerate(anchors):
            stay = (end_s - 3600 * state.bench_hours) / leg_s / (len(anchors) - number)
            for move in self._visit(cell, min(stay, 3)):
                if 3600 * state.bench_hours > end_s + 0.3 * seconds or self.outside > most_outside:
                    return
                yield move

    def _visit(self, cell: int, stay: float) -> Iterator[Move]:
        """Legs towards a cell and round it, ``stay`` of them at least, unless the way is barred."""
        state, draft, steering = self.state, self.known.draft, self.steering
        goal, legs, stalls, arrived = draft.unit[cell], 0, 0, False
        while stalls < 3 and not (arrived and legs >= stay - 0.5):
            here, first, refused = self.aims.unit(state.position), len(state.samples), len(state.refused)
            pilot = np.clip(goal, here - self.reach, here + self.reach)
            arrived = bool((np.abs(pilot - goal) < 0.05)[steering].all())
            distances = ((draft.unit - pilot)[:, steering] ** 2).sum(axis=1) + 0.01 * draft.left_out
            centre = np.where(steering, pilot, goal if arrived else draft.unit[distances.argmin()])
            end, dared = self._choose(here, self._candidates(here, centre), cell)
            self.offset = np.where(np.abs(end - here) > 0.99 * self.reach, end - centre, 0.0)
            yield self.pace.move(self.aims, here, end)
            stopped = len(state.refused) > refused
            self.outside += self._count_outside(first) if stopped else 0
            self.fright = 0.93 * self.fright + (stopped and not dared)
            before, after = ((np.abs(goal - at) / self.reach)[steering].max(initial=0) for at in (here, end))
            legs, stalls = legs + 1, stalls + (stopped or (not arrived and after > before - 0.1))

    def _candidates(self, here: Floats, centre: Floats) -> Floats:
        """Ends for the next ramp: ever smaller variations of ``centre``, then two on the way to the safe point."""
        aims, seen, shape = self.aims, self.known.seen, (CANDIDATES, len(here))
        spread = self.spread * 0.85**self.fright
        varied = self.rng.standard_normal(shape) * np.where(self.steering, 0.025, spread)
        # An actuator that takes several legs to get anywhere keeps going more often than not.
        sluggish = ~self.steering & (self.reach < 0.15) & (np.abs(self.offset) < spread)
        varied += 3 * self.offset * sluggish * (self.rng.random(shape) < 0.6)
        varied *= np.linspace(1.2, 0.0, CANDIDATES)[:, None] ** 0.5
        self.headings[:] = np.select([here <= self.ends[0] + 1e-3, here >= self.ends[1] - 1e-3], [1, -1], self.headings)
        ends = np.where(self.pace.slow, here + self.headings * self.drift, centre + varied)
        ends = np.vstack([ends, here + np.array([[0.5], [1.0]]) * (aims.safe - here)])
        ends = np.clip(np.clip(ends, seen[0] - TRUST - 0.1, seen[1] + TRUST + 0.1), *aims.extent)
        return np.asarray(np.clip(ends, here - self.reach, here + self.reach))

    def _choose(self, here: Floats, ends: Floats, cell: int) -> tuple[Floats, bool]:
        """A safe end about which the models know little; and whether it tests a cliff instead."""
        model, samples = self.known.model, len(self.state.samples)
        caution = 0.6 + 200 * self.outside / (samples + 500) + 0.2 * self.fright
        smooth = attrs.evolve(model, edges=tuple(edge for edge in model.edges if not model[edge.name].window))
        cliffs = attrs.evolve(model, edges=tuple(edge for edge in model.edges if model[edge.name].window))
        risks = [risk(self.aims, part, here[None], ends, caution) for part in (smooth, cliffs)]
        if cliffs.edges and self.outside < ALLOWANCE * samples and self.rng.random() < 0.5:
            pressed = risk(self.aims, cliffs, ends[-3:-2], ends[-3:-2], 4.0)[0] > 0
            beyond = (risks[0] <= 0) & (risk(self.aims, cliffs, ends, ends, 0.0) > 0)
            if pressed and beyond[:CANDIDATES].any():
                return ends[beyond.argmax()], True
        worst = np.maximum(*risks)
        safe = ends[:CANDIDATES][worst[:CANDIDATES] <= 0]
        if not len(safe):
            return ends[worst.argmin()], False
        return safe[np.argmax(np.log(self.interest.at(safe, cell)) + 0.4 * self.rng.gumbel(size=len(safe)))], False

    def _count_outside(self, first: int) -> int:
        return int((~self.state.study.admissible(self.state.samples.take(slice(first, None)))).sum())
