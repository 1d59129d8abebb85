"""Which rows are held out together, and how well a model predicts rows that it has not seen."""

import attrs
import numpy as np

from kennfeld import Floats, Ints, repeat_groups
from kennfeld_plugins.models.history import History

FOLDS = 5
LARGEST_RECORDING = 0.7
"""Recordings are held out whole, unless one has more than this share of all samples. Too little would be left."""


@attrs.frozen(eq=False)
class Folds:
    """For each row, the fold in which it is held out; and in words what a fold is."""

    of_row: Ints
    description: str

    @classmethod
    def of(cls, history: History) -> "Folds":
        """Repeats of a setting share a fold. So do the samples of a long stretch, as neighbours share their errors."""
        groups = repeat_groups(history.commands)
        folds = np.random.default_rng(0).permutation(groups.max() + 1)[groups] % FOLDS
        lengths = np.array([trace.rows.stop - trace.rows.start for trace in history.traces])
        if not lengths.size:
            return cls(folds, "held-out settings")
        if lengths.max() <= LARGEST_RECORDING * lengths.sum():
            folds[history.in_trace] = np.repeat(_by_recording(lengths), lengths)
            return cls(folds, "whole held-out recordings")
        folds[history.in_trace] = np.arange(lengths.sum()) * FOLDS // lengths.sum()
        return cls(folds, "held-out fifths of one recording. On another day they may be larger")


def _by_recording(lengths: Ints) -> Ints:
    """The fold of each. Of many, those that follow each other share one."""
    if len(lengths) <= FOLDS:
        return np.arange(len(lengths))
    middles = np.cumsum(lengths) - lengths // 2 - 1
    return np.asarray(middles * FOLDS // lengths.sum())


def scores(measured: Floats, predicted: Floats) -> dict[str, float]:
    """The share of the variance that is explained, ``r2``, and the ``rmse``, over the rows that have both values."""
    known = np.isfinite(measured + predicted)
    square_error = float(np.mean((measured - predicted)[known] ** 2))
    variance = float(np.var(measured[known]))
    return {"r2": 1 - square_error / variance if variance else 1.0, "rmse": float(np.sqrt(square_error))}
