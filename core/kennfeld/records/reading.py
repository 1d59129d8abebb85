"""Steady-state readings, and how several of one setting are pooled."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from kennfeld.records.arrays import Floats, floats
from kennfeld.records.points import Origin, Points


@attrs.frozen(kw_only=True, eq=False)
class Reading:
    """The mean of ``count`` samples at one setting, the last of which has the number ``sample``.

    Attributes:
        confirming: It was taken after the solver had chosen, so it may confirm a cell.
        means: Of every channel, the actuators first.
        errors: The standard errors of ``means``.
    """

    sample: int
    count: int
    confirming: bool
    means: Floats = attrs.field(converter=floats)
    errors: Floats = attrs.field(converter=floats)


def pool(readings: Sequence[Reading]) -> Reading:
    """One reading from several of the same setting. Where they disagree, the error grows to show it."""
    if len(readings) == 1:
        return readings[0]
    counts = np.array([reading.count for reading in readings])
    share = counts / counts.sum()
    offsets = np.array([reading.means for reading in readings]) - readings[0].means  # Keeps the setting exact.
    shift = share @ offsets
    within = share**2 @ np.array([reading.errors for reading in readings]) ** 2
    between = share @ (offsets - shift) ** 2 / (len(readings) - 1)
    errors = np.sqrt(np.maximum(within, between))
    return attrs.evolve(readings[-1], count=int(counts.sum()), means=readings[0].means + shift, errors=errors)


def pool_by_setting(readings: Iterable[Reading], actuators: int) -> list[Reading]:
    """One pooled reading for each setting, the most recently read last."""
    groups: dict[tuple[float, ...], list[Reading]] = {}
    for reading in readings:
        key = tuple(reading.means[:actuators].tolist())
        groups[key] = [*groups.pop(key, ()), reading]
    return [pool(group) for group in groups.values()]


def as_points(readings: Sequence[Reading], names: Sequence[str], sample_s: float) -> Points:
    """Readings as a table."""
    means = np.array([reading.means for reading in readings]).reshape(-1, len(names))
    errors = np.array([reading.errors for reading in readings]).reshape(-1, len(names))
    return Points(
        dict(zip(names, means.T, strict=True)),
        time_s=[reading.sample * sample_s if reading.sample > 0 else np.nan for reading in readings],
        origin=Origin.STEADY,
        errors=dict(zip(names, errors.T, strict=True)),
    )
