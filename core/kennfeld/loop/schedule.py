"""The loop's decisions: whether to explore on, to try again, or to stop."""

import math

import attrs

from kennfeld.bench.guard import Guard
from kennfeld.loop.confirm import tour_hours
from kennfeld.loop.ledger import Ledger
from kennfeld.loop.state import LiveState

MOST_FAILURES = 2
"""A run ends after so many attempts in a row without a map within the limits."""
SPARE_SAMPLES = 5
"""A reading needs time for so many samples besides its own."""
TOURS_SET_ASIDE = 2
GREATEST_SHARE_SET_ASIDE = 0.5
"""Of a cap on the bench hours, the time of so many tours is kept for confirming, but no more than this share."""


@attrs.frozen(kw_only=True, eq=False)
class Schedule:
    """Decides from the ledger and the bench's clock, and notes in the ledger why a run ends early."""

    guard: Guard
    ledger: Ledger
    state: LiveState

    def unsettled(self) -> bool:
        """Whether the phase has more to do."""
        return self.ledger.stage != "done"

    def exploring(self) -> bool:
        """Whether another round is due."""
        ledger, state, until = self.ledger, self.state, self._until()
        self.guard.begin("explore", self.exploration_deadline())
        if not ledger.feasible and state.bench_hours >= self._cap_on_exploring():
            self._cut_short()
        stalled = until != "hours" and ledger.idle >= state.study.strategy.patience
        arrived = until == "feasible" and ledger.feasible
        return state.hours_left > 0 and not stalled and not arrived

    def wants_a_map(self) -> bool:
        """Whether to close the gaps and confirm. A phase that only gathers data for some hours does neither."""
        last = self.ledger.phase == len(self.state.study.phases) - 1
        return (last or self._until() != "hours") and self.time_remains()

    def another_attempt(self) -> bool:
        """Whether to go on after a verdict that falls short."""
        ledger, attempts = self.ledger, self.state.study.strategy.attempts
        if not self.time_remains():
            return False
        if ledger.failures >= MOST_FAILURES:
            ledger.stopped = "Stopped because more measuring brought no map within the limits."
        elif ledger.attempt >= attempts:
            ledger.stopped = f"Stopped after strategy.attempts = {attempts} confirmations."
        return ledger.attempt < attempts and ledger.failures < MOST_FAILURES

    def time_remains(self) -> bool:
        """Whether the run's cap leaves time for a reading."""
        self.guard.begin("explore")
        bench = self.state.study.bench
        reading_s = bench.settle_s + bench.average_s + SPARE_SAMPLES * bench.sample_s
        if self.state.hours_left * 3600 > reading_s:
            return True
        self._cut_short()
        return False

    def exploration_deadline(self) -> float:
        """The bench hour at which exploring ends at the latest."""
        phase_ends = self.ledger.phase_began_hours + (self.state.phase.hours or math.inf)
        return min(phase_ends, self._cap_on_exploring())

    def _cap_on_exploring(self) -> float:
        """Time for confirming is set aside from the run's cap, unless the planner decides when to stop."""
        cap = self.state.study.strategy.max_bench_hours
        if cap is None or self._until() == "planner":
            return math.inf
        return cap - min(GREATEST_SHARE_SET_ASIDE * cap, TOURS_SET_ASIDE * tour_hours(self.state.study))

    def _cut_short(self) -> None:
        if self.ledger.cut_phase is None:
            self.ledger.cut_phase = self.ledger.phase

    def _until(self) -> str:
        return self.state.phase.until or self.state.study.strategy.until
