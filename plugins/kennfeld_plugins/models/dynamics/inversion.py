"""Undoing a sensor's dead time and lag sample by sample, for a strategy that uses the samples themselves."""

import math

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_plugins.models.dynamics.corners import unbroken
from kennfeld_plugins.models.dynamics.response import Response, retention

SMOOTHING_LAGS = 1.5
"""The parabola reaches so many time constants to either side."""


def undo_response(values: Floats, time_s: Floats, rows: Ints, response: Response, period_s: float) -> Floats:
    """What a sensor without lag would have read at ``rows``; NaN where the samples round a row are not all there.

    The true value is the later reading plus the time constant times its slope. Both come from a parabola through
    the neighbouring samples, because the difference of two readings would magnify their noise.
    """
    if not response.delay_s:
        return values[rows]
    dead = round(response.dead_s / period_s)
    reach = 0
    if response.lag_s:
        reach = math.ceil(SMOOTHING_LAGS * response.lag_s / period_s) + 1
    offsets = np.arange(-reach, reach + 1)
    parabola_terms = np.vander(offsets, 3, increasing=True)
    level, slope, _ = np.linalg.pinv(parabola_terms)
    kept = retention(response.lag_s, period_s)
    kernel = level + slope * kept / (1 - kept)
    padded = np.pad(values, (reach, reach + dead))
    corrected = np.correlate(padded, kernel)[rows + dead]
    first_needed = rows + min(dead - reach, 0)
    last_needed = rows + dead + reach
    complete = unbroken(time_s, first_needed, last_needed, period_s)
    return np.where(complete, corrected, np.nan)
