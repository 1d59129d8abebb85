"""Whether a sample from hardware can be trusted."""

import math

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


def follow_tolerance(study: Study) -> Floats:
    """How far each actuator may lie from its command: as given, or 2% of its range plus two periods of travel."""
    domain = study.domain
    span = np.where(domain.dynamic, domain.upper - domain.lower, np.maximum(np.abs(domain.upper), 1.0))
    travel = np.where(domain.dynamic, np.minimum(2 * domain.rate * study.bench.sample_s, 0.1 * span), 0.0)
    default = 0.02 * span + travel + domain.resolution
    return np.array([a.follow_tolerance or usual for a, usual in zip(study.actuators.values(), default, strict=True)])


class FreezeDetector:
    """Notices a sensor that repeats one value.

    A constant value is no proof by itself: a quantised sensor at rest, or a soot meter at zero, gives one too.
    Unless the study sets ``frozen_s``, a sensor counts as frozen if it was noisy before, or if the verdict
    rests on it and it has never changed although the load has.
    """

    def __init__(self, study: Study) -> None:
        measurands, domain = study.measurands, study.domain
        self._names = list(measurands)
        self._declared = np.array([m.frozen_s is not None for m in measurands.values()])
        self._allowed = np.array(
            [math.ceil((m.frozen_s or 0) / study.bench.sample_s) or np.inf for m in measurands.values()]
        )
        self._judged = np.isin(self._names, study.judged)
        self._load = domain.names.index(study.map.load) if study.map.load else None
        self._load_span = float((domain.upper - domain.lower)[self._load]) if self._load is not None else 0.0
        self._loads = [math.inf, -math.inf]
        self._last, self._trend = np.full(len(measurands), np.nan), np.zeros(len(measurands))
        self._jitter = np.zeros(len(measurands))
        self._repeats, self._since = np.zeros(len(measurands), int), np.zeros(len(measurands), int)
        self._has_changed = np.zeros(len(measurands), bool)

    def frozen(self, number: int, setting: list[float], values: list[float]) -> tuple[str, int] | None:
        """Take in a sample. If a sensor is frozen: the doubt, and the first sample that it applies to."""
        now = np.array(values)
        same, trend = now == self._last, np.sign(np.nan_to_num(now - self._last))
        # Noise reverses direction in two samples out of three; a ramp or a lag hardly ever does.
        reversed_ = (trend * self._trend < 0) & (self._repeats == 0)
        self._jitter = np.where(same, self._jitter, 0.95 * self._jitter * 0.9**self._repeats + 0.05 * reversed_)
        self._has_changed |= trend != 0
        self._repeats, self._since = np.where(same, self._repeats + 1, 0), np.where(same, self._since, number)
        self._last, self._trend = now, np.where(same, self._trend, trend)
        if self._load is not None:
            self._loads = [min(self._loads[0], setting[self._load]), max(self._loads[1], setting[self._load])]
        dead = self._judged & ~self._has_changed & (self._loads[1] - self._loads[0] > 0.3 * self._load_span)
        suspect = ((self._jitter > 0.35) | dead) & (self._repeats >= FROZEN_SAMPLES) & (now != 0)
        for channel in np.flatnonzero(np.where(self._declared, self._repeats >= self._allowed, suspect)):
            return f"the sensor {self._names[channel]} is frozen at {now[channel]:g}", int(self._since[channel])
        return None
