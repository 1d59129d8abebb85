"""An engine's full-load curve, and the test speeds that the regulations derive from it."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kennfeld.cycles.spec import Curve
from kennfeld.records.arrays import Floats

_SEARCH_STEPS = 20_000
_INTERMEDIATE_BAND = (0.60, 0.75)
"""The intermediate speed is that of peak torque, kept within these shares of the rated speed."""

# WHSC's 100 % speed is a weighted mean of three speeds, stretched away from idle.
_LOW_POWER_SHARE = 0.55
_HIGH_POWER_SHARE = 0.70
_NEARLY_FULL_POWER_SHARE = 0.95
_PREFERRED_TORQUE_SHARE = 0.51
_WEIGHTS_LOW_PREFERRED_HIGH = (0.45, 0.45, 0.1)
_STRETCH = 2.0327


@attrs.frozen(eq=False)
class FullLoad:
    """The most torque at each speed: linear between the points, and level beyond them."""

    speeds: Floats
    torques: Floats

    @classmethod
    def of(cls, curve: Curve) -> "FullLoad":
        """From a study's pairs."""
        speeds, torques = np.array(curve).T
        return cls(speeds, torques)

    def torque(self, speed: ArrayLike) -> Floats:
        """Full load at these speeds."""
        return np.interp(np.asarray(speed, float), self.speeds, self.torques)

    def rated_speed(self) -> float:
        """The speed of the most power."""
        speeds, power = self._power_curve(self.speeds[0])
        return float(speeds[power.argmax()])

    def intermediate_speed(self, rated_speed: float) -> float:
        """The speed of peak torque, or the middle of a plateau, within 60 to 75 % of the rated speed."""
        plateau = self.speeds[self.torques == self.torques.max()]
        middle = (plateau[0] + plateau[-1]) / 2
        lowest, highest = np.multiply(_INTERMEDIATE_BAND, rated_speed)
        return float(np.clip(middle, lowest, highest))

    def reference_speed(self, idle_speed: float) -> float:
        """WHSC's 100 % speed. A curve that ends before the power has fallen is taken to be cut off there."""
        speeds, power = self._power_curve(idle_speed)
        share = power / power.max()
        low = speeds[share >= _LOW_POWER_SHARE].min()
        high = speeds[share >= _HIGH_POWER_SHARE].max()
        nearly_full = speeds[share >= _NEARLY_FULL_POWER_SHARE].max()
        preferred = self._preferred_speed(idle_speed, nearly_full)
        mean = np.dot(_WEIGHTS_LOW_PREFERRED_HIGH, [low, preferred, high])
        return float(idle_speed + _STRETCH * (mean - idle_speed))

    def _preferred_speed(self, start: float, end: float) -> float:
        """Where the area under the curve reaches 51 % of that between two speeds."""
        speeds = np.linspace(start, end, _SEARCH_STEPS)
        area = np.cumsum(self.torque(speeds))
        return float(np.interp(_PREFERRED_TORQUE_SHARE * area[-1], area, speeds))

    def _power_curve(self, start: float) -> tuple[Floats, Floats]:
        """Closely spaced speeds, among them the curve's own, and the power at each in arbitrary units."""
        even = np.linspace(start, self.speeds[-1], _SEARCH_STEPS)
        speeds = np.union1d(even, self.speeds[self.speeds >= start])
        return speeds, speeds * self.torque(speeds)
