"""The simulated bench behind the protocols: its engine, its clock, its watchdog and its log."""

import csv
import math
import threading
import time
from collections.abc import Mapping
from typing import Any, TextIO

import attrs
import numpy as np

from kennfeld import KennfeldError, Study
from kennfeld_engines.rehearsal.faults import FaultSchedule
from kennfeld_engines.rehearsal.share import Share

_STEPS_A_SAMPLE = 4
"""In real time. A client samples at a phase of its own, and should find a new value each time."""
_SHORTEST_TICK_S = 0.02
"""In accelerated time the clock only serves the watchdog, and need not tick faster."""
_MOST_BACKLOG_S = 1
"""After a stall the clock catches up by no more than this."""
_SINGLE = 1e-6
"""Relative to a value, more than float32 loses of it."""
_ZERO = 1e-30
_LARGEST_SINGLE = 3e38
_BREACH = 0.1
"""How far the fault ``breach`` puts a value above its range, as a share of that range."""


class Plant:
    """An engine that runs by the clock or, when time is accelerated, one sample for each heartbeat.

    So an accelerated rehearsal gives the same physics however slow or busy the computer is.

    Attributes:
        lock: Held during every change. A protocol holds it to read one consistent sample.
        setpoints: As the client last wrote them.
        values: Every measurand, and every actuator's actual position.
    """

    def __init__(
        self, study: Study, oracle: Any, schedule: FaultSchedule, log: TextIO, *, time_scale: float, watchdog_s: float
    ) -> None:
        self._study = study
        self._oracle = oracle
        self.schedule = schedule
        self._time_scale = time_scale
        self._watchdog_s = watchdog_s
        self._real_time = time_scale == 1
        self._step_s = study.bench.sample_s / (_STEPS_A_SAMPLE if self._real_time else 1)
        self._domain = study.domain
        self._names = study.domain.names
        self._safe = dict(zip(self._names, self._domain.safe.tolist(), strict=True))
        self.lock = threading.RLock()
        self.setpoints = dict(self._safe)
        self.values = dict(self._safe)
        self._command = dict(self._safe)
        self._at_last_beat = dict(self._safe)
        self._beats: dict[str, float] = {}
        self._waiting: set[str] = set()
        self._began: float | None = None
        self._tripped = False
        self._samples = 0
        self._rescues = 0
        self._fastest = (0.0, self._names[0])
        self._failure: str | None = None
        self._log = csv.writer(log, lineterminator="\n")
        self._log.writerow(["clock_s", "bench_s", "by", *(f"command {name}" for name in self._names)])
        self._record("start")
        bench = attrs.evolve(study.bench, sample_s=self._step_s)
        oracle.open_oracle(study=attrs.evolve(study, bench=bench), saved=None)
        self._sense(self._sample())  # Unguarded, so that a faulty engine is reported before anything is served.

    def set(self, setpoints: Mapping[str, float]) -> None:
        """Take setpoints from the client. While the watchdog has the bench, they wait for a heartbeat."""
        with self.lock:
            self._began = self._began or time.monotonic()
            self.setpoints.update(setpoints)
            self._obey()

    def beat(self, share: Share) -> None:
        """Take a link's heartbeat. The last link's ends the sample; while that one is down, the next of another."""
        with self.lock:
            ends_sample = self._ends_sample(share)
            self._beats[share.name] = time.monotonic()
            self._tripped = self._tripped and self._abandoned()
            self.set({})
            if self._tripped:
                return
            self._audit(share.sets)
            if ends_sample:
                self._samples += 1
                if not self._real_time:
                    self._step()

    def run(self, stop: threading.Event) -> None:
        """Keep time and watch the heartbeats until ``stop`` is set."""
        tick_s = self._step_s if self._real_time else max(_SHORTEST_TICK_S, self._step_s / self._time_scale)
        steps = round(tick_s * self._time_scale / self._step_s)
        due = time.monotonic()
        while True:
            due = max(due + tick_s, time.monotonic() - _MOST_BACKLOG_S)
            if stop.wait(max(due - time.monotonic(), 0)):
                return
            with self.lock:
                self._tick(steps)

    def summary(self) -> list[str]:
        """What the bench saw, for the user. The last line says where it stands."""
        with self.lock:
            lines = [f"The rehearsal bench took commands for {self._samples} samples."]
            share_of_rate, fastest = self._fastest
            if share_of_rate:
                lines.append(f"Its fastest move was {share_of_rate:.0%} of the allowed rate, by {fastest}.")
            if self._rescues:
                lines.append(f"Its watchdog took over {self._rescues} time(s).")
            if self._failure:
                lines.append(f"Its engine failed, and read as invalid: {self._failure}")
            place = ", ".join(f"{name} = {self.values[name]:.6g}" for name in self._names)
            return [*lines, "It stands parked." if self._parked(self.values) else f"It is NOT parked: {place}."]

    def _ends_sample(self, share: Share) -> bool:
        ends_sample = share.last or share.name in self._waiting
        if ends_sample:
            self._waiting.clear()
        if not share.last:
            self._waiting.add(share.name)
        return ends_sample

    def _tick(self, steps: int) -> None:
        if not self._tripped and self._abandoned():
            self._tripped = True
            if not self._parked(self._command):
                self._rescues += 1
        for _ in range(steps):
            if self._tripped and not self._parked(self._command):
                self._rescue()
            elif not self._real_time:
                return
            self._step()

    def _abandoned(self) -> bool:
        if not self._watchdog_s or not self._beats:
            return False
        return time.monotonic() - min(self._beats.values()) > self._watchdog_s

    def _parked(self, setting: Mapping[str, float]) -> bool:
        return all(
            math.isclose(setting[name], safe, rel_tol=_SINGLE, abs_tol=_ZERO) for name, safe in self._safe.items()
        )

    def _obey(self) -> None:
        if not self._tripped and self._command != self.setpoints:
            self._command = dict(self.setpoints)
            self._record("client")
            self._follow()

    def _rescue(self) -> None:
        """One step of the straight ramp to the safe point."""
        here = np.array([self._command[name] for name in self._names])
        share = self._step_s / max(float(self._domain.travel_s(here, self._domain.safe)), self._step_s)
        there = self._domain.safe if share == 1 else here + share * (self._domain.safe - here)
        self._command = dict(zip(self._names, there.tolist(), strict=True))
        self._at_last_beat = dict(self._command)
        self._record("watchdog")

    def _audit(self, names: tuple[str, ...]) -> None:
        for name in names:
            command = self._command[name]
            moved = abs(command - self._at_last_beat[name]) - _SINGLE * abs(command)
            self._at_last_beat[name] = command
            if rate := self._study.actuators[name].rate:
                share_of_rate = moved / (rate * self._study.bench.sample_s)
                self._fastest = max(self._fastest, (share_of_rate, name))

    def _follow(self) -> None:
        for name, actuator in self._study.actuators.items():
            if not self.schedule.holds("stuck", name):  # Its end stops are the study's range.
                self.values[name] = min(max(self._command[name], actuator.range[0]), actuator.range[1])

    def _step(self) -> None:
        if self._began:
            self.schedule.time_s += self._step_s
        self._follow()
        try:
            self._sense(self._sample())
        except KennfeldError as error:
            self._failure = str(error)
            self._sense({})

    def _sample(self) -> Mapping[str, float]:
        self._oracle.write_actuators(setting={name: self.values[name] for name in self._names})
        sample: Mapping[str, float] = self._oracle.read_channels()
        return sample

    def _sense(self, sample: Mapping[str, float]) -> None:
        for name, measurand in self._study.measurands.items():
            low, high = measurand.range
            value = sample.get(name, math.nan)
            if self.schedule.holds("breach", name):  # With the sensor's noise, or it would pass for frozen.
                value = high + _BREACH * (high - low + abs(value))
            if self.schedule.holds("nan", name) or not abs(value) < _LARGEST_SINGLE:
                value = math.nan
            if name not in self.values or not self.schedule.holds("frozen", name):
                self.values[name] = value

    def _record(self, by: str) -> None:
        clock_s = time.monotonic() - self._began if self._began else 0
        self._log.writerow([f"{clock_s:.4f}", f"{self.schedule.time_s:.6g}", by, *self._command.values()])
