"""Whether a sample from hardware can be trusted."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kennfeld.records.arrays import Floats
from kennfeld.study.schema import Study

FOLLOW_TOLERANCE = 0.01
"""How far an actuator may lie from its command, as a share of its range, unless the study says."""
FOLLOW_PERIODS = 2
"""During a ramp an actuator may trail its command by this many periods of travel..."""
MOST_TRAILING = 0.1
"""...but by no more than this share of its range."""
ARRIVAL_SAMPLES = 3
"""For this many samples after a ramp it may still trail."""
SWITCH_SHARE = 0.5
"""A discrete actuator may take that many samples to reach a new position, or this share of ``bench.settle_s``."""

FROZEN_SAMPLES = 20
"""A noisy sensor that repeats one value this often is frozen."""
NOISY = 0.4
"""A sensor is noisy if its value turns round in more than this share of the samples. Pure noise does in two thirds."""
JITTER_WEIGHT = 0.1
"""The weight of the newest sample in that share."""
PAUSE_PENALTY = 3
"""A repeated value counts against noise like this many samples that do not turn: a flickering digit pauses."""
JITTER_DECAY = 0.98
"""What is left of that share after a sample during a move, where the trend hides the noise."""
WIDE_LOAD_CHANGE = 0.2
"""A sensor that the verdict rests on must react when the load moves by this share of its range."""
WIDE_LOAD_CHANGE_AT_ZERO = 0.6
"""The same for one that reads zero, as a soot meter does over much of the range."""


class SampleFault(NamedTuple):
    """Why samples are not to be trusted, and the number of the first that it applies to."""

    reason: str
    first_sample: int


def non_finite(study: Study, values: list[float]) -> str | None:
    """The doubt about a sample with a NaN or an infinity in it."""
    if math.isfinite(sum(values)):
        return None
    names = [name for name, value in zip(study.measurands, values, strict=True) if not math.isfinite(value)]
    if sensors := [name for name in names if name not in study.formulas]:
        return f"the sensor {', '.join(sensors)} gives no valid number"
    return f"the formula of {', '.join(names)} gives no valid number" if names else None


def follow_tolerances(study: Study) -> tuple[Floats, Floats]:
    """How far each actuator may lie from its command: at rest, and during a ramp."""
    domain = study.domain
    size_if_fixed = np.maximum(np.abs(domain.upper), 1)
    span = np.where(domain.dynamic, domain.upper - domain.lower, size_if_fixed)
    declared = np.array([actuator.follow_tolerance or 0 for actuator in study.actuators.values()])
    at_rest = np.where(declared > 0, declared, FOLLOW_TOLERANCE * span + domain.resolution)
    trailing = np.minimum(FOLLOW_PERIODS * domain.rate * study.bench.sample_s, MOST_TRAILING * span)
    return at_rest, at_rest + np.where(domain.dynamic, trailing, 0)


def _switch_samples(study: Study) -> float:
    return max(ARRIVAL_SAMPLES + 1, SWITCH_SHARE * study.bench.settle_s / study.bench.sample_s)


class FollowCheck:
    """Notices an actuator that is not where it was told to go.

    Attributes:
        at_rest: How far each may lie from its command.
        moving: The same during a ramp and just after it.
    """

    def __init__(self, study: Study) -> None:
        self.at_rest, self.moving = follow_tolerances(study)
        self._names = study.domain.names
        count = len(self._names)
        self._switch_samples = np.where(study.domain.discrete, _switch_samples(study), 0)
        self._last_command = np.full(count, np.nan)
        self._last_found = np.full(count, np.nan)
        self._moved_at = np.zeros(count, int)
        self._agreed_at = np.zeros(count, int)

    def astray(self, number: int, command: Floats, raw: Mapping[str, float]) -> SampleFault | None:
        """Take in a sample, and name the first actuator that is astray."""
        found = np.array([raw.get(name, value) for name, value in zip(self._names, command, strict=True)], float)
        self._remember(number, command, found)
        arriving = number - self._moved_at <= ARRIVAL_SAMPLES
        follows = np.abs(found - command) <= np.where(arriving, self.moving, self.at_rest)
        follows |= (number - self._moved_at < self._switch_samples) & np.isfinite(found)
        if follows.all():
            return None
        axis = int(np.argmin(follows))
        detail = "its position cannot be read"
        if math.isfinite(found[axis]):
            detail = f"it stands at {found[axis]:g}, not {command[axis]:g}"
        reason = f"the actuator {self._names[axis]} does not follow ({detail})"
        return SampleFault(reason, int(self._agreed_at[axis]) + 1)

    def _remember(self, number: int, command: Floats, found: Floats) -> None:
        """Note when each actuator was last moved, and when it last agreed with its command."""
        self._moved_at[command != self._last_command] = number
        close = np.abs(found - command) <= self.at_rest
        # A command that merely passes a stuck actuator's position is no agreement.
        alive = (found != self._last_found) | (self._agreed_at == number - 1)
        first_sample = self._agreed_at == 0
        self._agreed_at[(close & alive) | first_sample] = number
        self._last_command = command
        self._last_found = found


class FreezeDetector:
    """Notices a sensor that repeats one value.

    A constant value is no proof by itself: a quantised sensor at rest, or a soot meter at zero, gives one too.
    Unless the study sets ``frozen_s``, a sensor counts as frozen if it was noisy before, or if the verdict
    rests on it and it ignores a large change of the load.
    """

    def __init__(self, study: Study) -> None:
        domain = study.domain
        self._load_axis = domain.names.index(study.map.load or domain.names[0])
        self._sensors = [_SensorHistory(study, name) for name in study.measurands]
        self._last_setting: list[float] = []

    def frozen(self, number: int, setting: list[float], values: list[float]) -> SampleFault | None:
        """Take in a sample, and name the first sensor that is frozen."""
        at_rest = setting == self._last_setting
        self._last_setting = setting
        for sensor, value in zip(self._sensors, values, strict=True):
            sensor.add(number, value, load=setting[self._load_axis], at_rest=at_rest)
        return next((sensor.fault() for sensor in self._sensors if sensor.is_frozen()), None)


class _SensorHistory:
    """How long one sensor has repeated its value, and how noisy it was before."""

    def __init__(self, study: Study, name: str) -> None:
        self._name = name
        self._frozen_s = 0 if name in study.formulas else study.measurands[name].frozen_s  # Its inputs are watched.
        self._sample_s = study.bench.sample_s
        self._load_span = _load_span_for(study, name)
        self._value = math.nan
        self._direction = 0
        self._jitter: float = 0
        self._repeats = 0
        self._changed_at = 0
        self._least_load = math.inf
        self._most_load = -math.inf

    def add(self, number: int, value: float, *, load: float, at_rest: bool) -> None:
        value = value if math.isfinite(value) else math.nan
        if value == self._value:
            self._repeats += 1
            self._least_load = min(self._least_load, load)
            self._most_load = max(self._most_load, load)
            return
        direction = (value > self._value) - (value < self._value)
        self._update_jitter(direction, at_rest)
        self._value = value
        self._direction = direction
        self._repeats = 0
        self._changed_at = number
        self._least_load = self._most_load = load

    def is_frozen(self) -> bool:
        if self._frozen_s is not None:
            return self._frozen_s > 0 and self._repeats >= self._frozen_s / self._sample_s
        if self._repeats < FROZEN_SAMPLES:
            return False
        load_change = self._most_load - self._least_load
        if self._value == 0:
            return load_change > WIDE_LOAD_CHANGE_AT_ZERO * self._load_span
        return load_change > WIDE_LOAD_CHANGE * self._load_span or self._jitter > NOISY

    def fault(self) -> SampleFault:
        cure = f"if that is normal, set measurands.{self._name}.frozen_s = 0"
        return SampleFault(f"the sensor {self._name} is frozen at {self._value:g} ({cure})", self._changed_at)

    def _update_jitter(self, direction: int, at_rest: bool) -> None:
        """Keep the running share of the samples in which the value turns round. Noise does so; a lag does not."""
        turned = direction * self._direction < 0 and self._repeats == 0
        if not (turned or at_rest):
            self._jitter *= JITTER_DECAY
            return
        self._jitter *= (1 - JITTER_WEIGHT) ** (1 + PAUSE_PENALTY * self._repeats)
        if turned:
            self._jitter += JITTER_WEIGHT


def _load_span_for(study: Study, measurand: str) -> float:
    """The width of the load's range if the measurand is bound to follow the load; else infinity."""
    following = {study.map.torque, *study.summed}
    for name in following & study.formulas.keys():
        following.update(study.formulas[name].inputs)
    if not study.map.load or measurand not in following or measurand == study.map.speed:
        return math.inf
    low, high = study.actuators[study.map.load].range
    return high - low or math.inf
