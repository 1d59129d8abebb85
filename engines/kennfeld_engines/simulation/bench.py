"""The oracle hooks that every simulated engine shares."""

import abc
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from kennfeld import BenchError, Study, did_you_mean, hookimpl
from kennfeld_engines.simulation.sensors import Sensors

Engine = Callable[[Mapping[str, float]], list[float]]
"""From a setting to the steady-state value of each of the study's measurands, in their order."""

PerChannel = float | Mapping[str, float]


def _not_negative(_bench: object, _field: object, option: PerChannel) -> None:
    for value in option.values() if isinstance(option, Mapping) else [option]:
        if value < 0:
            raise ValueError(f"{value:g} is negative. Give zero or more")


@attrs.frozen
class _Session:
    engine: Engine
    sensors: Sensors
    measurands: tuple[str, ...]
    setting: dict[str, float]


@attrs.define(kw_only=True, eq=False)
class SimulatedBench(abc.ABC):
    """A steady-state engine behind simulated sensors. A subclass adds `build_engine` and ``describe_oracle``.

    Attributes:
        noise: Relative standard deviation of one reading: one number, or a table by measurand.
        lag_s: Time constant of the sensors' first-order lag: one number, or a table by measurand.
    """

    noise: PerChannel = attrs.field(factory=dict, validator=_not_negative)
    lag_s: PerChannel = attrs.field(factory=dict, validator=_not_negative)
    _session: _Session | None = attrs.field(default=None, init=False, repr=False)

    @abc.abstractmethod
    def build_engine(self, study: Study) -> Engine:
        """The engine, ready to be called once for each sample. Evaluates nothing."""

    def usual_sensor(self, measurand: str) -> tuple[float, float]:
        """Noise and lag of a measurand that the options leave out."""
        return 0.0, 0.0

    def sensor_faults(self, measurands: Iterable[str]) -> list[str]:
        """A fault for each name in ``noise`` or ``lag_s`` that is not among ``measurands``."""
        known = list(measurands)
        return [
            f"oracle.{key}.{name}: not a measurand. {did_you_mean(name, known, 'Measurands')}"
            for key, option in (("noise", self.noise), ("lag_s", self.lag_s))
            for name in (option if isinstance(option, Mapping) else ())
            if name not in known
        ]

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        names = tuple(study.measurands)
        sensors = Sensors(
            [_value(self.noise, name, self.usual_sensor(name)[0]) for name in names],
            [_value(self.lag_s, name, self.usual_sensor(name)[1]) for name in names],
            sample_s=study.bench.sample_s,
            seed=study.seed,
            saved=saved,
        )
        setting = saved["setting"] if saved else zip(study.domain.names, study.domain.safe.tolist(), strict=True)
        self._session = _Session(self.build_engine(study), sensors, names, dict(setting))

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        self._open().setting.update(setting)

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        session = self._open()
        sample = session.setting.copy()
        sample.update(zip(session.measurands, session.sensors.read(session.engine(session.setting)), strict=True))
        return sample

    @hookimpl
    def save_oracle(self) -> Any:
        session = self._open()
        return {**session.sensors.save(), "setting": {name: float(value) for name, value in session.setting.items()}}

    def _open(self) -> _Session:
        if self._session is None:
            raise BenchError("The simulated bench is not open. Call open_oracle first.")
        return self._session


def _value(option: PerChannel, measurand: str, usual: float) -> float:
    return option.get(measurand, usual) if isinstance(option, Mapping) else option
