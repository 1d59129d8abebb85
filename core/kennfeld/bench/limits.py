"""Whether a measurand has left its range, or is about to."""

import numpy as np

from kennfeld.records.arrays import Floats
from kennfeld.study.schema import Study

SMOOTHING = 0.25
"""The weight of the newest sample in the trend."""
NEAR = 0.1
"""A trend counts only within this share of the range from a limit: farther off, a steep one usually levels out."""


class LimitWatch:
    """Checks samples against the measurands' ranges.

    A sensor with lag shows today what the engine did a time constant ago, so its trend is extrapolated by the
    declared ``lag_s``, and by ``bench.lookahead_s`` for the time that turning round takes.
    """

    def __init__(self, study: Study) -> None:
        self.names = list(study.measurands)
        self._ranges = [measurand.range for measurand in study.measurands.values()]
        # Zero is a floor that flows approach all the time, and cannot pass.
        self.calm = [(low + NEAR * (high - low) * (low != 0), high - NEAR * (high - low)) for low, high in self._ranges]
        lags = np.array([measurand.lag_s or 0.0 for measurand in study.measurands.values()])
        self._ahead = (lags + study.bench.lookahead_s) / study.bench.sample_s
        weights = (1 - SMOOTHING) ** np.arange(7)[::-1]
        self._weights = weights / weights.sum()
        self.window = len(weights) + 1

    def near(self, values: list[float]) -> list[int]:
        """The channels close to a limit or beyond it. Mostly there are none, which is quick to see."""
        return [i for i, (low, high) in enumerate(self.calm) if not low <= values[i] <= high]

    def breached(self, values: list[float], channels: list[int]) -> int | None:
        """The first of these channels that is outside its range, or not a number."""
        return next((i for i in channels if not self._ranges[i][0] <= values[i] <= self._ranges[i][1]), None)

    def heading_out(self, recent: Floats, channels: list[int]) -> int | None:
        """The first of these channels whose trend over the last `window` samples leaves its range."""
        for i in channels:
            expected = recent[-1, i] + self._ahead[i] * (self._weights @ np.diff(recent[:, i]))
            (low, high), rising = self._ranges[i], recent[-1, i] > self.calm[i][1]
            if expected > high if rising else expected < low:
                return i
        return None
