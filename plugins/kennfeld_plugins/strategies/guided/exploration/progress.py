"""How long to explore: the length of each round, and when another would not pay."""

import attrs
import numpy as np

from kennfeld import Floats
from kennfeld_plugins.strategies.guided.exploration.interest import slow_ends
from kennfeld_plugins.strategies.guided.exploration.pace import Pace
from kennfeld_plugins.strategies.guided.knowledge import Knowledge, phase_key, recall, remember

LEAST_LEGS = 20
"""For each dynamic actuator: with fewer ramps than this, a draft that stays put proves nothing."""
MOST_ROUNDS = 30


@attrs.define(kw_only=True, eq=False)
class Progress:
    """The exploration of one phase.

    Attributes:
        rounds_s: The length of each round so far.
        headings: The direction, 1 or -1, in which each slow actuator drifts.
        reason: Why exploring ends; empty until that is decided.
    """

    known: Knowledge
    pace: Pace
    rounds_s: list[float]
    headings: Floats
    reason: str

    @classmethod
    def of(cls, known: Knowledge) -> "Progress":
        """As ``state.memory`` has it, or a beginning."""
        state, saved = known.state, recall(known.state, "progress")
        if saved is None or saved["phase"] != phase_key(state):
            saved = {"rounds_s": [], "headings": np.where(known.aims.unit(state.position) < 0.5, -1, 1), "reason": ""}
        return cls(
            known=known,
            pace=Pace.of(known.aims, known.lag_s),
            rounds_s=list(saved["rounds_s"]),
            headings=np.array(saved["headings"], float),
            reason=saved["reason"],
        )

    def add_round(self, seconds: float) -> None:
        """Count a finished round, and write all to ``state.memory``."""
        saved = {"rounds_s": [*self.rounds_s, seconds], "headings": self.headings, "reason": self.reason}
        remember(self.known.state, "progress", saved | {"phase": phase_key(self.known.state)})

    @property
    def spread(self) -> float:
        """How widely to vary: gently at first, then far to find the right valley, then close to the draft."""
        return float(np.interp(self._legs_each, [0, 5, 20, 60], [0.15, 0.28, 0.25, 0.15]))

    def next_round_s(self) -> float:
        """The length of the next round. Zero, with `reason` set, if there is none."""
        state, leg_s, spent_s = self.known.state, self.pace.leg_s, sum(self.rounds_s)
        if self.reason:
            return 0.0
        tour_s, left_s = self._tour_s(), 3600 * state.hours_left
        # Where even the tour does not fit, a share of the time still goes into a decent draft. Rounds may overrun.
        share = 0.6 if self._legs_each < LEAST_LEGS / 2 else 0.3
        allowed_s = max(left_s - 1.2 * tour_s, share * (left_s + spent_s) - spent_s) / 1.3
        self.reason = self._reason_to_stop(tour_s)
        if self.reason:
            # The slow actuators have to get to where the tour begins, and sweeping on the way costs nothing.
            way = np.where(self.pace.slow, self._tour_start() - self.known.aims.unit(state.position), 0.0)
            wanted_s, self.headings = (
                float((np.abs(way) * self.pace.crossing_s).max()) / 1.2,
                np.where(way < 0, -1.0, 1.0),
            )
        else:
            wanted_s = float(np.clip(0.5 * spent_s, (20 if len(state.earlier) else 8) * leg_s, 100 * leg_s))
        if min(wanted_s, allowed_s) >= 3 * leg_s:
            return min(wanted_s, allowed_s)
        self.reason = self.reason or "the time left is needed to confirm the map"
        return 0.0

    @property
    def _legs_each(self) -> float:
        """The data so far, in ramps for each dynamic actuator."""
        state = self.known.state
        seconds = sum(self.rounds_s) + len(state.earlier) * state.study.bench.sample_s
        return seconds / self.pace.leg_s / len(self.headings)

    def _reason_to_stop(self, tour_s: float) -> str:
        known, size = self.known, len(self.headings)
        used = sum(self.rounds_s) / max(1.3 * tour_s, 5 * LEAST_LEGS * size * self.pace.leg_s)
        if used > 1 or len(self.rounds_s) >= MOST_ROUNDS:
            return "it has taken long enough, though the draft still moves"
        if not self.rounds_s or self._legs_each < LEAST_LEGS:
            return ""
        ends = slow_ends(known)
        uncovered = ((known.seen[0] > ends[0] + 0.06) | (known.seen[1] < ends[1] - 0.06)) & self.pace.slow
        strange = ~known.familiar & (~known.draft.left_out | known.draft.frontier(known.aims))
        rate = known.gain / (self.rounds_s[-1] / 3600)
        # Part of each gain is only the models' noise, and that part does not shrink with the true one.
        if uncovered.any() or strange.mean() > 0.1 or rate > known.worth * (1 + 3 * used**2):
            return ""
        return f"an hour now gains {100 * rate:.2g}% of the objective"

    def _tour_s(self) -> float:
        """How long it would take to confirm the draft."""
        known, aims, bench = self.known, self.known.aims, self.known.aims.study.bench
        _, travel_s = aims.route(known.state.position, aims.settings(known.draft.unit[~known.draft.left_out]))
        average_s = np.clip(known.axes_need_s, bench.average_s, 20 * aims.reading_s)
        each_s = 0.25 * aims.reading_s + max(4 * known.lag_s, bench.settle_s) + average_s
        return float(travel_s + each_s[aims.possible].sum())

    def _tour_start(self) -> Floats:
        """For each actuator the end of its map at which a tour best begins."""
        aims, draft = self.known.aims, self.known.draft
        ends = np.quantile(draft.unit[aims.stand_ins(~draft.left_out)], [0.02, 0.98], axis=0)
        ways = np.abs(ends - aims.unit(self.known.state.position)) + np.abs(ends[::-1] - aims.safe)
        return np.where(ways[0] <= ways[1], ends[0], ends[1])
