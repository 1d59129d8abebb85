"""One channel's data as a table of steady states."""

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints, Study
from kennfeld_plugins.models.channel import ChannelModel
from kennfeld_plugins.models.history import block_means
from kennfeld_plugins.models.signal import Signal
from kennfeld_plugins.models.validation import Folds

FULL_ENOUGH = 0.5
"""An actuator whose data span less of its range, or more than the inverse, is scaled by the data instead."""


@attrs.frozen(eq=False)
class InputScale:
    """From the unit cube to inputs that fill about that cube, as the regressions expect."""

    low: Floats
    span: Floats

    @classmethod
    def of(cls, study: Study, unit: Floats) -> "InputScale":
        """For these measured settings."""
        span = np.ptp(unit, axis=0)
        is_continuous = ~study.domain.discrete[study.domain.dynamic]
        rescaled = is_continuous & (span > 0) & ((span < FULL_ENOUGH) | (span > 1 / FULL_ENOUGH))
        return cls(np.where(rescaled, unit.min(axis=0), 0.0), np.where(rescaled, span, 1.0))

    def __call__(self, unit: Floats) -> Floats:
        """The inputs."""
        return (unit - self.low) / self.span


@attrs.frozen(kw_only=True, eq=False)
class SteadyTable:
    """An entry for each settled row, and for each block of a recording's samples.

    Attributes:
        values: Without the sensor's lag.
        rows: The first row of the history that each entry stands for.
        settled: The entries that are rows of their own.
        relevant: Those that a map could use. Beyond a range an engine behaves wildly, and a model need not follow.
    """

    name: str
    inputs: Floats
    values: Floats
    folds: Ints
    rows: Ints
    settled: Bools
    relevant: Bools

    @classmethod
    def of(cls, signal: Signal, channel: ChannelModel, folds: Folds, input_scale: InputScale) -> "SteadyTable":
        """A block's steady state is that of ``channel``, plus what the samples differ from that model by."""
        history, scale = signal.history, channel.scale
        known = np.flatnonzero(np.isfinite(signal.cleaned))
        lagged = history.lagged(history.unit, channel.fitted_response)
        columns = [*lagged.T, signal.cleaned, channel.shown(history)]
        means, _ = block_means(history.blocks[known], [column[known] for column in columns])
        unit, measured, shown = means[:, :-2], means[:, -2], means[:, -1]
        steady = scale.values(channel.scaled(unit) + scale.scaled(measured) - scale.scaled(shown))
        rows = known[np.diff(history.blocks[known], prepend=-1) != 0]
        settled = ~np.isin(rows, history.in_trace)
        return cls(
            name=signal.name,
            inputs=input_scale(unit),
            values=np.where(settled, measured, steady),
            folds=folds.of_row[rows],
            rows=rows,
            settled=settled,
            relevant=np.ones(len(rows), bool),
        )

    def __len__(self) -> int:
        return len(self.values)

    def thinned(self, most: int) -> "SteadyTable":
        """At most so many evenly spread entries."""
        kept = np.linspace(0, len(self) - 1, min(most, len(self)))
        return self.take(kept.astype(int))

    def take(self, kept: Ints) -> "SteadyTable":
        """Some of the entries."""
        columns = attrs.asdict(self, recurse=False, filter=attrs.filters.exclude("name"))
        return attrs.evolve(self, **{key: column[kept] for key, column in columns.items()})
