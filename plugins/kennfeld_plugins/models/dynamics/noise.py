"""A sensor's noise, and whether it holds its values."""

from typing import Any

import attrs
import numpy as np
from scipy.special import comb

from kennfeld import Bools, Floats

MEDIAN_TO_DEVIATION = 1.4826
"""From the median of absolute values to the standard deviation of a normal distribution."""
LARGEST_QUANTILE = 0.98
LARGE = 0.4
"""Values above this share of the largest show the noise that grows with the value."""
SMALL_QUANTILE = 0.1
"""Values below this quantile show the noise floor."""
FEWEST_UPDATES = 4
REGULAR_UPDATES = 0.7
"""A meter holds its values if this share of the times between new ones is the same, to within a sample."""


@attrs.frozen(kw_only=True)
class Noise:
    """The standard deviation of one value: a ``share`` of it and a ``floor``, which add as squares."""

    floor: float = 0.0
    share: float = 0.0

    def at(self, values: Any) -> Floats:
        """The standard deviation at these values."""
        return np.asarray(np.sqrt(self.floor**2 + np.square(self.share * values)))

    @classmethod
    def of(cls, series: Floats, sizes: Floats | None = None, order: int = 3) -> "Noise":
        """From differences of an ``order`` in which the smooth signal vanishes. ``sizes`` default to the series."""
        sizes = series if sizes is None else sizes
        jitter = np.abs(np.diff(series, order)) * MEDIAN_TO_DEVIATION / np.sqrt(comb(2 * order, order))
        middles = np.abs(sizes[:-1] + sizes[1:])[order // 2 :][: len(jitter)] / 2
        known = np.isfinite(jitter)
        jitter, middles = jitter[known], middles[known]
        if not middles.any():
            return cls()
        large = middles >= LARGE * np.quantile(middles[middles > 0], LARGEST_QUANTILE)
        small = middles <= np.quantile(middles, SMALL_QUANTILE)
        floor_and_share = np.median(jitter[small])
        share_and_floor = np.median(jitter[large] / middles[large])
        # Each figure holds some of the other.
        floor = np.sqrt(max(floor_and_share**2 - (share_and_floor * np.median(middles[small])) ** 2, 0.0))
        share = np.sqrt(max(share_and_floor**2 - (floor / np.median(middles[large])) ** 2, 0.0))
        return cls(floor=float(floor), share=float(share))


def repeats(series: Floats) -> Bools:
    """The samples that equal the last valid one before them."""
    valid = np.flatnonzero(np.isfinite(series))
    repeated = np.zeros(len(series), bool)
    repeated[valid[1:]] = np.diff(series[valid]) == 0
    return repeated


def hold_periods(series: Floats) -> float:
    """For how many samples a meter holds each value; zero if it does not.

    A coarse or noiseless sensor repeats itself too, but not to a fixed beat.
    """
    intervals = np.diff(np.flatnonzero(np.isfinite(series) & ~repeats(series)))[1:]
    if len(intervals) < FEWEST_UPDATES:
        return 0.0
    usual = np.median(intervals)
    regular = np.abs(intervals - usual) <= 1
    return float(intervals[regular].mean()) if usual > 2 and regular.mean() >= REGULAR_UPDATES else 0.0
