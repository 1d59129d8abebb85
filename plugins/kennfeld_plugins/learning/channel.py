"""The model of one measurand: its steady-state value, its sensor's lag and noise, and the doubt that remains."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize_scalar

from kennfeld import Floats
from kennfeld_plugins.learning.history import History
from kennfeld_plugins.learning.network import Fit, Network

MAD = 1.4826
"""From the median absolute deviation to the standard deviation."""
LONGEST_LAG_S = 90.0


@attrs.frozen(kw_only=True)
class Scale:
    """From a channel's values to *levels* of about unit size: linear within ``knee`` of zero, logarithmic beyond."""

    knee: float
    centre: float
    spread: float

    @classmethod
    def of(cls, values: Floats, knee: float, least_spread: float) -> "Scale":
        """The scale that standardises ``values``."""
        bent = np.arcsinh(values / knee)
        return cls(knee=knee, centre=float(bent.mean()), spread=max(float(bent.std()), least_spread))

    def level(self, values: Any) -> Floats:
        """The levels of values."""
        return np.asarray((np.arcsinh(values / self.knee) - self.centre) / self.spread)

    def value(self, levels: Floats) -> Floats:
        """The values of levels."""
        return self.knee * np.sinh(np.clip(levels * self.spread + self.centre, -40, 40))

    def slope(self, values: Any) -> Floats:
        """The change of the value for one unit of level."""
        return np.asarray(self.spread * np.hypot(values, self.knee))


@attrs.frozen(kw_only=True, eq=False)
class Channel:
    """One measurand as a function of the unit cube.

    Attributes:
        noise: The standard deviation of one sample: its floor, and its share of the value.
        misfit: The usual error that is not noise, as a level.
        born: How many blocks of data there were when the network was started.
    """

    scale: Scale
    fit: Fit
    lag_s: float
    noise: tuple[float, float] = (0.0, 0.0)
    misfit: float = 0.1
    born: int = 0

    def __call__(self, unit: Floats) -> Floats:
        """The steady-state values at points of shape (..., d)."""
        return self.scale.value(self.fit.network(unit))

    def with_slopes(self, unit: Floats) -> tuple[Floats, Floats]:
        """The values, and their derivatives by the settings."""
        levels, slopes = self.fit.network.with_slopes(unit)
        values = self.scale.value(levels)
        return values, slopes * self.scale.slope(values)[..., None]

    def doubt(self, unit: Floats) -> Floats:
        """The standard deviation of the predicted level, for points of shape (n, d)."""
        return np.hypot(self.fit.deviation(unit), self.misfit)

    def scatter(self, values: Any) -> Floats:
        """The standard deviation of one sample at these values."""
        return np.asarray(np.maximum(self.noise[0], self.noise[1] * np.abs(values)))

    def saved(self) -> dict[str, Any]:
        """As plain values for ``state.memory``."""
        network = self.fit.network
        arrays = {"weights": network.weights, "priors": self.fit.priors, "root": self.fit.root}
        numbers = {"lag_s": self.lag_s, "noise": list(self.noise), "misfit": self.misfit, "born": self.born}
        return {"scale": attrs.asdict(self.scale), "sizes": list(network.sizes), "numbers": numbers, **arrays}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Channel":
        """The inverse of `saved`."""
        network = Network(tuple(saved["sizes"]), saved["weights"])
        fit = Fit(network, saved["priors"], np.asarray(saved["root"], np.float32))
        return cls(scale=Scale(**saved["scale"]), fit=fit, **saved["numbers"])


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
        """A channel learnt from nothing."""
        lag_s = lag_s if self.lag_s is None else self.lag_s
        born = int(self.history.blocks[-1]) + 1
        channel = Channel(scale=scale, fit=Fit.untrained(sizes, rng), lag_s=lag_s, noise=self._noise(), born=born)
        channel = self._trained(channel, 8, first=True)
        for _ in range(3):
            channel = self.improve(channel, 12)
        return channel

    def improve(self, channel: Channel, iterations: int) -> Channel:
        """The same network, trained further."""
        channel = attrs.evolve(channel, noise=self._noise(), lag_s=self._lag(channel))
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
        fit = channel.fit.trained(unit, targets, np.hypot(noise, 1.5 * channel.misfit / mean(self.focus)), iterations)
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

    def _noise(self) -> tuple[float, float]:
        """From third differences, in which a smooth signal vanishes."""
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
