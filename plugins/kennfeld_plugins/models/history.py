"""All that was measured, arranged for learning: traces in time, and rows that stand alone."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints, Origin, Points, Study
from kennfeld_plugins.models.dynamics.response import Response

MOST_BLOCKS = 2400
"""Samples are averaged into about this many blocks at most, which bounds the time that a fit takes."""
SHORTEST_BLOCK = 0.03
"""A block covers at least this much of the path, in actuator ranges."""
LONGEST_BLOCK = 40
"""The samples in one block while the bench stands still."""
SWITCH_REMAINDER = 0.05
"""Of a discrete actuator's range."""
PAUSE_PERIODS = 10
"""So many periods without a row break a recording in two."""
SHORTEST_TRACE = 20
RECORDING_STEP = 0.2
"""In a recording, most rows lie closer to the one before than this share of the rows' spread."""


class Trace(NamedTuple):
    """Consecutive samples."""

    rows: slice
    period_s: float


@attrs.frozen(kw_only=True, eq=False, slots=False)
class History:
    """Rows of measurements, with the traces among them marked. The other rows are settled.

    Attributes:
        points: As they were measured.
        cleaned: The same rows as the study's cleaner left them: NaN where it dropped one.
        commands: The settings in the unit cube.
        unit: Where the actuators stood; the commands, until their response is known.
        discrete: The columns of the discrete actuators.
        was_cleaned: The cleaner dropped, changed or added something.
        coldness: See `dynamics.heat`; None until there is a model of the power.
    """

    points: Points
    cleaned: Points
    commands: Floats
    unit: Floats
    traces: tuple[Trace, ...]
    coldness: Floats | None = None
    was_cleaned: bool = False
    discrete: tuple[int, ...] = ()

    @classmethod
    def of(cls, study: Study, rows: Points, samples: Points | None = None) -> "History":
        """From ``rows`` of any kind, among which recordings are looked for, and from this run's ``samples``."""
        rows = rows.take(rows.origin != Origin.PREDICTED)
        timed = (rows.origin == Origin.MEASURED) & np.isfinite(rows.time_s)
        settled, recorded = _thinned(rows.take(~timed)), rows.take(timed)
        points = Points.concat([settled, recorded] if samples is None else [settled, recorded, samples])
        commands = study.domain.to_unit(points.matrix(study.actuators))
        first_recorded, first_sample = len(settled), len(settled) + len(recorded)
        traces = _recordings(recorded.time_s, commands[first_recorded:first_sample], first_recorded)
        if len(points) > first_sample:
            traces.append(Trace(slice(first_sample, len(points)), study.bench.sample_s))
        return cls._raw(study, points, commands, traces)

    @classmethod
    def of_samples(cls, study: Study, samples: Points) -> "History":
        """From consecutive samples of this run alone."""
        commands = study.domain.to_unit(samples.matrix(study.actuators))
        trace = Trace(slice(0, len(samples)), study.bench.sample_s)
        return cls._raw(study, samples, commands, [trace])

    @classmethod
    def _raw(cls, study: Study, points: Points, commands: Floats, traces: list[Trace]) -> "History":
        domain = study.domain
        discrete = tuple(np.flatnonzero(domain.discrete[domain.dynamic]).tolist())
        return cls(
            points=points, cleaned=points, commands=commands, unit=commands, traces=tuple(traces), discrete=discrete
        )

    def __len__(self) -> int:
        return len(self.commands)

    def lagged(self, values: Floats, response: Response) -> Floats:
        """What a sensor would show of ``values``, which has a row for each row here."""
        shown = values.copy()
        for trace in self.traces:
            shown[trace.rows] = response.apply(values[trace.rows], trace.period_s)
        return shown

    def after_a_switch(self, response: Response) -> Bools:
        """The rows in which a sensor still shows much of a discrete actuator's last position."""
        positions = self.commands[:, self.discrete]
        if not self.discrete:
            return np.zeros(len(self), bool)
        return np.asarray((np.abs(self.lagged(positions, response) - positions) > SWITCH_REMAINDER).any(axis=1))

    def traced(self, values: Floats) -> Ints:
        """The rows that belong to a trace and have a value."""
        return self.in_trace[np.isfinite(values[self.in_trace])]

    @cached_property
    def in_trace(self) -> Ints:
        """The rows that belong to a trace."""
        rows = np.arange(len(self))
        return np.concatenate([rows[:0], *(rows[trace.rows] for trace in self.traces)])

    @property
    def period_s(self) -> float:
        """That of the longest trace."""
        return max(self.traces, key=lambda trace: trace.rows.stop - trace.rows.start).period_s

    @cached_property
    def blocks(self) -> Ints:
        """The block of each row. Neighbours in a trace share one, and are fitted as one point."""
        moved = np.abs(np.diff(self.commands, axis=0, prepend=self.commands[:1])).max(axis=1, initial=0.0)
        alone = np.ones(len(self), bool)
        for trace in self.traces:
            alone[trace.rows][1:] = False
        alone[1:] |= np.diff(self.commands[:, self.discrete], axis=0).any(axis=1)
        progress = np.where(alone, 0.0, np.maximum(moved / SHORTEST_BLOCK, 1 / LONGEST_BLOCK))
        progress *= min(1.0, MOST_BLOCKS / max(progress.sum(), 1.0))
        begins_block = alone | (np.diff(np.floor(np.cumsum(progress)), prepend=0) > 0)
        return np.cumsum(begins_block) - 1

    @property
    def block_settings(self) -> Floats:
        """The first command of each block."""
        return self.commands[np.flatnonzero(np.diff(self.blocks, prepend=-1))]


def block_means(blocks: Ints, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Each column's mean in each block that occurs, shape (blocks, columns), and the rows in each block."""
    numbers = np.cumsum(np.diff(blocks, prepend=blocks[:1]) != 0)
    counts = np.bincount(numbers).astype(float)
    return np.column_stack([np.bincount(numbers, column) / counts for column in columns]), counts


def _thinned(rows: Points) -> Points:
    return rows.take(np.linspace(0, len(rows) - 1, MOST_BLOCKS).astype(int)) if len(rows) > MOST_BLOCKS else rows


def _recordings(time_s: Floats, commands: Floats, offset: int) -> list[Trace]:
    """Cut where the clock jumps, as it does between files or runs. A table of separate points is no recording."""
    gaps = np.diff(time_s)
    if not (gaps > 0).any():
        return []
    jumps = (gaps <= 0) | (gaps > PAUSE_PERIODS * np.median(gaps[gaps > 0]))
    cuts = [0, *(np.flatnonzero(jumps) + 1).tolist(), len(time_s)]
    return [
        Trace(slice(offset + start, offset + stop), float(np.median(gaps[start : stop - 1])))
        for start, stop in pairwise(cuts)
        if stop - start >= SHORTEST_TRACE and _moves_gradually(commands[start:stop])
    ]


def _moves_gradually(commands: Floats) -> bool:
    steps = np.linalg.norm(np.diff(commands, axis=0), axis=1)
    return bool(np.median(steps) <= RECORDING_STEP * np.linalg.norm(commands.std(axis=0)))
