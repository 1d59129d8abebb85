"""The engine's own heat, which several measurands feel."""

import math
from collections.abc import Mapping

from kennfeld import Study
from kennfeld_engines.simulation.cell.parameters import CellParameters
from kennfeld_engines.simulation.sensors import lag_memory


class EngineHeat:
    """The walls, the coolant and the oil, which follow the engine's power slowly.

    Attributes:
        state: The power that each of them is warm enough for. Empty before the first sample.
    """

    def __init__(self, cell: CellParameters, study: Study) -> None:
        self._power = _PowerShare(study)
        self._memories = [lag_memory(lag_s, study.bench.sample_s) for lag_s in cell.heat_lags_s]
        self._gains = {
            position: [effects.heat * share for share in effects.heat_shares]
            for position, effects in enumerate(cell.measurands.values())
            if effects.heat
        }
        self.state: list[float] = []

    def follow(self, setting: Mapping[str, float], steady: list[float]) -> list[float]:
        """The measurands in this period, if the settled engine would give ``steady``."""
        values = steady.copy()
        power = self._power.at(setting, steady)
        if math.isnan(power):
            return values
        walls, coolant, oil = self._coldness(power)
        for position, (by_walls, by_coolant, by_oil) in self._gains.items():
            values[position] *= 1 + by_walls * walls + by_coolant * coolant + by_oil * oil
        return values

    def _coldness(self, power: float) -> tuple[float, float, float]:
        """How far each part is behind the power. The engine starts warm for its first power."""
        walls, coolant, oil = self.state or (power, power, power)
        walls_memory, coolant_memory, oil_memory = self._memories
        cold_walls = walls_memory * (power - walls)
        cold_coolant = coolant_memory * (power - coolant)
        cold_oil = oil_memory * (power - oil)
        self.state = [power - cold_walls, power - cold_coolant, power - cold_oil]
        return cold_walls, cold_coolant, cold_oil


class _PowerShare:
    """Speed times torque, as a share of that in the map's highest corner. Either may be set or measured."""

    def __init__(self, study: Study) -> None:
        self._top_of_actuator: dict[str, float] = {}
        self._top_of_measurand: dict[int, float] = {}
        axes = {study.map.speed: study.grid.speed_edges, study.map.torque: study.grid.torque_edges}
        for name, edges in axes.items():
            top = float(abs(edges).max())
            if name in study.actuators:
                self._top_of_actuator[name] = top
            elif name in study.measurands:
                position = list(study.measurands).index(name)
                self._top_of_measurand[position] = top

    def at(self, setting: Mapping[str, float], values: list[float]) -> float:
        """From 0 to 1, or NaN if the engine gives no number."""
        power = 1.0
        for name, top in self._top_of_actuator.items():
            power *= setting[name] / top
        for position, top in self._top_of_measurand.items():
            power *= values[position] / top
        if not math.isfinite(power):
            return math.nan
        return min(max(power, 0.0), 1.0)
