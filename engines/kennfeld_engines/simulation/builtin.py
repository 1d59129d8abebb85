"""What the built-in engines share: variations, named channels with units, and their usual sensors."""

import abc
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from kennfeld import InputError, OracleInfo, Study, convert, did_you_mean, hookimpl
from kennfeld_engines.simulation.bench import Engine, SimulatedBench
from kennfeld_engines.simulation.cell.kinds import ActuatorKind, Kind, MeasurandKind
from kennfeld_engines.simulation.modelling import SCALARS, Maths, Value

Model = Callable[[Mapping[str, Value], Maths], Mapping[str, Value]]


class Input(NamedTuple):
    """An actuator of a model, and the interval in which the model holds."""

    unit: str
    low: float
    high: float
    kind: ActuatorKind = "direct"


class Output(NamedTuple):
    """A measurand of a model, and its usual sensor."""

    unit: str
    noise: float
    lag_s: float
    kind: MeasurandKind = "other"


@attrs.define(kw_only=True, eq=False)
class BuiltinEngine(SimulatedBench):
    """An engine model on the simulated bench. A study sets all its actuators, and reads any of its measurands.

    Attributes:
        variation: 0 is the nominal engine; each other number is another engine of the same family.
    """

    ACTUATORS: ClassVar[Mapping[str, Input]]
    MEASURANDS: ClassVar[Mapping[str, Output]]

    variation: int = attrs.field(default=0, validator=attrs.validators.ge(0))

    @abc.abstractmethod
    def model(self) -> Model:
        """This variation's steady state, in the units of `ACTUATORS` and `MEASURANDS`."""

    @hookimpl
    def describe_oracle(self, study: Study) -> OracleInfo:
        faults = self._name_faults(study) + self.sensor_faults(self.MEASURANDS)
        for name in study.channels:
            try:
                self._check_channel(study, name)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(*faults)
        return OracleInfo(actuators=tuple(self.ACTUATORS), measurands=tuple(self.MEASURANDS))

    def usual_sensor(self, measurand: str) -> tuple[float, float]:
        output = self.MEASURANDS[measurand]
        return output.noise, output.lag_s

    def usual_kinds(self, study: Study) -> dict[str, Kind]:
        channels: dict[str, Input | Output] = {**self.ACTUATORS, **self.MEASURANDS}
        return {name: channels[name].kind for name in study.channels}

    def build_engine(self, study: Study) -> Engine:
        model, names = self.model_for(study), tuple(study.measurands)

        def engine(setting: Mapping[str, float]) -> list[float]:
            values = model(setting, SCALARS)
            return [values[name] for name in names]

        return engine

    def model_for(self, study: Study) -> Model:
        """`model` in the study's units."""
        model = self.model()
        lines = {name: line for name in study.channels if (line := self._to_study(study, name)) != (0.0, 1.0)}
        if not lines:
            return model

        def converted(setting: Mapping[str, Value], xp: Maths) -> Mapping[str, Value]:
            own = {k: (v - lines[k][0]) / lines[k][1] if k in lines else v for k, v in setting.items()}
            return {k: lines[k][0] + lines[k][1] * v if k in lines else v for k, v in model(own, xp).items()}

        return converted

    def _to_study(self, study: Study, name: str) -> tuple[float, float]:
        """Offset and slope from the model's unit to the study's. A channel without a unit has the model's."""
        table, own = ("actuators", self.ACTUATORS) if name in study.actuators else ("measurands", self.MEASURANDS)
        if name not in own:
            return 0.0, 1.0
        unit = own[name].unit
        ends = convert(np.array([0.0, 1.0]), unit, study.channels[name].unit or unit, where=f"{table}.{name}.unit")
        return float(ends[0]), float(ends[1] - ends[0])

    def _check_channel(self, study: Study, name: str) -> None:
        offset, slope = self._to_study(study, name)
        if name in study.actuators and name in self.ACTUATORS:
            low, high = (offset + slope * end for end in self.ACTUATORS[name][1:3])
            asked, slack = study.actuators[name].range, 1e-9 * (high - low)
            if asked[0] < low - slack or asked[1] > high + slack:
                raise InputError(
                    f"actuators.{name}.range: the simulated engine is modelled for [{low:.7g}, {high:.7g}] only. "
                    "Narrow the range, or check the unit."
                )

    def _name_faults(self, study: Study) -> list[str]:
        tables = (("actuators", study.actuators, self.ACTUATORS), ("measurands", study.measurands, self.MEASURANDS))
        unknown = [
            f"{table}.{name}: the simulated engine has no such channel. {did_you_mean(name, own, 'It has')}"
            for table, asked, own in tables
            for name in asked
            if name not in own
        ]
        cure = "Add it; a range with equal ends holds it still."
        missing = [name for name in self.ACTUATORS if name not in study.actuators]
        return unknown + [f"actuators.{name}: missing, but the simulated engine needs it. {cure}" for name in missing]
