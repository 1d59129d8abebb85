"""Whether a sample from hardware can be trusted."""

import math
from collections.abc import Mapping

import numpy as np

from kennfeld.records.arrays import Floats
from kennfeld.study.schema import Study

FROZEN_SAMPLES = 20
"""A noisy sensor that repeats one value this often is frozen."""


def non_finite(study: Study, values: list[float]) -> str | None:
    """The doubt about a sample with a NaN or an infinity in it."""
    if math.isfinite(sum(values)):
        return None
    names = [name for name, value in zip(study.measurands, values, strict=True) if not math.isfinite(value)]
    return f"the sensor {', '.join(names)} gives no valid number" if names else None


class FollowCheck:
    """Notices an actuator that is not where it was told to go.

    Attributes:
        at_rest: How far each may lie from its command: ``follow_tolerance``, or 1% of its range.
        moving: The same during a ramp and just after it, with room for two periods of travel.
    """

    def __init__(self, study: Study) -> None:
        domain = study.domain
        span = np.where(domain.dynamic, domain.upper - domain.lower, np.maximum(np.abs(domain.upper), 1.0))
        usual = 0.01 * span + domain.resolution
        self.at_rest = np.array([a.follow_tolerance or u for a, u in zip(study.actuators.values(), usual, strict=True)])
        travel = np.minimum(2 * domain.rate * study.bench.sample_s, 0.1 * span)
        self.moving = self.at_rest + np.where(domain.dynamic, travel, 0.0)
        self._names = domain.names
        self._command, self._found = np.full((2, len(span)), np.nan)
        self._moved, self._agreed = np.zeros((2, len(span)), int)

    def astray(self, number: int, command: Floats, raw: Mapping[str, float]) -> tuple[str, int] | None:
        """Take in a sample. If an actuator is astray: the doubt, and the first sample that it applies to."""
        found = np.array([raw.get(name, value) for name, value in zip(self._names, command, strict=True)], float)
        self._moved, self._command = np.where(command != self._command, number, self._moved), command
        distance = np.abs(found - command)
        # A command that merely passes a stuck actuator's position is no agreement.
        alive, self._found = (found != self._found) | (self._agreed == number - 1), found
        self._agreed = np.where(((distance <= self.at_rest) & alive) | (self._agreed == 0), number, self._agreed)
        for axis in np.flatnonzero(~(distance <= np.where(number - self._moved <= 3, self.moving, self.at_rest))):
            where = f"it stands at {found[axis]:g}, not {command[axis]:g}"
            where = where if math.isfinite(found[axis]) else "its position cannot be read"
            return f"the actuator {self._names[axis]} does not follow ({where})", int(self._agreed[axis]) + 1
        return None


class FreezeDetector:
    """Notices a sensor that repeats one value.

    A constant value is no proof by itself: a quantised sensor at rest, or a soot meter at zero, gives one too.
    Unless the study sets ``frozen_s``, a sensor counts as frozen if it was noisy before, or if the verdict
    rests on it and it ignores a large change of the load.
    """

    def __init__(self, study: Study) -> None:
        domain, count = study.domain, len(study.measurands)
        declared = np.array([np.nan if m.frozen_s is None else m.frozen_s for m in study.measurands.values()])
        self._names, self._declared = list(study.measurands), np.isfinite(declared)
        self._allowed = np.where(declared > 0, declared / study.bench.sample_s, np.inf)
        self._load = domain.names.index(study.map.load or domain.names[0])
        span = (domain.upper - domain.lower)[self._load]
        follows_load = np.isin(self._names, study.judged) & (np.array(self._names) != study.map.speed)
        self._span = np.where(follows_load & bool(study.map.load and span), span, np.inf)
        self._setting: list[float] = []
        self._last = np.full(count, np.nan)
        self._trend, self._jitter, self._least_load, self._most_load = np.zeros((4, count))
        self._repeats, self._since = np.zeros((2, count), int)

    def frozen(self, number: int, setting: list[float], values: list[float]) -> tuple[str, int] | None:
        """Take in a sample. If a sensor is frozen: the doubt, and the first sample that it applies to."""
        now, load = np.where(np.isfinite(values), values, np.nan), setting[self._load]
        same, trend = now == self._last, np.sign(np.nan_to_num(now - self._last))
        # At rest, noise turns round in two samples out of three; a lag does not, and a flickering digit pauses.
        turned = (trend * self._trend < 0) & (self._repeats == 0)
        telling = ~same & (turned | (setting == self._setting))
        self._jitter = np.where(telling, 0.9 ** (1 + 3 * self._repeats) * self._jitter + 0.1 * turned, self._jitter)
        self._jitter *= np.where(same | telling, 1.0, 0.98)
        self._repeats, self._since = np.where(same, self._repeats + 1, 0), np.where(same, self._since, number)
        self._least_load = np.where(same, np.minimum(self._least_load, load), load)
        self._most_load = np.where(same, np.maximum(self._most_load, load), load)
        self._last, self._trend, self._setting = now, np.where(same, self._trend, trend), setting
        deaf = self._most_load - self._least_load > np.where(now == 0, 0.6, 0.2) * self._span
        suspect = (deaf | ((self._jitter > 0.4) & (now != 0))) & (self._repeats >= FROZEN_SAMPLES)
        for channel in np.flatnonzero(np.where(self._declared, self._repeats >= self._allowed, suspect)):
            name, value = self._names[channel], now[channel]
            cure = f"if that is normal, set measurands.{name}.frozen_s = 0"
            return f"the sensor {name} is frozen at {value:g} ({cure})", int(self._since[channel])
        return None
