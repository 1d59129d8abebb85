"""A sensor's lag, a dead time and a first-order filter: how to find it in a series of samples, and how to undo it."""

import math

import attrs
import numpy as np
from scipy.signal import lfilter

from kennfeld import Bools, Floats, Ints

# The candidates, in sampling periods.
_CONSTANTS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0)
_DEAD_TIMES = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16)
_WINDOW, _RUN_UP, _MOST_WINDOWS, _LEAST_WINDOWS = 48, 96, 120, 8
_TREND_TERMS = 4
# In standard errors, and so many because the best of all candidates is put to the test.
_SIGNIFICANT = 4.0


@attrs.frozen
class Lag:
    """The reading follows the true value after ``dead_s``, with the time constant ``constant_s``."""

    constant_s: float = 0.0
    dead_s: float = 0.0


def identify_lags(inputs: Floats, outputs: Floats, time_s: Floats, period_s: float) -> list[Lag]:
    """The lag of each output. It is zero unless the data speak clearly for another.

    It needs no model of the engine. In a short window round a corner or a step of the inputs, an output is a smooth
    trend plus some multiple of each lagged input. The lag that leaves least unexplained in such windows wins.

    Args:
        inputs: The dynamic actuators scaled to 0..1, shape (n, d).
        outputs: Shape (n, k).
        time_s: Of each row, rising. Windows avoid the gaps in it.
        period_s: The time between consecutive samples.
    """
    rows = _telling_windows(inputs, outputs, time_s, period_s)
    if len(rows) < _LEAST_WINDOWS:
        return [Lag()] * outputs.shape[1]
    seen = _detrend(outputs[rows[:, _RUN_UP:]])
    moved = inputs[rows] - inputs[rows[:, :1]]
    misfits = []
    for constant in _CONSTANTS:
        kept = _retention(constant)
        lagged = lfilter([1 - kept], [1, -kept], moved, axis=1)
        misfits.append([_misfit(lagged[:, _RUN_UP - dead :][:, :_WINDOW], seen) for dead in _DEAD_TIMES])
    chosen = [_simplest(misfit) for misfit in np.moveaxis(np.array(misfits), -1, 0)]
    return [Lag(_CONSTANTS[i] * period_s, _DEAD_TIMES[j] * period_s) for i, j in chosen]


def undo_lag(values: Floats, time_s: Floats, rows: Ints, lag: Lag, period_s: float) -> Floats:
    """What a sensor without lag would have read at ``rows``; NaN where the samples round a row are not all there.

    The true value is the later reading plus the time constant times its slope. Both come from a parabola through
    the neighbouring samples, because the difference of two readings would magnify their noise.
    """
    if lag == Lag():
        return values[rows]
    constant, dead = lag.constant_s / period_s, round(lag.dead_s / period_s)
    reach = math.ceil(1.5 * constant) + 1 if constant else 0
    offsets = np.arange(-reach, reach + 1)
    level, slope, _ = np.linalg.pinv(np.vander(offsets, 3, increasing=True))
    kept = _retention(constant)
    corrected = np.correlate(np.pad(values, (reach, reach + dead)), level + slope * kept / (1 - kept))[rows + dead]
    whole = _unbroken(time_s, rows + min(dead - reach, 0), rows + dead + reach, period_s)
    return np.where(whole, corrected, np.nan)


def _retention(constant: float) -> float:
    """How much of its last value a first-order filter keeps after one period."""
    return math.exp(-1 / constant) if constant else 0.0


def _unbroken(time_s: Floats, first: Ints, last: Ints, period_s: float) -> Bools:
    """Whether every sample from ``first`` to ``last`` exists."""
    gaps = np.r_[0, np.cumsum(~(np.abs(np.diff(time_s) - period_s) < period_s / 2))]
    return (first >= 0) & (last < len(time_s)) & (gaps.take(first, mode="clip") == gaps.take(last, mode="clip"))


def _telling_windows(inputs: Floats, outputs: Floats, time_s: Floats, period_s: float) -> Ints:
    """The rows, with their run-up, of the windows in which the inputs bend most, shape (windows, length)."""
    starts = np.arange(_RUN_UP, len(inputs) - _WINDOW + 1, _WINDOW)
    starts = starts[_unbroken(time_s, starts - _RUN_UP, starts + _WINDOW - 1, period_s)]
    rows = starts[:, None] + np.arange(-_RUN_UP, _WINDOW)
    inner = rows[:, _RUN_UP:]
    bend = np.square(_detrend(inputs[inner])).sum(axis=(1, 2))
    usable = np.flatnonzero((bend > 1e-12) & np.isfinite(outputs[inner]).all(axis=(1, 2)))
    return rows[usable[np.argsort(-bend[usable], kind="stable")[:_MOST_WINDOWS]]]


def _detrend(windows: Floats) -> Floats:
    """What a cubic in time does not explain, for an array of shape (windows, length, columns)."""
    basis, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, _WINDOW), _TREND_TERMS))
    return windows - basis @ (basis.T @ windows)


def _misfit(lagged: Floats, seen: Floats) -> Floats:
    """The logarithm of the variance that the lagged inputs leave unexplained, shape (windows, outputs)."""
    design = _detrend(lagged)
    gram = design.mT @ design
    ridge = (1e-8 * np.trace(gram, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(design.shape[2])
    solver = np.linalg.solve(gram + ridge, design.mT)
    left = np.square(seen - design @ (solver @ seen)).sum(axis=1) + 1e-6 * np.square(seen).sum(axis=1)
    # A long lag carries earlier corners into the window, and so has more ways to fit mere noise.
    freedom = _WINDOW - _TREND_TERMS - (solver * design.mT).sum(axis=(1, 2))
    return np.log(left / np.maximum(freedom, 1.0)[:, None] + 1e-300)


def _simplest(misfit: Floats) -> tuple[int, int]:
    """No lag, or else no dead time, unless the best is clearly better. ``misfit`` is (constant, dead, window)."""
    mean = misfit.mean(axis=2)
    first_order = int(np.argmin(mean[:, 0])), 0
    constant, dead = divmod(int(np.argmin(mean)), mean.shape[1])
    for simpler in ((0, 0), first_order):
        gain = misfit[simpler] - misfit[constant, dead]
        if gain.mean() <= _SIGNIFICANT * gain.std() / math.sqrt(len(gain)):
            return simpler
    return constant, dead
