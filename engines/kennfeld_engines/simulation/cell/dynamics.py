"""The parts of a cell that remember the past. Each advances by one sample a call, in plain floats for speed.

Each has a ``state`` of JSON values, from which another of the same parameters can go on.
"""

import math
from collections.abc import Sequence

from kennfeld_engines.simulation.cell.parameters import ActuatorEffects, MeasurandEffects


def memory(lag_s: float, elapsed_s: float) -> float:
    """The share of a step that a first-order lag has yet to make after this time."""
    return math.exp(-elapsed_s / lag_s) if lag_s > 0 else 0.0


class Linkage:
    """From a command to what the engine gets: backlash, then the air path's lag.

    Attributes:
        state: The valve's position, and what has arrived of it. Empty before the first sample.
    """

    def __init__(self, effects: ActuatorEffects, sample_s: float) -> None:
        self._play = effects.backlash / 2
        self._memory = memory(effects.lag_s, sample_s)
        self.state: list[float] = []

    def follow(self, command: float) -> float:
        """What the engine gets in this period. The linkage starts settled, in the middle of its play."""
        position, arrived = self.state or (command, command)
        if position < command - self._play:
            position = command - self._play
        elif position > command + self._play:
            position = command + self._play
        arrived = position + self._memory * (arrived - position)
        self.state = [position, arrived]
        return arrived


class EngineHeat:
    """The walls, the coolant and the oil, which follow the engine's power slowly.

    Attributes:
        state: The power that each of them is warm enough for. Empty before the first sample.
    """

    def __init__(self, lags_s: Sequence[float], sample_s: float) -> None:
        self._memories = [memory(lag_s, sample_s) for lag_s in lags_s]
        self.state: list[float] = []

    def coldness(self, power: float) -> tuple[float, float, float]:
        """How far each is behind ``power``, a share of the highest. The engine starts warm for its first power."""
        walls, coolant, oil = self.state or (power, power, power)
        walls_memory, coolant_memory, oil_memory = self._memories
        cold_walls = walls_memory * (power - walls)
        cold_coolant = coolant_memory * (power - coolant)
        cold_oil = oil_memory * (power - oil)
        self.state = [power - cold_walls, power - cold_coolant, power - cold_oil]
        return cold_walls, cold_coolant, cold_oil


class SensorPath:
    """A dead time, then a fast and a slow lag side by side. Exact for a value that is constant within each period.

    Attributes:
        state: The outputs of the two lags, then the values on their way, oldest first. Empty before the first sample.
    """

    _OLDEST = 2

    def __init__(self, effects: MeasurandEffects, sample_s: float) -> None:
        whole_samples, rest_s = divmod(effects.dead_time_s, sample_s)
        self._state_length = self._OLDEST + int(whole_samples) + 1
        self._slow_share = effects.slow_share
        # In each period the sensor sees an older value for `rest_s`, and then the next one.
        self._fast_memories = (memory(effects.lag_s, rest_s), memory(effects.lag_s, sample_s - rest_s))
        self._slow_memories = (memory(effects.slow_lag_s, rest_s), memory(effects.slow_lag_s, sample_s - rest_s))
        self.state: list[float] = []

    def follow(self, value: float) -> float:
        """What the sensor shows at the end of this period. A value that is not finite passes, and leaves no trace."""
        if not math.isfinite(value):
            return value
        state = self.state = self.state or [value] * self._state_length
        state.append(value)
        older = state.pop(self._OLDEST)
        newer = state[self._OLDEST]
        first, second = self._fast_memories
        fast = state[0] = newer + second * (older + first * (state[0] - older) - newer)
        if not self._slow_share:
            return fast
        first, second = self._slow_memories
        slow = state[1] = newer + second * (older + first * (state[1] - older) - newer)
        return fast + self._slow_share * (slow - fast)


class SampleHold:
    """An instrument that takes a new value by its own clock, and shows it until the next.

    Attributes:
        state: The number of the clock's period, and the value taken in it. Empty before the first sample.
    """

    def __init__(self, effects: MeasurandEffects, sample_s: float) -> None:
        self._periods_per_sample = sample_s / max(effects.hold_s, sample_s)
        self._phase = effects.hold_phase
        self.state: list[float] = []

    def show(self, value: float, index: int) -> float:
        """What is shown at sample ``index``. A value that is not finite passes, and is not held."""
        if not math.isfinite(value):
            return value
        period = int(self._phase + index * self._periods_per_sample)
        if not self.state or period != self.state[0]:
            self.state = [period, value]
        return self.state[1]
