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
    before = values[:-2]
    inner = values[1:-1]
    after = values[2:]
    level = (before + after) / 2
    jump = np.abs(inner - level)
    stands_out = jump > LEAST_JUMP * np.abs(level)
    comes_back = np.abs(after - before) < NEIGHBOURS_AGREE * jump
    suspects = np.flatnonzero(stands_out & comes_back)
    found = np.zeros(len(values), bool)
    if suspects.size:
        least_jump = LEAST_JITTERS * _jitter(values, suspects)
        found[suspects + 1] = jump[suspects] > least_jump
    return found


def _jitter(values: NDArray[np.float64], places: NDArray[np.intp]) -> NDArray[np.float64]:
    """The usual difference between consecutive samples round these places."""
    differences = np.abs(np.diff(values))
    differences = np.nan_to_num(differences)
    padded = np.pad(differences, JITTER_SPAN // 2, mode="reflect")
    windows = sliding_window_view(padded, JITTER_SPAN)
    return np.asarray(np.median(windows[places], axis=1))
