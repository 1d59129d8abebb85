"""A cell at work: each sample's way from the commands to the readings."""

import math
from collections.abc import Mapping
from typing import Any

from kennfeld import Study
from kennfeld_engines.simulation.cell.disturbances import Disturbances
from kennfeld_engines.simulation.cell.dynamics import EngineHeat, Linkage, SampleHold, SensorPath
from kennfeld_engines.simulation.cell.parameters import CellParameters, MeasurandEffects

_Part = Linkage | EngineHeat | SensorPath | SampleHold


class RunningCell:
    """For each sample call `actuate`, the engine, `transport`, the ideal sensors and `record`, in that order.

    Args:
        saved: What `save` returned, to go on from there. If the options have changed since, new parts start settled.

    Attributes:
        plain_lags_s: The lag that is left to each ideal sensor: none where the cell has a path of its own.
    """

    def __init__(self, cell: CellParameters, study: Study, saved: Any = None) -> None:
        sample_s = study.bench.sample_s
        measurands = list(cell.measurands.values())
        numbered = list(enumerate(measurands))
        self._linkages = {
            name: Linkage(effects, sample_s)
            for name, effects in cell.actuators.items()
            if effects.backlash or effects.lag_s
        }
        self._power = _PowerShare(study)
        self._heat = EngineHeat(cell.heat_lags_s, sample_s)
        self._heat_gains = {position: _heat_gains(effects) for position, effects in numbered if effects.heat}
        self._paths = {position: SensorPath(effects, sample_s) for position, effects in numbered if _has_path(effects)}
        self._holds = {position: SampleHold(effects, sample_s) for position, effects in numbered if effects.hold_s}
        self._disturbances = Disturbances(measurands, sample_s=sample_s, seed=study.seed)
        self._disturbed = [position for position, effects in numbered if effects.drifts or effects.noise_floor]
        self.plain_lags_s = [0.0 if _has_path(effects) else effects.lag_s for effects in measurands]
        self._parts = self._name_parts(cell)
        for name, part in self._parts.items():
            part.state = list(saved.get(name, ())) if saved else []

    def actuate(self, commands: Mapping[str, float]) -> dict[str, float]:
        """The setting that the engine gets."""
        setting = dict(commands)
        for name, linkage in self._linkages.items():
            setting[name] = linkage.follow(setting[name])
        return setting

    def transport(self, setting: Mapping[str, float], steady: list[float]) -> list[float]:
        """What arrives at the sensors, if the warm engine would give ``steady``."""
        values = steady.copy()
        if self._heat_gains:
            self._add_heat(values, self._power.at(setting, steady))
        for position, path in self._paths.items():
            values[position] = path.follow(values[position])
        return values

    def record(self, sensed: list[float], index: int) -> list[float]:
        """What the bench records of the sensors' values, in the sample with this index."""
        values = sensed.copy()
        gains, offsets, glitches = self._disturbances.at(index)
        for position in self._disturbed:
            values[position] = values[position] * gains[position] + offsets[position]
        for position, hold in self._holds.items():
            values[position] = hold.show(values[position], index)
        for position, factor in glitches:
            values[position] *= factor
        return values

    def save(self) -> dict[str, Any]:
        """The inner state as JSON values."""
        return {name: list(part.state) for name, part in self._parts.items()}

    def _name_parts(self, cell: CellParameters) -> dict[str, _Part]:
        """Every part with a state, under a name that differs wherever a saved state would not fit."""
        measurands = list(cell.measurands)
        parts: dict[str, _Part] = {"heat": self._heat}
        parts |= {f"linkage {name}": linkage for name, linkage in self._linkages.items()}
        parts |= {f"hold {measurands[position]}": hold for position, hold in self._holds.items()}
        for position, path in self._paths.items():
            name = measurands[position]
            effects = cell.measurands[name]
            parts[f"path {name} {effects.dead_time_s} {effects.slow_share}"] = path
        return parts

    def _add_heat(self, values: list[float], power: float) -> None:
        if math.isnan(power):
            return
        walls, coolant, oil = self._heat.coldness(power)
        for position, (by_walls, by_coolant, by_oil) in self._heat_gains.items():
            values[position] *= 1 + by_walls * walls + by_coolant * coolant + by_oil * oil


class _PowerShare:
    """Speed times torque, as a share of that in the map's highest corner. Either may be set or measured."""

    def __init__(self, study: Study) -> None:
        highest = {study.map.speed: study.grid.speed_edges, study.map.torque: study.grid.torque_edges}
        tops = {name: float(abs(edges).max()) for name, edges in highest.items()}
        self._set = [(name, tops[name]) for name in study.actuators if name in tops]
        self._measured = [(position, tops[name]) for position, name in enumerate(study.measurands) if name in tops]

    def at(self, setting: Mapping[str, float], values: list[float]) -> float:
        """From 0 to 1, or NaN if the engine gives no number."""
        power = 1.0
        for name, top in self._set:
            power *= setting[name] / top
        for position, top in self._measured:
            power *= values[position] / top
        return min(max(power, 0.0), 1.0) if math.isfinite(power) else math.nan


def _has_path(effects: MeasurandEffects) -> bool:
    return bool(effects.dead_time_s or effects.slow_share)


def _heat_gains(effects: MeasurandEffects) -> list[float]:
    return [effects.heat * share for share in effects.heat_shares]
