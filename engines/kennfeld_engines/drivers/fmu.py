"""The ``fmu`` oracle: a co-simulation FMU as the engine, through FMPy."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
from attrs.validators import gt, optional

from kennfeld import BenchError, InputError, OracleInfo, Study, hookimpl
from kennfeld_engines.drivers.base import Driver, attempt, entry_name, require, similar
from kennfeld_engines.drivers.coding import Named
from kennfeld_engines.drivers.fmu_instance import FmuInstance, Variable, read_model, variable_of


@attrs.define(kw_only=True, eq=False)
class FmuOracle(Driver[Variable]):
    """A co-simulation FMU (FMI 2 or 3) as the engine. It runs as fast as it can. Needs the extra ``fmu``.

    An entry is a variable's name, or ``{ name = "...", unit = "..." }`` to replace the FMU's unit.
    A channel without an entry uses the variable of its own name.

    Attributes:
        file: The FMU. It is a program: use only one that you trust.
        write: Actuator to its input.
        read: Measurand to its variable; also actuator to the variable of its actual position.
        parameters: Variable to its start value, in the FMU's own unit.
        heartbeat: An input that counts up with every sample, for a model that contains the bench's watchdog.
        step_s: The longest communication step; by default one sample.
    """

    file: Path
    write: Mapping[str, str | Named] = attrs.field(factory=dict)
    read: Mapping[str, str | Named] = attrs.field(factory=dict)
    parameters: Mapping[str, bool | float] = attrs.field(factory=dict)
    heartbeat: str | None = None
    step_s: float | None = attrs.field(default=None, validator=optional(gt(0)))
    _model: Any = attrs.field(default=None, init=False, repr=False)
    _variables: dict[str, Any] = attrs.field(factory=dict, init=False, repr=False)
    _instance: FmuInstance | None = attrs.field(default=None, init=False, repr=False)
    _setting: dict[str, float] = attrs.field(factory=dict, init=False, repr=False)
    _samples: int = attrs.field(default=0, init=False, repr=False)

    def prepare(self, study: Study) -> tuple[Mapping[str, Any], Mapping[str, Any], Any]:
        require("fmu", "fmpy")
        self._model = read_model(self.file)
        self._variables = {variable.name: variable for variable in self._model.modelVariables}
        write = {name: name for name in study.actuators if name in self._variables}
        read = {name: name for name in study.measurands if name in self._variables}
        return {**write, **self.write}, {**read, **self.read}, self.heartbeat

    def locate(self, entry: str | Named, where: str, *, writing: bool) -> Variable:
        name = entry_name(entry)
        if name not in self._variables:
            raise InputError(f'{where}: {self.file.name} has no variable "{name}". {similar(name, self._variables)}')
        found = self._variables[name]
        if writing and found.causality != "input" and (found.causality, found.variability) != ("parameter", "tunable"):
            raise InputError(f'{where}: "{name}" is neither an input nor a tunable parameter, so it cannot be set.')
        return variable_of(found, where)

    def describe(self) -> OracleInfo:
        faults: list[str] = []
        for name in self.parameters:
            where = f"oracle.parameters.{name}"
            if attempt(faults, self.locate, name, where, writing=False) and self._variables[name].start is None:
                faults.append(f"{where}: the FMU computes it, so it takes no start value. Remove it.")
        if faults:
            raise InputError(*faults)
        return OracleInfo()

    def own_notes(self) -> list[str]:
        if self._model.coSimulation.canSerializeFMUstate:
            return []
        return [f"{self.file.name} cannot save its state, so a resumed run starts it afresh at the last setting."]

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        self.wire(study)
        self.close_oracle()
        safe = dict(zip(study.domain.names, study.domain.safe.tolist(), strict=True))
        self._setting, self._samples = (dict(saved["setting"]), saved["samples"]) if saved else (safe, 0)
        start = {self.locate(name, "oracle", writing=False): value for name, value in self.parameters.items()}
        self._instance = FmuInstance(self.file, self._model)
        self._instance.start(start | self._inputs(), self._samples * study.bench.sample_s, saved and saved["state"])

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        self._setting.update(setting)
        heartbeat = self.wiring.heartbeat
        self._running().set(self._inputs() | ({heartbeat: next(self.wiring.beats)} if heartbeat else {}))

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        instance, sample_s = self._running(), self.wiring.study.bench.sample_s
        steps = max(1, math.ceil(sample_s / (self.step_s or sample_s) - 1e-9))
        for step in range(steps):
            instance.step((self._samples + step / steps) * sample_s, sample_s / steps)
        self._samples += 1
        return {wire.name: wire.decode(instance.get(wire.coding)) for wire in self.wiring.reads}

    @hookimpl
    def save_oracle(self) -> Any:
        setting = {name: float(value) for name, value in self._setting.items()}
        return {"setting": setting, "samples": self._samples, "state": self._running().save()}

    @hookimpl
    def close_oracle(self) -> None:
        if self._instance:
            self._instance.close()
        self._instance = None

    def _inputs(self) -> dict[Variable, float]:
        return {wire.coding: wire.encode(self._setting[wire.name]) for wire in self.wiring.writes}

    def _running(self) -> FmuInstance:
        if self._instance is None:
            raise BenchError(f"{self.file.name}: not running.")
        return self._instance
