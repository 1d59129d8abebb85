"""Signals with clocks of their own, brought to common times without inventing values."""

import attrs
import numpy as np

from kennfeld import Floats

_GAP_PERIODS = 2.5


@attrs.frozen(kw_only=True, eq=False)
class Signal:
    """One recorded signal.

    Attributes:
        time_s: In rising order.
        values: NaN where a sample is invalid.
        stepwise: It counts or switches, so a value lasts until the next sample.
        held: It is recorded only when it changes, so a pause is no gap.
        timed: False if ``time_s`` really holds angles, distances or row numbers.
    """

    unit: str
    time_s: Floats
    values: Floats
    stepwise: bool
    held: bool
    timed: bool

    @property
    def period_s(self) -> float:
        """The usual time between samples; infinite if there is no second one."""
        return float(np.median(np.diff(self.time_s))) if len(self.time_s) > 1 else np.inf

    def at(self, time_s: Floats) -> Floats:
        """The values at these times; NaN next to an invalid sample, in a gap, and outside the recording."""
        if np.array_equal(time_s, self.time_s):
            return self.values
        if not len(self.time_s):
            return np.full(len(time_s), np.nan)
        slack = 1e-4 * min(self.period_s, 1.0)  # Clocks that tick together differ by rounding.
        index = np.searchsorted(self.time_s, time_s + slack, side="right") - 1
        before, after = np.maximum(index, 0), np.minimum(index + 1, len(self.time_s) - 1)
        if self.held:
            return np.where(index >= 0, self.values[before], np.nan)
        since, span = time_s - self.time_s[before], self.time_s[after] - self.time_s[before]
        share = 0.0 if self.stepwise else since / np.where(span > 0, span, 1.0)
        between = self.values[before] + share * (self.values[after] - self.values[before])
        bridged = (span > 0) & (span <= _GAP_PERIODS * self.period_s)
        return np.select([np.abs(since) <= slack, bridged], [self.values[before], between], np.nan)

    def agrees_with(self, other: "Signal") -> bool:
        """Whether a sparser signal is this one again, recorded in another raster."""
        here = self.at(other.time_s)
        both = np.isfinite(here) & np.isfinite(other.values)
        if self.unit != other.unit or both.sum() < max(1, 0.8 * np.isfinite(other.values).sum()):
            return False
        return bool(np.abs(here[both] - other.values[both]).mean() <= 0.01 * np.ptp(here[both]) + 1e-12)
