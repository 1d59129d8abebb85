"""The statistics of a steady-state reading."""

import numpy as np

from kennfeld.records.arrays import Floats

LEAST_SAMPLES = 5
"""Fewer give no usable estimate of the noise."""


def mean_and_error(window: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and its standard error, widened where successive samples are clearly correlated."""
    count, offsets = len(window), window - window[0]  # Keeps a constant column exact.
    centred = offsets - offsets.mean(axis=0)
    squares = (centred**2).sum(axis=0)
    correlation = (centred[1:] * centred[:-1]).sum(axis=0) / np.maximum(squares, 1e-300)
    correlation = np.where(correlation > 1.5 / np.sqrt(count), np.minimum(correlation, 0.9), 0.0)
    variance = squares / (count - 1) / count * np.minimum((1 + correlation) / (1 - correlation), count)
    return window[0] + offsets.mean(axis=0), np.sqrt(variance)


def still_drifting(window: Floats, spans: Floats) -> bool:
    """Whether a column has a slope that noise does not explain and that is large enough to matter."""
    time = np.arange(len(window)) - (len(window) - 1) / 2
    slope = time @ window / (time @ time)
    residual = window - window.mean(axis=0) - np.outer(time, slope)
    error = np.sqrt((residual**2).sum(axis=0) / (len(window) - 2) / (time @ time))
    matters = np.abs(slope) * len(window) > np.maximum(1e-3 * np.abs(window.mean(axis=0)), 1e-5 * spans)
    return bool((matters & (np.abs(slope) > (3 + 15 / len(window)) * error)).any())
