"""Whether a measurand has left its range, or is about to."""

import numpy as np

from kennfeld.bench.steady import may_end_in_a_glitch, without_glitches
from kennfeld.records.arrays import Floats
from kennfeld.study.schema import Study

SMOOTHING = 0.25
"""The weight of the newest change in the trend."""
TREND_CHANGES = 7
NEAR = 0.1
"""A trend counts only within this share of the range from a limit: farther off, a steep one usually levels out."""


class LimitWatch:
    """Checks samples against the measurands' ranges.

    A sensor with lag shows now what the engine did a while ago. So its trend is extrapolated by the declared
    ``delay_s`` and ``lag_s``, and by ``bench.lookahead_s`` for the time that turning round takes.

    Attributes:
        calm: For each measurand, the part of its range that is not near a limit.
        window: The samples that a trend is taken over.
    """

    def __init__(self, study: Study) -> None:
        measurands = study.measurands.values()
        self.names = list(study.measurands)
        self._ranges = [measurand.range for measurand in measurands]
        self.calm = [_calm_part(*ends) for ends in self._ranges]
        late_s = np.array([(measurand.delay_s or 0.0) + (measurand.lag_s or 0.0) for measurand in measurands])
        self._ahead = (late_s + study.bench.lookahead_s) / study.bench.sample_s
        weights = (1 - SMOOTHING) ** np.arange(TREND_CHANGES)[::-1]
        self._weights = weights / weights.sum()
        self.window = TREND_CHANGES + 1

    def near(self, values: list[float]) -> list[int]:
        """The channels close to a limit or beyond it. Mostly there are none, which is quick to see."""
        return [channel for channel, (low, high) in enumerate(self.calm) if not low <= values[channel] <= high]

    def breached(self, values: list[float], channels: list[int]) -> int | None:
        """The first of these channels that is outside its range, or not a number."""
        for channel in channels:
            low, high = self._ranges[channel]
            if not low <= values[channel] <= high:
                return channel
        return None

    def heading_out(self, recent: Floats, channels: list[int]) -> int | None:
        """The first of these channels whose trend over the last `window` samples leaves its range, glitches aside."""
        for channel in channels:
            samples = recent[:, [channel]]
            if not self._heads_out(samples[:, 0], channel) or may_end_in_a_glitch(samples):
                continue
            if self._heads_out(without_glitches(samples)[:, 0], channel):
                return channel
        return None

    def _heads_out(self, values: Floats, channel: int) -> bool:
        low, high = self._ranges[channel]
        expected = values[-1] + self._ahead[channel] * (self._weights @ np.diff(values))
        near_the_top = values[-1] > self.calm[channel][1]
        return bool(expected > high if near_the_top else expected < low)


def _calm_part(low: float, high: float) -> tuple[float, float]:
    """Zero is a floor that flows approach all the time, and cannot pass."""
    band = NEAR * (high - low)
    return (low + band if low else low), high - band
