"""Signals with clocks of their own, brought to common times without inventing values."""

from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from kennfeld import Bools, Floats, InputError
from kennfeld_plugins.formats.readers import limits

_GAP_PERIODS = 2.5
"""Two samples more than this many usual periods apart have a gap between them."""
_RECURRING = 3
"""A spacing is usual where it occurs this often within a window; fewer are dropouts."""
_NEAR_SPACINGS = 9
"""The window that follows a changing raster, such as one sample for each firing."""
_BURST_SPACINGS = 101
"""The window that finds the pauses of a logger that gets its samples in bursts."""
_LONGEST_BURST_PAUSE_S = 0.5
_NEVER_A_GAP_S = 0.05
_CLOCK_ROUNDING = 1e-4
"""Clocks that tick together differ by less than this share of a period."""
_ROUNDING = 1e-9
_LEAST_OVERLAP = 0.8
_SAME_SIGNAL = 0.01
"""Two copies of a signal differ by at most this share of its span, on average."""


@attrs.frozen(kw_only=True, eq=False, slots=False)
class LoggedSignal:
    """One recorded signal.

    Attributes:
        time_s: In rising order.
        values: NaN where a sample is invalid.
        stepwise: It counts or switches, so a value lasts until the next sample.
        held: It is recorded only when it changes, so a pause is no gap.
        timed: False if ``time_s`` really holds angles, distances or row numbers.
        note: How its values were read, if a user should know.
    """

    unit: str
    time_s: Floats
    values: Floats
    stepwise: bool
    held: bool
    timed: bool = True
    note: str = ""

    @cached_property
    def gaps(self) -> Bools:
        """For each sample but the last, whether the recording breaks off after it."""
        return _find_gaps(np.diff(self.time_s))

    @cached_property
    def period_s(self) -> float:
        """The mean time between samples, without the gaps; infinite if there is no second sample."""
        spacings = np.diff(self.time_s)[~self.gaps]
        return float(spacings.mean()) if spacings.size else np.inf

    def at(self, time_s: Floats) -> Floats:
        """The values at these times; NaN next to an invalid sample, in a gap, and outside the recording."""
        if np.array_equal(time_s, self.time_s):
            return self.values
        if not len(self.time_s):
            return np.full(len(time_s), np.nan)
        slack_s = _CLOCK_ROUNDING * min(self.period_s, 1)
        latest = np.searchsorted(self.time_s, time_s + slack_s, side="right") - 1
        last_value = np.where(latest >= 0, self.values[latest], np.nan)
        if self.held:
            return last_value
        goes_on = np.append(~self.gaps, False)  # Nothing reaches beyond the last sample, or before the first.
        between = last_value
        if not self.stepwise:
            between = np.interp(time_s, self.time_s, self.values)
        between = np.where(goes_on[latest], between, np.nan)
        on_sample = np.abs(time_s - self.time_s[latest]) <= slack_s
        return np.where(on_sample, last_value, between)

    def agrees_with(self, other: "LoggedSignal") -> bool:
        """Whether a sparser signal is this one again, recorded in another raster."""
        ours = self.at(other.time_s)
        valid = np.isfinite(other.values)
        shared = valid & np.isfinite(ours)
        fewest_shared = max(1, _LEAST_OVERLAP * valid.sum())
        if self.unit != other.unit or shared.sum() < fewest_shared:
            return False
        difference = np.abs(ours - other.values)[shared].mean()
        allowed = _SAME_SIGNAL * np.ptp(ours[shared])
        return bool(difference <= allowed + _ROUNDING)


def row_times(signals: Mapping[str, LoggedSignal], period_s: float | None, source: object) -> tuple[Floats, str]:
    """The times of the rows, and a sentence about them: every ``period_s``, or else the slowest signal's samples."""
    recorded = {name: signal for name, signal in signals.items() if len(signal.time_s)}
    if not recorded:
        return np.empty(0), "no signal has samples."
    if period_s is not None:
        return _even_times(recorded, period_s, source), f"the signals were read every {period_s:g} s."
    slowest = max(recorded, key=lambda name: _slowness(recorded[name]))
    time_s = recorded[slowest].time_s
    return time_s, f'the rasters differ, so all signals were read at the {len(time_s)} samples of "{slowest}".'


def advice_on_gaps(signals: Mapping[str, LoggedSignal]) -> str:
    """A sentence to add to that of `row_times`, if a signal breaks off; it may be recorded only when it changes."""
    names = []
    for name, signal in signals.items():
        if not signal.held and signal.gaps.any():
            names.append(f'"{name}"')
    if not names:
        return ""
    return f" There are gaps in {', '.join(names)}; list a signal in the option hold if it is recorded only on change."


def resampled(signal: LoggedSignal, time_s: Floats) -> tuple[Floats, str | None]:
    """A signal's values at the rows' times, and the fault if none of its samples reaches any."""
    values = signal.at(time_s)
    count = np.isfinite(signal.values).sum()
    if not count or np.isfinite(values).any():
        return values, None
    return values, (
        f"its {count} samples, from {signal.time_s[0]:g} to {signal.time_s[-1]:g} s, do not reach any row. "
        "If each lasts until the next, list it in the option hold (data.hold for measurements)."
    )


def _slowness(signal: LoggedSignal) -> tuple[bool, float]:
    """A held signal sets the rows only if all are held."""
    return not signal.held, signal.period_s


def _even_times(signals: Mapping[str, LoggedSignal], period_s: float, source: object) -> Floats:
    if period_s <= 0:
        raise InputError(f"{source}: the option raster must be more than 0 seconds, or a signal's name.")
    start_s = min(signal.time_s[0] for signal in signals.values())
    end_s = max(signal.time_s[-1] for signal in signals.values())
    periods = (end_s - start_s) / period_s + _ROUNDING
    count = int(min(periods, limits.ROWS)) + 1
    limits.check_size(source, count, len(signals))
    return start_s + period_s * np.arange(count)


def _find_gaps(spacings: Floats) -> Bools:
    """Which spacings are far longer than is usual, both in the whole signal and where they stand."""
    positive = spacings[spacings > 0]
    usual_s = np.median(positive) if positive.size else 0
    gaps: Bools = spacings > max(_GAP_PERIODS * usual_s, _NEVER_A_GAP_S)
    if not gaps.any():
        return gaps
    changing_s = _GAP_PERIODS * _longest_recurring(spacings, _NEAR_SPACINGS)
    bursts_s = _GAP_PERIODS * _longest_recurring(spacings, _BURST_SPACINGS)
    bridged_s = np.maximum(changing_s, np.minimum(bursts_s, _LONGEST_BURST_PAUSE_S))
    return gaps & (spacings > bridged_s)


def _longest_recurring(spacings: Floats, window: int) -> Floats:
    from scipy.ndimage import rank_filter

    padded = np.pad(spacings, window)
    longest: Floats = rank_filter(padded, rank=window - _RECURRING, size=window)
    return longest[window:-window]
