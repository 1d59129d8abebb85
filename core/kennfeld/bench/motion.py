"""Moving the bench one period at a time: forwards, back from a limit, and home."""

import itertools
import math
from collections.abc import Callable, Iterable

import attrs
import numpy as np

from kennfeld.bench.journal import Journal
from kennfeld.bench.limits import LimitWatch
from kennfeld.bench.log import BenchLog
from kennfeld.bench.paths import periods, ramp, way_home, waypoints
from kennfeld.bench.sampler import Displaced, Sampler
from kennfeld.bench.stops import Interrupts, OutOfTime
from kennfeld.bench.tape import Tape
from kennfeld.errors import BenchError
from kennfeld.records.arrays import Floats

TRAIL = 300
"""Settings remembered for a retreat."""
CLEAR = 3
"""Good samples in a row that end a retreat."""


@attrs.define(kw_only=True, eq=False)
class Motion:
    """Follows paths and reacts to limits.

    ``log.position`` is where the strategies left the bench, ``sampler.actual`` where it is. They differ after
    a resume, a lost link or trouble during a watch; the bench then returns before it goes on.

    Attributes:
        activity: What the samples are booked under.
        deadline_hours: The end of the present step.
    """

    sampler: Sampler
    log: BenchLog
    tape: Tape
    journal: Journal
    interrupts: Interrupts
    limits: LimitWatch
    activity: str = "explore"
    deadline_hours: float = math.inf
    _next_check: int = 0
    _capped: bool = False

    def follow(self, path: Iterable[Floats], *, cautious: bool, good_place: bool = True) -> str | None:
        """Sample along a path. If a measurand ends it: retreat, and return that measurand's name."""
        log, limits = self.log, self.limits
        for calm, setting in enumerate(path, start=1):
            self.interrupts.check(good_place=good_place)
            if log.hours >= self.deadline_hours:
                raise OutOfTime
            values, arrived = self._advance(setting, self.activity)
            if near := limits.near(values):
                channel = breached = limits.breached(values, near)
                if channel is None and cautious and calm >= limits.window and not log.still:
                    channel = limits.heading_out(log.latest(limits.window)[:, len(setting) :], near)
                if channel is not None:
                    self._retreat(channel, values[channel], early=breached is None)
                    return limits.names[channel]
            if not arrived:
                return "forbidden"
        return None

    def park(self) -> None:
        """Go to the safe point, whatever the sensors say. Can be repeated."""
        sampler = self.sampler
        sampler.parking = self.journal.parking = True
        for _ in range(sampler.study.bench.retries + 1):
            try:
                for setting in way_home(sampler.study, sampler.actual):
                    sampler.take(setting, "park")
                    self._show("park")
                for _ in range(CLEAR + 1) if sampler.link.info.hardware else ():  # To see that it has arrived.
                    sampler.take(sampler.actual, "park")
                return
            except Displaced:
                continue
        raise BenchError("Bench fault: the link broke again and again while parking.")

    def watch(self) -> None:
        """Hold still for one period. A measurand that leaves its range sends the bench towards the safe point."""
        try:
            values, _ = self.sampler.take(self.sampler.actual, "watch")
            if (channel := self._breach(values)) is not None:
                self._report(channel, values[channel], self.sampler.actual, early=False)
                self._flee()
        except Displaced:
            pass

    def hours_left(self) -> float:
        """Until the step's deadline, or until only the time for parking remains."""
        study = self.sampler.study
        cap = 0.0 if self._capped else study.strategy.max_bench_hours or math.inf
        return max(
            0.0, min(self.deadline_hours, cap - self._parking_periods() * study.bench.sample_s / 3600) - self.log.hours
        )

    def _parking_periods(self) -> int:
        study, start = self.sampler.study, self.log.position
        corners = [start, *(waypoints(study, start, study.domain.safe) or [study.domain.safe])]
        return (
            5 + CLEAR + sum(periods(study, float(study.domain.travel_s(a, b))) for a, b in itertools.pairwise(corners))
        )

    def _check_cap(self) -> None:
        study, count = self.sampler.study, self.sampler.count
        if study.strategy.max_bench_hours and count >= self._next_check:
            spare = int(study.strategy.max_bench_hours * 3600 / study.bench.sample_s) - count - self._parking_periods()
            if spare <= 0:
                self._capped = True
                raise OutOfTime
            self._next_check = count + spare // 4  # A sample costs one period, and may add one to the way home.

    def _advance(self, setting: Floats, activity: str) -> tuple[list[float], bool]:
        """One sample that strategies see. Returns the measurands, and whether it was taken at ``setting``."""
        log, sampler, arrived = self.log, self.sampler, True
        if played := self.tape.play(setting):
            log.clock, values, trusted = played
        else:
            self._check_cap()
            while True:
                try:
                    if sampler.actual is not log.position and not self._return():
                        setting, arrived = sampler.actual, False
                        log.trail.clear()
                    values, trusted = sampler.take(setting, activity)
                    break
                except Displaced:
                    continue
            log.clock, setting = sampler.count, sampler.actual
        if setting.tolist() == log.position.tolist():
            log.still += 1
        else:
            log.still = 0
            if activity != "retreat" and arrived:
                log.trail.append(log.position)
                del log.trail[:-TRAIL]
        log.position = setting
        if trusted:
            log.add_sample(setting, values)
        if not log.clock % 64 or sampler.link.info.hardware:
            self._show(activity)
        return values, arrived

    def _return(self) -> bool:
        """Bring the bench back to where the strategies left it, and let it settle. False if a limit is in the way."""
        sampler, study, goal = self.sampler, self.sampler.study, self.log.position
        if np.array_equal(sampler.actual, goal):
            return True
        corners, self.log.still = waypoints(study, sampler.actual, goal), 0
        if corners is None:
            return False
        legs = [ramp(study, a, b) for a, b in itertools.pairwise([sampler.actual, *corners])]
        for setting in itertools.chain(*legs, ramp(study, goal, goal, study.bench.settle_s)):
            self.interrupts.check()
            self._check_cap()
            values, _ = sampler.take(setting, "return")
            self._show("return")
            if (channel := self._breach(values)) is not None:
                self._report(channel, values[channel], setting, early=False)
                self._flee()
                return False
        return True

    def _retreat(self, channel: int, value: float, *, early: bool) -> None:
        """Go back the way the bench came until every measurand is in range; failing that, towards the safe point."""
        log, study = self.log, self.sampler.study
        log.refused.append(log.position)
        self._report(channel, value, log.position, early=early)
        patience, good = periods(study, study.bench.breach_s), 0
        for _ in range(patience):
            if not log.trail:
                break
            self.interrupts.check(good_place=False)
            values, _ = self._advance(log.trail.pop(), "retreat")
            good = 0 if self._breach(values) is not None else good + 1
            if good == CLEAR:
                return
        log.trail.clear()
        self._until_clear(log.position, lambda setting: self._advance(setting, "retreat")[0])

    def _flee(self) -> None:
        self._until_clear(self.sampler.actual, lambda setting: self.sampler.take(setting, "return")[0])

    def _until_clear(self, start: Floats, take: Callable[[Floats], list[float]]) -> None:
        study, good, channel, value = self.sampler.study, 0, 0, math.nan
        patience = periods(study, study.bench.breach_s)
        path = itertools.chain(way_home(study, start), itertools.repeat(study.domain.safe, patience + CLEAR))
        # A simulator can afford the whole way home; a real engine is parked and the run stopped much sooner.
        for setting in itertools.islice(path, patience + CLEAR if self.sampler.link.info.hardware else None):
            self.interrupts.check(good_place=False)
            values = take(setting)
            if (found := self._breach(values)) is not None:
                good, channel, value = 0, found, values[found]
            elif (good := good + 1) == CLEAR:
                return
        name = self.limits.names[channel]
        low, high = study.measurands[name].range
        state = (
            f"stays outside its range [{low:g}, {high:g}], at {value:g}"
            if math.isfinite(value)
            else "gives no valid number"
        )
        raise BenchError(f"Bench fault: {name} {state}, even on the way to the safe point. Check its sensor and range.")

    def _breach(self, values: list[float]) -> int | None:
        return self.limits.breached(values, self.limits.near(values))

    def _report(self, channel: int, value: float, setting: Floats, *, early: bool) -> None:
        name, where = self.limits.names[channel], dict(zip(self.sampler.study.actuators, setting.tolist(), strict=True))
        message = f"{name} {'is heading for' if early else 'is beyond'} its limit, at {value:.5g}: retreating."
        shown = value if math.isfinite(value) else None
        self.journal.record("limit", message, channel=name, value=shown, early=early, setting=where)

    def _show(self, activity: str) -> None:
        self.journal.record("progress", activity)
