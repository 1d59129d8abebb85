"""The model of one measurand: its steady-state value, its sensor's lag and noise, and the doubt that remains."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from kennfeld import Floats
from kennfeld_plugins.models.network import Fit, Network

CLIFF_DOUBT = 0.008
"""The doubt about where a cliff lies, in actuator ranges."""
GREATEST_DOUBT = 0.15
"""In levels. A model that knows little must still leave somewhere to go."""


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
        window: For a channel with a cliff, its values on either side. The network goes on beyond them.
        guide: Another channel's network, whose output this one takes as a further input.
    """

    scale: Scale
    fit: Fit
    lag_s: float
    noise: tuple[float, float] = (0.0, 0.0)
    misfit: float = 0.1
    born: int = 0
    window: tuple[float, float] | None = None
    guide: Network | None = None

    def levels(self, unit: Floats) -> Floats:
        """The network's output at points of shape (..., d)."""
        return self.fit.network(with_guide(unit, self.guide))

    def level_slopes(self, unit: Floats) -> tuple[Floats, Floats]:
        """The levels, and their derivatives by the settings."""
        levels, slopes = self.fit.network.with_slopes(with_guide(unit, self.guide))
        if self.guide:
            slopes = slopes[..., :-1] + slopes[..., -1:] * self.guide.with_slopes(unit)[1] / 2
        return levels, slopes

    def __call__(self, unit: Floats) -> Floats:
        """The steady-state values at points of shape (..., d)."""
        values = self.scale.value(self.levels(unit))
        return np.clip(values, *self.window) if self.window else values

    def with_slopes(self, unit: Floats) -> tuple[Floats, Floats]:
        """The values, and their derivatives by the settings."""
        levels, slopes = self.level_slopes(unit)
        values = self.scale.value(levels)
        return values, slopes * self.scale.slope(values)[..., None]

    def steepness(self, unit: Floats) -> Floats:
        """The change of the value for one unit of level, at these points."""
        return self.scale.slope(self(unit))

    def doubt(self, unit: Floats) -> Floats:
        """The standard deviation of the predicted level, for points of shape (n, d)."""
        if self.window:  # Samples on the flat side prove safety, but tell the Laplace approximation nothing.
            return np.maximum(self.misfit, CLIFF_DOUBT * np.linalg.norm(self.level_slopes(unit)[1], axis=1))
        return np.minimum(np.hypot(self.fit.deviation(unit), self.misfit), GREATEST_DOUBT)

    def scatter(self, values: Any) -> Floats:
        """The standard deviation of one sample at these values."""
        return np.asarray(np.maximum(self.noise[0], self.noise[1] * np.abs(values)))

    def saved(self) -> dict[str, Any]:
        """As plain values for ``state.memory``."""
        return attrs.asdict(self)

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Channel":
        """The inverse of `saved`."""
        fit, guide = saved["fit"], saved["guide"]
        parts = {
            "scale": Scale(**saved["scale"]),
            "fit": Fit(Network(**fit["network"]), fit["priors"], np.asarray(fit["root"], np.float32)),
            "guide": guide and Network(**guide),
        }
        return cls(**{**saved, **parts})


def with_guide(unit: Floats, guide: Network | None) -> Floats:
    """The inputs of a channel's network."""
    return np.concatenate([unit, (1 + guide(unit)[..., None]) / 2], axis=-1) if guide else unit
