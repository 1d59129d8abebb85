"""Learning one measurand from samples that lag and are noisy."""

import attrs
import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize_scalar

from kennfeld import Floats
from kennfeld_plugins.models.channel import Channel, Scale
from kennfeld_plugins.models.history import History
from kennfeld_plugins.models.network import Fit

MAD = 1.4826
"""From the median absolute deviation to the standard deviation."""
LONGEST_LAG_S = 90.0
DOUBTED_LAG_S = 12.0


@attrs.frozen(kw_only=True, eq=False)
class Lesson:
    """One channel's data, and how to learn from it.

    Attributes:
        values: One for each row of ``history``; NaN where it was not measured.
        focus: For each row, how much a misfit there matters; 1 is usual.
        lag_s: The lag that the study declares; None to identify it.
    """

    history: History
    values: Floats
    focus: Floats
    lag_s: float | None

    def start(self, scale: Scale, sizes: tuple[int, int, int], lag_s: float, rng: Generator) -> Channel:
        """A channel learnt from nothing but a guess of its lag.

        A network can bend to fit a lag that is far too long, and then confirms it. So a long guess must beat a short.
        """
        if self.lag_s is not None:
            return self._start(scale, sizes, self.lag_s, rng)
        guesses = [lag_s, 1.0] if lag_s > DOUBTED_LAG_S and self.history.traces else [lag_s]
        channels = [self._start(scale, sizes, guess, rng) for guess in guesses]
        return min(channels, key=self._miss) if len(channels) > 1 else channels[0]

    def _miss(self, channel: Channel) -> float:
        """How far the model, seen through its lag, lies from the samples."""
        shown = self.history.lagged(channel(self.history.unit), channel.lag_s)
        return float(np.nanmean(np.abs(channel.scale.level(shown) - channel.scale.level(self.values))))

    def _start(self, scale: Scale, sizes: tuple[int, int, int], lag_s: float, rng: Generator) -> Channel:
        born = int(self.history.blocks[-1]) + 1
        channel = Channel(scale=scale, fit=Fit.untrained(sizes, rng), lag_s=lag_s, noise=self.noise(), born=born)
        channel = self._trained(channel, 8, first=True)
        for _ in range(3):
            channel = self.improve(channel, 12)
        return channel

    def improve(self, channel: Channel, iterations: int) -> Channel:
        """The same network, trained further."""
        channel = attrs.evolve(channel, noise=self.noise(), lag_s=self._lag(channel))
        return self._trained(channel, iterations, first=False)

    def _trained(self, channel: Channel, iterations: int, *, first: bool) -> Channel:
        """Fit block means at their lagged settings.

        That is exact for a linear engine. For the rest, the present model is run through the sensor sample by
        sample, and the difference to its value at the block's setting is taken off the target.
        """
        history, scale, network = self.history, channel.scale, channel.fit.network
        known = np.isfinite(self.values)
        blocks = np.unique(history.blocks[known], return_inverse=True)[1]
        counts = np.bincount(blocks)

        def mean(rows: Floats) -> Floats:
            return np.bincount(blocks, rows[known]) / counts

        unit = np.column_stack([mean(column) for column in history.lagged(history.unit, channel.lag_s).T])
        values = mean(self.values)
        targets = scale.level(values)
        if not first:
            targets += network(unit) - scale.level(mean(history.lagged(channel(history.unit), channel.lag_s)))
        noise = channel.scatter(values) / scale.slope(values) / np.sqrt(counts)
        fit = channel.fit.trained(
            unit, np.tile(targets, (2, 1)), np.hypot(noise, 1.5 * channel.misfit / mean(self.focus)), iterations
        )
        return attrs.evolve(channel, fit=fit, misfit=_misfit(targets - fit.network(unit), noise))

    def _lag(self, channel: Channel) -> float:
        """The lag with which the model explains the traces best."""
        history, rows = self.history, self.history.in_trace
        rows = rows[np.isfinite(self.values[rows])]
        if self.lag_s is not None or not rows.size:
            return channel.lag_s
        steady, seen = channel(history.unit), channel.scale.level(self.values[rows])
        usual = np.hypot(channel.scatter(self.values[rows]) / channel.scale.slope(self.values[rows]), channel.misfit)

        def error(root_s: float) -> float:
            misses = (channel.scale.level(history.lagged(steady, root_s**2)[rows]) - seen) / usual
            return float(np.sqrt(4 + misses**2).sum())

        found = minimize_scalar(error, bounds=(0, LONGEST_LAG_S**0.5), method="bounded", options={"xatol": 0.01})
        return float(found.x) ** 2

    def noise(self) -> tuple[float, float]:
        """As in `Channel`. From third differences, in which a smooth signal vanishes."""
        values = self.values[self.history.in_trace]
        jitter = np.abs(np.diff(values, 3)) * MAD / 20**0.5
        known = np.isfinite(jitter)
        jitter, size = jitter[known], np.abs(values[1:-2] + values[2:-1])[known] / 2
        if not size.any():
            return 0.0, 0.0
        large = size >= 0.4 * np.quantile(size[size > 0], 0.98)
        share = float(np.median(jitter[large] / size[large]))
        return float(np.median(jitter[size <= np.quantile(size, 0.1)])), share


def _misfit(misses: Floats, noise: Floats) -> float:
    """The least error besides the noise with which nine misses in ten look as they should."""
    trials = np.geomspace(1e-3, 1.0, 40)
    enough = (np.abs(misses) <= 1.645 * np.hypot(noise, trials[:, None])).mean(axis=1) >= 0.9
    return float(trials[enough.argmax() if enough.any() else -1])
