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
from kennfeld_engines.rehearsal.faults import Schedule
from kennfeld_engines.rehearsal.share import Share

_STEPS_A_SAMPLE = 4
"""In real time. A client samples at a phase of its own, and should find a new value each time."""
_IDLE_S = 0.02
_SINGLE = 1e-6
"""Relative to a value, more than float32 loses of it."""


class Plant:
    """An engine that runs by the clock or, when time is accelerated, one sample for each heartbeat.

    So an accelerated rehearsal gives the same physics however slow or busy the computer is.

    Attributes:
        lock: Held during every change. A protocol holds it to read one consistent sample.
        setpoints: As the client last wrote them.
        values: Every measurand, and every actuator's actual position.
    """

    def __init__(
        self, study: Study, oracle: Any, schedule: Schedule, log: TextIO, *, time_scale: float, watchdog_s: float
    ) -> None:
        self._study, self._oracle, self.schedule = study, oracle, schedule
        self._time_scale, self._watchdog_s = time_scale, watchdog_s
        self._step_s = study.bench.sample_s / (_STEPS_A_SAMPLE if time_scale == 1 else 1)
        self._names, self._domain = study.domain.names, study.domain
        self.lock = threading.RLock()
        self.setpoints = dict(zip(self._names, self._domain.safe.tolist(), strict=True))
        self.values = dict(self.setpoints)
        self._command, self._at_last_beat = dict(self.setpoints), dict(self.setpoints)
        self._beats: dict[str, float] = {}
        self._waiting: set[str] = set()
        self._began: float | None = None
        self._tripped, self._samples, self._rescues = False, 0, 0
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
            ends_sample = share.last or share.name in self._waiting
            self._waiting = (set() if ends_sample else self._waiting) | (set() if share.last else {share.name})
            self._beats[share.name] = time.monotonic()
            self._tripped = self._tripped and self._abandoned()
            self.set({})
            if not self._tripped:
                self._audit(share.sets)
                self._samples += ends_sample
                if ends_sample and self._time_scale != 1:
                    self._step()

    def run(self, stop: threading.Event) -> None:
        """Keep time and watch the heartbeats until ``stop`` is set."""
        real_time = self._time_scale == 1
        tick_s = self._step_s if real_time else max(_IDLE_S, self._step_s / self._time_scale)
        due = time.monotonic()
        while not stop.wait(max(0.0, (due := max(due + tick_s, time.monotonic() - 1)) - time.monotonic())):
            with self.lock:
                if not self._tripped and self._abandoned():
                    self._tripped, self._rescues = True, self._rescues + (not self._parked(self._command))
                for _ in range(round(tick_s * self._time_scale / self._step_s)):
                    rescuing = self._tripped and not self._parked(self._command)
                    if not (rescuing or real_time):
                        break
                    if rescuing:
                        self._rescue()
                    self._step()

    def summary(self) -> list[str]:
        """What the bench saw, for the user."""
        with self.lock:
            share, name = self._fastest
            place = ", ".join(f"{name} = {self.values[name]:.6g}" for name in self._names)
            lines = [f"The rehearsal bench took commands for {self._samples} samples."]
            lines += [f"Its fastest move was {share:.0%} of the allowed rate, by {name}."] if share else []
            lines += [f"Its watchdog took over {self._rescues} time(s)."] if self._rescues else []
            lines += [f"Its engine failed, and read as invalid: {self._failure}"] if self._failure else []
            return [*lines, "It stands parked." if self._parked(self.values) else f"It is NOT parked: {place}."]

    def _abandoned(self) -> bool:
        return bool(self._watchdog_s) and any(time.monotonic() - at > self._watchdog_s for at in self._beats.values())

    def _parked(self, setting: Mapping[str, float]) -> bool:
        pairs = zip(self._names, self._domain.safe.tolist(), strict=True)
        return all(math.isclose(setting[name], safe, rel_tol=_SINGLE, abs_tol=1e-30) for name, safe in pairs)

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
            command, rate = self._command[name], self._study.actuators[name].rate
            moved, self._at_last_beat[name] = abs(command - self._at_last_beat[name]) - _SINGLE * abs(command), command
            if rate:
                self._fastest = max(self._fastest, (moved / (rate * self._study.bench.sample_s), name))

    def _follow(self) -> None:
        for name, actuator in self._study.actuators.items():
            if not self.schedule.holds("stuck", name):  # Its end stops are the study's range.
                self.values[name] = min(max(self._command[name], actuator.range[0]), actuator.range[1])

    def _step(self) -> None:
        self.schedule.time_s += self._step_s if self._began else 0.0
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
                value = high + 0.1 * (high - low + abs(value))
            if self.schedule.holds("nan", name) or not abs(value) < 3e38:
                value = math.nan
            if name not in self.values or not self.schedule.holds("frozen", name):
                self.values[name] = value

    def _record(self, by: str) -> None:
        clock_s = time.monotonic() - self._began if self._began else 0.0
        self._log.writerow([f"{clock_s:.4f}", f"{self.schedule.time_s:.6g}", by, *self._command.values()])
