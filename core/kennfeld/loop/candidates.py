"""Which measured points still stand, after all that the bench has shown since."""

import numpy as np

from kennfeld.bench.log import BenchLog
from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.points import Origin, Points
from kennfeld.study.schema import Study


def usable(study: Study, points: Points, log: BenchLog) -> Points:
    """Candidates on the ECU's resolution, less those whose setting has since been read, or has met a limit."""
    settings = points.matrix(study.actuators)
    if study.domain.resolution.any():
        settings = study.domain.snap(settings)
        columns = dict(zip(study.actuators, settings.T, strict=True))
        points = points.with_columns(columns)
    read_settings = log.pooled().matrix(study.actuators)
    superseded = _among(settings, read_settings) & (points.origin != Origin.STEADY)
    drop = superseded | _have_failed(settings, log)
    return points.take(~drop) if drop.any() else points


def clear_of_limits(study: Study, readings: Points, log: BenchLog) -> Points:
    """The readings that prove their setting safe: it has met no limit since, and none lies within their errors."""
    clear = ~_have_failed(readings.matrix(study.actuators), log)
    for name, measurand in study.measurands.items():
        low, high = measurand.range
        values = readings[name]
        uncertainty = study.strategy.sigmas * readings.error(name)
        may_be_beyond = values + uncertainty > high
        if low:  # Zero is where a flow ends by itself.
            may_be_beyond |= values - uncertainty < low
        clear &= ~may_be_beyond
    return readings.take(clear)


def _have_failed(settings: Floats, log: BenchLog) -> Bools:
    _, actuators = settings.shape
    failed = np.array(list(log.failed)).reshape(-1, actuators)
    return _among(settings, failed)


def _among(settings: Floats, others: Floats) -> Bools:
    # Column by column first, which rules out nearly all rows quickly.
    found = np.ones(len(settings), bool)
    for mine, theirs in zip(settings.T, others.T, strict=True):
        found &= np.isin(mine, theirs)
    known = set(map(tuple, others.tolist()))
    suspects = settings[found].tolist()
    found[found] = [tuple(row) in known for row in suspects]
    return found
