"""Glitches: single samples that a sensor or its link gets grossly wrong."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

LEAST_JUMP = 0.25
"""A glitch lies at least this share of the value from its neighbours,"""
LEAST_JITTERS = 7.0
"""and at least so many times as far as consecutive samples usually do there."""
NEIGHBOURS_AGREE = 0.4
"""Its two neighbours differ by less than this share of the jump. Otherwise it is part of a step."""
JITTER_SPAN = 13
"""The differences from which the usual one is taken."""


def find_glitches(series: ArrayLike) -> NDArray[np.bool_]:
    """Which of a channel's consecutive samples are glitches. The first and the last cannot be told, and never are."""
    values = np.asarray(series, float)
    found = np.zeros(len(values), bool)
    before, after = values[:-2], values[2:]
    level = (before + after) / 2
    jump = np.abs(values[1:-1] - level)
    suspects = np.flatnonzero((jump > LEAST_JUMP * np.abs(level)) & (np.abs(after - before) < NEIGHBOURS_AGREE * jump))
    if suspects.size:
        differences = np.pad(np.nan_to_num(np.abs(np.diff(values))), JITTER_SPAN // 2, mode="reflect")
        jitter = np.median(sliding_window_view(differences, JITTER_SPAN)[suspects], axis=1)
        found[suspects + 1] = jump[suspects] > LEAST_JITTERS * jitter
    return found
