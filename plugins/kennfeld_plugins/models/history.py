"""All that was measured, arranged for learning: traces in time, and rows that stand alone."""

from itertools import pairwise

import attrs
import numpy as np
from scipy.signal import lfilter

from kennfeld import Floats, Ints, Origin, Points, State

MOST_BLOCKS = 3000
"""Samples are averaged into about this many blocks at most, which bounds the time that a fit takes."""
SHORTEST_BLOCK = 0.03
"""A block covers at least this much of the path, in actuator ranges."""
LONGEST_BLOCK = 40
"""The samples in one block while the bench stands still."""


@attrs.frozen(eq=False)
class History:
    """Rows of measurements, with the traces among them marked.

    Attributes:
        unit: The settings in the unit cube.
        traces: First row, end and sampling period of each run of consecutive samples. Other rows are settled.
        blocks: The block of each row: neighbours in a trace, which are fitted as one point.
    """

    points: Points
    unit: Floats
    traces: tuple[tuple[int, int, float], ...]
    blocks: Ints

    @classmethod
    def of(cls, state: State, data: Points | None = None) -> "History":
        """This run's samples and the earlier ones; ``data`` stands in if there are none."""
        study, earlier = state.study, state.earlier
        if data is not None and not len(earlier) and not len(state.samples):
            earlier = data
        earlier = earlier.take(earlier.origin != Origin.PREDICTED)
        timed = (earlier.origin == Origin.MEASURED) & np.isfinite(earlier.time_s)
        parts = [earlier.take(~timed), earlier.take(timed), state.samples]
        if len(parts[0]) > MOST_BLOCKS:
            parts[0] = parts[0].take(np.linspace(0, len(parts[0]) - 1, MOST_BLOCKS).astype(int))
        ends = np.cumsum([len(part) for part in parts]).tolist()
        traces = _traces(parts[1].time_s, ends[0])
        if len(state.samples):
            traces.append((ends[1], ends[2], study.bench.sample_s))
        points = Points.concat(parts)
        unit = study.domain.to_unit(points.matrix(study.actuators))
        return cls(points, unit, tuple(traces), _blocks(unit, traces))

    def lagged(self, values: Floats, lag_s: float) -> Floats:
        """What a first-order sensor would show of ``values``, which has a row for each row here."""
        shown = values.copy()
        for start, stop, period_s in self.traces if lag_s > 0 else ():
            shown[start:stop] = through_lag(values[start:stop], lag_s, period_s)
        return shown

    @property
    def centres(self) -> Floats:
        """One setting of each block."""
        return self.unit[np.flatnonzero(np.diff(self.blocks, prepend=-1))]

    @property
    def in_trace(self) -> Ints:
        """The rows that belong to a trace."""
        return np.concatenate([np.arange(0), *(np.arange(start, stop) for start, stop, _ in self.traces)])


def through_lag(values: Floats, lag_s: float, period_s: float) -> Floats:
    """Consecutive values as a first-order sensor shows them, starting settled."""
    kept = np.exp(-period_s / lag_s) if lag_s > 0 else 0.0
    shown: Floats = lfilter([1 - kept], [1, -kept], values - values[0], axis=0) + values[0]
    return shown


def _traces(time_s: Floats, offset: int) -> list[tuple[int, int, float]]:
    """Cut where the clock jumps, as it does between files or runs."""
    gaps = np.diff(time_s)
    if not (gaps > 0).any():
        return []
    usual = np.median(gaps[gaps > 0])
    cuts = [0, *(np.flatnonzero((gaps <= 0) | (gaps > 20 * usual)) + 1).tolist(), len(time_s)]
    spans = [(start, stop) for start, stop in pairwise(cuts) if stop - start >= 20]
    return [(offset + start, offset + stop, float(np.median(gaps[start : stop - 1]))) for start, stop in spans]


def _blocks(unit: Floats, traces: list[tuple[int, int, float]]) -> Ints:
    moved = np.abs(np.diff(unit, axis=0, prepend=unit[:1])).max(axis=1, initial=0.0)
    alone = np.ones(len(unit), bool)
    for start, stop, _ in traces:
        alone[start + 1 : stop] = False
    progress = np.where(alone, 0.0, np.clip(moved / SHORTEST_BLOCK, 1 / LONGEST_BLOCK, None))
    progress *= min(1.0, MOST_BLOCKS / max(progress.sum(), 1.0))
    new = alone | (np.diff(np.floor(np.cumsum(progress)), prepend=0) > 0)
    return np.cumsum(new) - 1
