"""Taking the engine through a cycle's settings: in real time where the rates allow, or else point by point."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld.bench.guard import Guard
from kennfeld.bench.paths import periods
from kennfeld.records.arrays import Floats
from kennfeld.records.cycle import Cycle
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.event import Event
from kennfeld.records.points import Points
from kennfeld.verification.demand import Demand

_PROMPT_S = 1.0  # In real time each new setting is reached within this, or within one sample if that is longer.
_LONGEST_AVERAGE_S = 120.0


@attrs.frozen(kw_only=True, eq=False)
class Drive:
    """What the engine did.

    Attributes:
        measured: A row for each point of ``demand``, with standard errors; NaN where the bench refused.
        breaches: Each limit that was met, and the cycle's seconds at those points.
    """

    real_time: bool
    demand: Demand
    measured: Points
    breaches: Mapping[str, float]


class LastLimit:
    """Listens to the guard, whose readings do not say which limit was in their way."""

    def __init__(self) -> None:
        self.channel: str | None = None

    def __call__(self, event: Event) -> None:
        if event.kind == "limit":
            self.channel = event.details["channel"]


def drive(
    guard: Guard, last_limit: LastLimit, engine_map: EngineMap, cycle: Cycle, *, points: int, steady: bool
) -> Drive:
    """Drive one cycle. A limit met in real time counts as a breach, and the cycle starts again point by point."""
    study, breaches = guard.study, dict[str, float]()
    demand = Demand.of(study, cycle)
    settings = demand.settings(study, engine_map)
    if not steady and len(cycle.speed) and _rates_allow(guard, demand, settings):
        measured, breaches = _in_real_time(guard, demand, settings)
        if measured is not None:
            return Drive(real_time=True, demand=demand, measured=measured, breaches={})
    demand = demand.gathered(study, points)
    measured, refused = _point_by_point(guard, last_limit, demand, demand.settings(study, engine_map))
    return Drive(real_time=False, demand=demand, measured=measured, breaches=breaches | refused)


def _rates_allow(guard: Guard, demand: Demand, settings: Floats) -> bool:
    sample_s = guard.study.bench.sample_s
    allowed_s = np.minimum(demand.duration_s[1:], max(sample_s, _PROMPT_S)) * (1 + 1e-9)
    prompt = guard.study.domain.travel_s(settings[:-1], settings[1:]) <= allowed_s
    return bool(prompt.all() and (demand.duration_s >= sample_s * (1 - 1e-6)).all())


def _in_real_time(guard: Guard, demand: Demand, settings: Floats) -> tuple[Points | None, dict[str, float]]:
    """The mean of each point's samples; or None, and the limit that ended the drive."""
    study, sample_s = guard.study, guard.study.bench.sample_s
    if (first := guard.read_steady(settings[0])) is None:
        return None, {}
    counts = np.maximum(np.diff(np.round(np.cumsum(demand.duration_s) / sample_s), prepend=0), 1).astype(int)
    means = np.full((len(settings), len(study.channels)), np.nan)
    for row, (setting, count) in enumerate(zip(settings, counts, strict=True)):
        ramp = periods(study, float(study.domain.travel_s(guard.log.position, setting)))
        sweeps = [guard.sweep(setting, cautious=False)]
        if count > ramp and not sweeps[0].stopped_by:
            sweeps.append(guard.sweep(setting, seconds=(count - ramp) * sample_s, cautious=False))
        if limit := sweeps[-1].stopped_by:
            return None, {limit: float(demand.duration_s[row])}
        if len(samples := Points.concat([sweep.samples for sweep in sweeps])):
            means[row] = samples.matrix(study.channels).mean(axis=0)
    # A transient hides the noise, so it is taken from the reading at the start, as growing with the value.
    averaged, columns = guard.log.readings[-1].count, dict(zip(study.channels, means.T, strict=True))
    errors = {
        name: first.error(name)
        * np.sqrt(averaged / counts)
        * np.maximum(np.abs(values / (first[name][0] or np.inf)), 1)
        for name, values in columns.items()
    }
    return Points(columns, errors=errors), {}


def _point_by_point(
    guard: Guard, last_limit: LastLimit, demand: Demand, settings: Floats
) -> tuple[Points, dict[str, float]]:
    """A steady-state reading of each setting, longer for those that the cycle dwells in."""
    study, domain = guard.study, guard.study.domain
    average_s = np.minimum(demand.seconds, _LONGEST_AVERAGE_S)
    order = domain.tour(guard.log.position, settings)
    readings = {row: guard.read_steady(settings[row], average_s=average_s[row]) for row in order}
    breaches: dict[str, float] = {}
    for row in [row for row in order if readings[row] is None]:
        # The ramp between two points is no part of the cycle, so its limits are not held against the map.
        known = np.vstack([domain.safe, settings[[other for other in order if readings[other] is not None]]])
        nearest = known[np.argmin(np.linalg.norm(domain.to_unit(known) - domain.to_unit(settings[row]), axis=1))]
        if guard.sweep(nearest, cautious=False).stopped_by:
            guard.sweep(domain.safe, cautious=False)
        last_limit.channel = None
        readings[row] = guard.read_steady(settings[row], average_s=average_s[row])
        if readings[row] is None:
            limit = last_limit.channel or "forbidden"
            breaches[limit] = breaches.get(limit, 0.0) + float(demand.seconds[row])
    blank = Points({name: [np.nan] for name in study.channels})
    return Points.concat([readings[row] or blank for row in range(len(settings))]), breaches
