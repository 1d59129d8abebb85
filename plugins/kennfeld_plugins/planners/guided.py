"""The guided planner: sweeps where they can change the map, for as long as they pay."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Floats, Move, State, Study, hookimpl
from kennfeld_plugins.learning.aims import Aims
from kennfeld_plugins.learning.interest import slow_ends
from kennfeld_plugins.learning.knowledge import WORTH_KEY, WORTH_PERCENT_H, Knowledge, phase_key
from kennfeld_plugins.learning.pace import Pace, first_moves
from kennfeld_plugins.learning.survey import Survey

KEY = "guided.progress"
LEAST_LEGS = 20
"""For each dynamic actuator: with fewer ramps than this, a draft that stays put proves nothing."""
MOST_ROUNDS = 30


@attrs.frozen(kw_only=True, eq=False)
class GuidedPlanner:
    """Sweep round the map that the models favour, by each cell's stake and the models' doubt.

    Attributes:
        worth_percent_h: What one bench hour is worth, in per cent of the objective. Exploring ends when it gains
            less than this, and slow actuators get flatter maps where that saves more travel than it costs.
    """

    worth_percent_h: float = attrs.field(default=WORTH_PERCENT_H, validator=attrs.validators.gt(0))

    @hookimpl
    def plan_route(self, state: State, rng: Generator) -> Iterator[Move]:
        state.memory[WORTH_KEY] = self.worth_percent_h
        known = Knowledge.of(state, rng) if len(state.earlier) or state.round else None
        if known is None:
            aims = Aims.of(state)
            yield from first_moves(aims, aims.unit(state.position), rng)
            return
        progress = _progress(known)
        pace = Pace.of(known.aims, max(known.model[name].lag_s for name in state.study.judged))
        spent_s = (state.bench_hours - progress["start_h"]) * 3600
        least_legs = 30 if len(state.earlier) else 8
        seconds = float(np.clip(0.5 * spent_s, least_legs * pace.leg_s, 100 * pace.leg_s))
        tour_s = _tour_s(known)
        # Where even the tour does not fit, a third of the time still goes into a decent draft.
        left_s = state.hours_left * 3600
        allowed_s = max(left_s - 1.2 * tour_s, (left_s - 2 * spent_s) / 3 if left_s < 2 * tour_s else 0) / 1.3
        seconds = min(seconds, allowed_s)
        reason = self._reason_to_stop(known, pace, progress, tour_s)
        headings, began_h = np.array(progress["headings"], float), state.bench_hours
        if reason and state.verdict is None and "reason" not in progress:
            # The slow actuators have to get to where the tour begins, and sweeping on the way costs nothing.
            way = np.where(pace.slow, _tour_start(known) - known.aims.unit(state.position), 0.0)
            seconds = min(allowed_s, float((np.abs(way) * pace.crossing_s).max()) / 1.2)
            progress, headings = progress | {"reason": reason}, np.where(way < 0, -1.0, 1.0)
        elif reason:
            seconds = 0.0
        if seconds < 3 * pace.leg_s:
            state.note(f"Exploring ends: {reason or 'the time left is needed to confirm the map'}.")
            return
        legs = (spent_s + len(state.earlier) * state.study.bench.sample_s) / pace.leg_s
        spread = float(np.interp(legs / len(pace.slow), [0, 5, 20, 60], [0.15, 0.28, 0.25, 0.15]))
        yield from Survey(known, pace, rng, spread, headings).moves(seconds)
        hours = [*progress["hours"], state.bench_hours - began_h]
        state.memory[KEY] = progress | {"headings": headings, "hours": hours}

    def _reason_to_stop(self, known: Knowledge, pace: Pace, progress: dict[str, Any], tour_s: float) -> str | None:
        state, hours, gains = known.state, progress["hours"], progress["gains"]
        if state.verdict is not None:
            return "what is left is a matter of single cells"
        if "reason" in progress:
            return str(progress["reason"])
        rows = len(state.samples) + len(state.earlier)
        least_s = LEAST_LEGS * len(pace.slow) * pace.leg_s
        if len(hours) >= MOST_ROUNDS or sum(hours) * 3600 > max(1.3 * tour_s, 5 * least_s):
            return "it has taken long enough, though the draft still moves"
        ends = slow_ends(known)
        covered = (known.seen[0] <= ends[0] + 0.06) & (known.seen[1] >= ends[1] - 0.06)
        if not hours or rows * state.study.bench.sample_s < least_s or not covered[pace.slow].all():
            return None
        draft, count = known.draft, len(pace.slow)
        strange = np.linalg.norm(known.model.gaps(draft.unit), axis=1) > 0.6 * count**0.5
        if (strange & (~draft.left_out | draft.frontier(known.aims))).mean() > 0.1:
            return None
        rate = 100 * gains[-1] / max(hours[-1], 1e-9)
        return (
            f"an hour now gains {rate:.2g}% of the objective"
            if rate < self.worth_percent_h * (1 + 3 * (sum(hours) * 3600 / max(1.3 * tour_s, 5 * least_s)) ** 2)
            else None
        )

    @hookimpl
    def check_study(self, study: Study) -> list[str]:
        return [] if study.domain.dynamic.any() else ["Every actuator is static. Give at least one a range."]

    @hookimpl
    def estimate_hours(self, study: Study) -> float:
        domain = study.domain
        crossing_s = float(domain.travel_s(domain.lower, domain.upper))
        return max(1.5 * crossing_s, 900.0 * study.bench.sample_s * int(domain.dynamic.sum())) / 3600


def _progress(known: Knowledge) -> dict[str, Any]:
    """The hours and the gain of each round of this phase, and where the slow actuators are heading."""
    state = known.state
    progress = dict(state.memory.get(KEY, {}))
    if progress.get("phase") != phase_key(state):
        here = known.aims.unit(state.position)
        headings = np.where(here < 0.5, -1.0, 1.0)
        return {"phase": phase_key(state), "start_h": state.bench_hours, "hours": [], "gains": [], "headings": headings}
    return progress | {"gains": [*progress["gains"], known.gain]}


def _tour_s(known: Knowledge) -> float:
    """How long it would take to confirm the draft."""
    aims, position = known.aims, known.state.position
    _, travel_s = aims.route(position, aims.settings(known.draft.unit[~known.draft.left_out]))
    lag_s = max(known.model[name].lag_s for name in aims.study.judged)
    each_s = aims.reading_s + max(4 * lag_s - aims.study.bench.settle_s, 0)
    return float(travel_s + each_s * aims.possible.sum())


def _tour_start(known: Knowledge) -> Floats:
    """For each actuator the end of its map at which a tour best begins."""
    aims, unit = known.aims, known.draft.unit
    ends = np.quantile(unit[~known.draft.left_out] if not known.draft.left_out.all() else unit, [0.02, 0.98], axis=0)
    ways = np.abs(ends - aims.unit(known.state.position)) + np.abs(ends[::-1] - aims.unit(aims.study.domain.safe))
    return np.where(ways[0] <= ways[1], ends[0], ends[1])
