"""The statistics of a steady-state reading."""

import numpy as np

from kennfeld.bench.paths import periods
from kennfeld.records.arrays import Floats
from kennfeld.study.schema import LEAST_READING_SAMPLES, Study

LAGS = 5
"""Time constants after which a lag is over."""
LONGEST_S = 600.0
"""How much longer a reading may wait for a drift to end, unless the study's own times are longer."""


def mean_and_error(window: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and its standard error, widened where successive samples are clearly correlated."""
    count, offsets = len(window), window - window[0]  # Keeps a constant column exact.
    centred = offsets - offsets.mean(axis=0)
    squares = (centred**2).sum(axis=0)
    correlation = (centred[1:] * centred[:-1]).sum(axis=0) / np.maximum(squares, 1e-300)
    correlation = np.where(correlation > 1.5 / np.sqrt(count), np.minimum(correlation, 0.9), 0.0)
    variance = squares / (count - 1) / count * np.minimum((1 + correlation) / (1 - correlation), count)
    return window[0] + offsets.mean(axis=0), np.sqrt(variance)


class Settling:
    """How long a reading waits, in samples, and when the engine has come to rest.

    Attributes:
        least: The wait before the first window.
        count: The window that is averaged.
        more: What is added each time the engine is not at rest.
        most: The most that is added in all.
    """

    def __init__(self, study: Study, settle_s: float, average_s: float) -> None:
        bench, measurands = study.bench, study.measurands.values()
        self._low, self._high = np.array([measurand.range for measurand in measurands]).reshape(-1, 2).T
        self._lag = np.array([measurand.lag_s or 0.0 for measurand in measurands]) / bench.sample_s
        self._judged = np.array([name in study.judged for name in study.measurands], bool)
        settle_s = max(settle_s, bench.settle_s, LAGS * self._lag[self._judged].max(initial=0) * bench.sample_s)
        self.least = periods(study, settle_s) if settle_s else 0
        self.count = max(periods(study, max(average_s, bench.average_s)), LEAST_READING_SAMPLES)
        self.more = min(self.count, max(self.least, LEAST_READING_SAMPLES))
        self.most = max(5 * self.least, periods(study, LONGEST_S), int(LAGS * self._lag.max(initial=0)) + 2 * self.more)

    def is_over(self, still: Floats) -> bool:
        """Given every sample since the bench stopped: no total is drifting, and no measurand creeps towards a limit."""
        still = still[:, still.shape[1] - len(self._low) :]
        return not self._drifting(still[-self.count :]) and not self._creeping(still)

    def _drifting(self, window: Floats) -> bool:
        slope, error = _trend(window)
        matters = np.maximum(1e-3 * np.abs(window.mean(axis=0)), 1e-5 * (self._high - self._low))
        return bool((self._judged & (np.abs(slope) * len(window) > matters) & (np.abs(slope) > error)).any())

    def _creeping(self, still: Floats) -> bool:
        """A first-order lag has its slope times its time constant to go. An undeclared one is guessed from the wait."""
        window = still[-max(self.count, len(still) // 2) :]
        slope, error = _trend(window)
        pending = np.where(self._lag > 0, len(still) < LAGS * self._lag, np.abs(slope) > error)
        ahead = np.where(self._lag > 0, self._lag, 2 * len(still))
        end, doubt = window.mean(axis=0) + ahead * slope, self._lag * error
        return bool((pending & ((end + doubt > self._high) | ((end - doubt < self._low) & (self._low != 0)))).any())


def _trend(window: Floats) -> tuple[Floats, Floats]:
    """Each column's slope per sample, and the slope that its noise could hardly exceed."""
    time = np.arange(len(window)) - (len(window) - 1) / 2
    slope = time @ window / (time @ time)
    residual = window - window.mean(axis=0) - np.outer(time, slope)
    return slope, (3 + 15 / len(window)) * np.sqrt((residual**2).sum(axis=0) / (len(window) - 2) / (time @ time))
