"""The steps of Algorithm 1, and the decisions between them. A checkpoint ends each round and each confirmation."""

import contextlib
import math
import types
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from kennfeld.bench.guard import Guard
from kennfeld.bench.journal import Journal
from kennfeld.bench.stops import OutOfTime
from kennfeld.errors import PluginError
from kennfeld.hooks.access import Move
from kennfeld.loop import confirm, standing
from kennfeld.loop.baseline import measure_baseline
from kennfeld.loop.ledger import Ledger
from kennfeld.loop.state import LiveState
from kennfeld.loop.team import Team
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Points
from kennfeld.records.result import Result
from kennfeld.store.database import Store
from kennfeld.store.outputs import keep_outcome
from kennfeld.study.schema import Phase


@attrs.define(kw_only=True, eq=False)
class Steps:
    """One run in progress. All that it knows is in ``ledger`` and ``guard.log``, so it can go on from a checkpoint."""

    team: Team
    guard: Guard
    store: Store
    journal: Journal
    ledger: Ledger
    state: LiveState
    _claimed: EngineMap | None = None

    # The decisions

    def phases(self) -> Iterator[Phase]:
        """Begin each phase that is still to do."""
        ledger, phases = self.ledger, self.state.study.phases
        while ledger.phase < len(phases):
            if ledger.stage == "start":
                self._begin_phase()
            yield phases[ledger.phase]
            ledger.phase, ledger.stage = ledger.phase + 1 if self._time_remains() else len(phases), "start"
            self._checkpoint()

    def unsettled(self) -> bool:
        """Whether the phase has more to do."""
        return self.ledger.stage != "done"

    def exploring(self) -> bool:
        """Whether another round is due."""
        ledger, until = self.ledger, self._until()
        self.guard.begin("explore", self._exploration_deadline())
        stalled = until != "hours" and ledger.idle >= self.state.study.strategy.patience
        over = stalled or self.state.hours_left <= 0 or (until == "feasible" and ledger.feasible)
        if over and ledger.stage == "explore":
            if not ledger.feasible and self.state.bench_hours >= self._cap_on_exploring():
                self._cut_short()
            ledger.stage = "close"
        return ledger.stage == "explore"

    def worth_finishing(self) -> bool:
        """Whether to close the gaps and confirm. A phase that only gathers data for some hours does neither."""
        last = self.ledger.phase == len(self.state.study.phases) - 1
        if (self._until() == "hours" and not last) or not self._time_remains():
            self.ledger.stage = "done"
        return self.unsettled()

    # The steps

    def plan(self) -> Iterable[Move]:
        """Ask the planner for a route."""
        if "planner" not in self.team.members:
            return ()
        return self.team.call("planner", "plan_route", state=self.state, rng=self._rng("planner")) or ()

    def measure(self, route: Iterable[Move]) -> None:
        """Follow a route, within the phase's ranges. An empty one ends the exploration."""
        domain, began = self.state.domain, self.guard.log.clock
        with contextlib.suppress(OutOfTime), self.team.blame("planner"):
            for move in route:
                target = np.clip(move.target, domain.lower, domain.upper)
                if not move.steady or move.seconds:
                    arrived = not self.guard.sweep(target, seconds=move.seconds).stopped_by
                if move.steady and (not move.seconds or arrived):
                    self.guard.read_steady(target)
        if self.guard.log.clock == began:
            self.ledger.stage = "close"

    def clean(self) -> None:
        """Add the new samples that the planner keeps to the data, and reduce the data."""
        ledger, state = self.ledger, self.state
        fresh = self.guard.log.samples(int(np.searchsorted(state.samples.time_s, ledger.filtered_s, side="right")))
        if self._idle_round():
            return
        if len(fresh):
            ledger.filtered_s, fresh = float(fresh.time_s[-1]), fresh.take(state.study.admissible(fresh))
            if "planner" in self.team.members and len(fresh):
                keep = self.team.call("planner", "keep_samples", samples=fresh, state=state)
                with self.team.blame("planner"):
                    fresh = fresh if keep is None else fresh.take(keep)
            ledger.kept_s = np.concatenate([ledger.kept_s, fresh.time_s])
        ledger.reduced = clean(self.team, state, self._rng("cleaner"))

    def refine(self) -> None:
        """Let each refiner split boxes."""
        self.guard.begin("refine", self._exploration_deadline())
        for where in self.team.keys("refiner") if not self._idle_round() else ():
            with contextlib.suppress(OutOfTime), self.team.blame(where):
                splits = self.team.call(
                    where, "refine_boxes", state=self.state, bench=self._bench(), rng=self._rng(where)
                )
                self.ledger.boxes.split(list(splits or ()))

    def solve(self) -> None:
        """Select a map from the reduced data, and end the round."""
        if not self._idle_round():
            details = self._select()
            self.ledger.round += 1
            self.journal.record("round", standing.round_message(self.ledger.round, details), **details)
            self._checkpoint()

    def close_gaps(self) -> None:
        """Let the gap closer complete the map."""
        ledger, state = self.ledger, self.state
        self.guard.begin("gaps")
        if not ledger.feasible:
            lifted = state.solve(state.candidates(), bounds={limit.name: math.inf for limit in state.limits})
            ledger.map = lifted or ledger.map
        self._claimed = ledger.map
        if "gap_closer" in self.team.members:
            before, rng = int(ledger.map.empty.sum()), self._rng("gap_closer")
            try:
                ledger.map = self.team.call("gap_closer", "close_gaps", state=state, bench=self._bench(), rng=rng)
            except OutOfTime:
                self._catch_up()
            ledger.map = state.adopt(ledger.map)
            ledger.unreachable = ledger.map.unreachable
            after = int(ledger.map.empty.sum())
            self.journal.record(
                "gaps", f"Empty cells: {before} before closing gaps, {after} after.", before=before, after=after
            )

    def confirm(self) -> None:
        """Read the map at steady state and judge it. If it falls short, prepare another attempt."""
        ledger, state = self.ledger, self.state
        self.guard.begin("confirm")
        if ledger.feasible or confirm.has_a_chance(state):
            with contextlib.suppress(OutOfTime):
                confirm.tour(state, self.guard, ledger)
        ledger.map = state.adopt(ledger.map)
        ledger.verdict = verdict = state.judge(ledger.map)
        ledger.attempt += 1
        ledger.failures = 0 if ledger.feasible else ledger.failures + 1
        message = " ".join([f"The map is {verdict.status}.", *verdict.unproven])
        self.journal.record("verdict", message, **standing.details(state, ledger.map, verdict.status))
        if verdict.compliant or not self._another_attempt():
            ledger.stage = "done"
        else:
            confirm.learn_from(state, ledger, self._claimed or ledger.map)
            ledger.stage, ledger.best, ledger.idle = "explore", None, 0
            self._catch_up()
        self._checkpoint()

    # Their helpers

    def _begin_phase(self) -> None:
        ledger, state = self.ledger, self.state
        ledger.stage, ledger.phase_began_hours, ledger.feasible = "explore", state.bench_hours, False
        ledger.attempt = ledger.failures = ledger.idle = 0
        ledger.best = ledger.verdict = None
        self.journal.record("phase", f'Phase "{state.phase.name}" begins.', phase=state.phase.name)
        if ledger.phase == 0 and state.study.baseline:
            self.guard.begin("baseline")
            with contextlib.suppress(OutOfTime):
                ledger.baseline = measure_baseline(state.study, self.guard)
        if len(state.samples) or len(state.earlier):
            self._catch_up()
        self._checkpoint()

    def _catch_up(self) -> None:
        """Clean and select once more, outside a round."""
        stage, self.ledger.stage = self.ledger.stage, "explore"
        self.clean()
        self._select()
        self.ledger.stage = stage

    def _select(self) -> dict[str, Any]:
        ledger, candidates = self.ledger, self.state.candidates()
        outcome = self.state.select(candidates)
        ledger.feasible = outcome.map is not None and bool(outcome.map.filled.any())
        ledger.map = outcome.map or ledger.map
        details = standing.of_outcome(self.state, outcome) | {"points": len(candidates), "boxes": len(ledger.boxes)}
        standing.track(ledger, details)
        return details

    def _idle_round(self) -> bool:
        """The planner had nothing to measure, so there is nothing new to clean or to solve."""
        return self.ledger.stage == "close"

    def _another_attempt(self) -> bool:
        ledger, attempts = self.ledger, self.state.study.strategy.attempts
        if ledger.attempt >= attempts:
            ledger.stopped = f"Stopped after strategy.attempts = {attempts} confirmations."
        elif ledger.failures >= 2 and ledger.cut_phase is None:
            ledger.stopped = "Stopped because more measuring brought no map within the limits."
        return ledger.attempt < attempts and ledger.failures < 2 and self._time_remains()

    def _time_remains(self) -> bool:
        self.guard.begin("explore")
        bench = self.state.study.bench
        if self.state.hours_left * 3600 > bench.settle_s + bench.average_s + 5 * bench.sample_s:
            return True
        self._cut_short()
        return False

    def _cut_short(self) -> None:
        ledger, cap = self.ledger, self.state.study.strategy.max_bench_hours
        if ledger.cut_phase is None:
            ledger.cut_phase, ledger.cut_at_hours = ledger.phase, cap
        ledger.stopped = f"Stopped by strategy.max_bench_hours = {cap:g}. A resume with a higher cap goes on."

    def _until(self) -> str:
        return self.state.phase.until or self.state.study.strategy.until

    def _exploration_deadline(self) -> float:
        return min(self.ledger.phase_began_hours + (self.state.phase.hours or math.inf), self._cap_on_exploring())

    def _cap_on_exploring(self) -> float:
        """Time for confirming is set aside from the run's cap, unless the planner decides when to stop."""
        cap = self.state.study.strategy.max_bench_hours
        if cap is None or self._until() == "planner":
            return math.inf
        return cap - min(cap / 2, 2 * confirm.tour_hours(self.state.study))

    def _rng(self, where: str) -> np.random.Generator:
        return np.random.default_rng([self.state.study.seed, self.ledger.steps, zlib.crc32(where.encode())])

    def _bench(self) -> Any:
        """The two calls of `Bench`, and none of the guard's other members."""
        return types.SimpleNamespace(sweep=self.guard.sweep, read_steady=self.guard.read_steady)

    def _checkpoint(self) -> None:
        ledger = self.ledger
        ledger.steps += 1
        shown = self.state.adopt(ledger.map)
        result: Result = self.state.judge(shown)
        if result.compliant:  # Only the end of the run can say so: a phase may have asked for less than the study.
            result = attrs.evolve(result, status="unconfirmed", unproven=("The run has not finished.",))
        keep_outcome(self.store, shown, self.team.marked(result))
        try:
            self.store.set_snapshot("checkpoint", {"ledger": ledger.saved(), "bench": self.guard.log.saved()})
        except TypeError as error:
            raise PluginError(f"state.memory: {error}.") from error
        self.guard.commit()


def clean(team: Team, state: LiveState, rng: np.random.Generator) -> Points:
    """The data as the study's cleaner reduces them; all of them if it names none."""
    if "cleaner" not in team.members:
        return state.data
    points: Points = team.call("cleaner", "clean_data", data=state.data, state=state, rng=rng)
    return points
