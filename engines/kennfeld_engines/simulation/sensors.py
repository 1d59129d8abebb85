"""Simulated sensors: a first-order lag, then relative noise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_BLOCK = 256
_STREAM = 0x5E2505  # Keeps the noise apart from whatever else is drawn from the study's seed.


class Sensors:
    """One sensor for each channel. Plain floats throughout: for one short row they beat arrays.

    Args:
        noise: Relative standard deviation of one reading, for each channel.
        lag_s: Time constant of each channel; zero for none.
        sample_s: The time between two readings.
        seed: With a reading's index, it alone decides the noise.
        saved: What `save` returned, to go on from there.

    Attributes:
        index: The number of readings so far.
    """

    def __init__(
        self, noise: Sequence[float], lag_s: Sequence[float], *, sample_s: float, seed: int, saved: Any = None
    ) -> None:
        self._noise, self._seed = np.array(noise, float), seed
        # The exact response to an input that is held for one period, stable for any ratio of period to lag.
        self._memory = [math.exp(-sample_s / lag) if lag > 0 else 0.0 for lag in lag_s]
        self.index: int = saved["index"] if saved else 0
        lagged = saved["lagged"] if saved else [None] * len(noise)
        self._lagged = [math.nan if value is None else value for value in lagged]
        self._factors: list[list[float]] = []

    def read(self, true: list[float]) -> list[float]:
        """Advance by one period, during which the channels have the values ``true``.

        A sensor starts settled. A value that is not finite reads as NaN and leaves the sensor as it was.
        """
        shown = [x + memory * (y - x) for x, y, memory in zip(true, self._lagged, self._memory, strict=True)]
        if math.isfinite(sum(shown)):
            self._lagged = shown
        else:
            shown = self._bridge(true, shown)
        block, row = divmod(self.index, _BLOCK)
        if not row or not self._factors:
            normal = np.random.default_rng([self._seed, _STREAM, block]).standard_normal((_BLOCK, len(true)))
            self._factors = (1 + self._noise * normal).tolist()
        self.index += 1
        return [value * factor for value, factor in zip(shown, self._factors[row], strict=True)]

    def save(self) -> dict[str, Any]:
        """The inner state as JSON values."""
        return {"index": self.index, "lagged": [value if math.isfinite(value) else None for value in self._lagged]}

    def _bridge(self, true: list[float], shown: list[float]) -> list[float]:
        """Start the sensors that have no past yet, and keep the past of those without a value."""
        shown = [
            y if math.isfinite(y) else x if math.isfinite(x) else math.nan for x, y in zip(true, shown, strict=True)
        ]
        self._lagged = [old if math.isnan(new) else new for old, new in zip(self._lagged, shown, strict=True)]
        return shown
