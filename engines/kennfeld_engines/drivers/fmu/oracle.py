"""The ``fmu`` oracle: which variable is which channel, and how a sample is stepped."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
from attrs.validators import gt, optional

from kennfeld import BenchError, InputError, OracleInfo, Study, hookimpl
from kennfeld_engines.drivers.base import Driver, attempt, entry_name, require, similar
from kennfeld_engines.drivers.coding import Named
from kennfeld_engines.drivers.fmu.description import FmuVariable, read_model, variable_of
from kennfeld_engines.drivers.fmu.process import FmuProcess

_ROUNDING = 1e-9
"""Keeps a sample that is a whole number of steps from getting one more."""


@attrs.define(kw_only=True, eq=False)
class FmuOracle(Driver[FmuVariable]):
    """A co-simulation FMU (FMI 2 or 3) as the engine. It runs as fast as it can. Needs the extra ``fmu``.

    An entry is a variable's name, or ``{ name = "...", unit = "..." }`` to replace the FMU's unit.
    A channel without an entry uses the variable of its own name.

    Attributes:
        file: The FMU. It is a program: use only one that you trust.
        write: Actuator to its input.
        read: Measurand to its variable; also actuator to the variable of its actual position.
        parameters: FmuVariable to its start value, in the FMU's own unit.
        heartbeat: An input that counts up with every sample, for a model that contains the bench's watchdog.
        step_s: The longest communication step; by default one sample.
        timeout_s: The longest that the FMU may compute one sample, on the clock; by default ``bench.timeout_s``.
    """

    file: Path
    write: Mapping[str, str | Named] = attrs.field(factory=dict)
    read: Mapping[str, str | Named] = attrs.field(factory=dict)
    parameters: Mapping[str, bool | float] = attrs.field(factory=dict)
    heartbeat: str | None = None
    step_s: float | None = attrs.field(default=None, validator=optional(gt(0)))
    timeout_s: float | None = attrs.field(default=None, validator=optional(gt(0)))
    _model: Any = attrs.field(default=None, init=False, repr=False)
    _variables: dict[str, Any] = attrs.field(factory=dict, init=False, repr=False)
    _process: FmuProcess | None = attrs.field(default=None, init=False, repr=False)
    _setting: dict[str, float] = attrs.field(factory=dict, init=False, repr=False)
    _next_inputs: dict[FmuVariable, float] = attrs.field(factory=dict, init=False, repr=False)
    _samples: int = attrs.field(default=0, init=False, repr=False)

    def prepare(self, study: Study) -> tuple[Mapping[str, Any], Mapping[str, Any], Any]:
        require("fmu", "fmpy")
        self._model = read_model(self.file)
        self._variables = {variable.name: variable for variable in self._model.modelVariables}
        write = {name: name for name in study.actuators if name in self._variables}
        read = {name: name for name in study.measurands if name in self._variables}
        return {**write, **self.write}, {**read, **self.read}, self.heartbeat

    def locate(self, entry: str | Named, where: str, *, writing: bool) -> FmuVariable:
        name = entry_name(entry)
        if name not in self._variables:
            raise InputError(f'{where}: {self.file.name} has no variable "{name}". {similar(name, self._variables)}')
        found = self._variables[name]
        is_tunable = found.causality == "parameter" and found.variability == "tunable"
        if writing and found.causality != "input" and not is_tunable:
            raise InputError(f'{where}: "{name}" is neither an input nor a tunable parameter, so it cannot be set.')
        return variable_of(found, where)

    def describe(self) -> OracleInfo:
        faults: list[str] = []
        for name in self.parameters:
            attempt(faults, self._parameter, name)
        if faults:
            raise InputError(*faults)
        return OracleInfo()

    def own_notes(self) -> list[str]:
        if self._can_save:
            return []
        return [f"{self.file.name} cannot save its state, so a resumed run starts it afresh at the last setting."]

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        self.wire(study)
        self.close_oracle()
        safe = dict(zip(study.domain.names, study.domain.safe.tolist(), strict=True))
        saved = saved or {"setting": safe, "samples": 0, "state": None}
        self._setting = dict(saved["setting"])
        self._samples = saved["samples"]
        self._next_inputs = self._setpoints()
        parameters = {self._parameter(name): value for name, value in self.parameters.items()}
        start_s = self._samples * study.bench.sample_s
        timeout_s = self.timeout_s or study.bench.timeout_s
        self._process = FmuProcess(self.file, timeout_s)
        self._process.start(parameters | self._next_inputs, start_s, saved["state"])

    @hookimpl
    def inspect_oracle(self) -> list[str]:
        model = self._model
        tool = model.generationTool or "an unnamed tool"
        return [f"{self.file.name}: the model {model.modelName}, FMI {model.fmiVersion}, exported by {tool}."]

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        """The FMU gets the inputs with its next step, which saves a request."""
        self._setting.update(setting)
        self._next_inputs = self._setpoints()
        if self.wiring.heartbeat:
            self._next_inputs[self.wiring.heartbeat] = next(self.wiring.beats)

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        sample_s = self.wiring.study.bench.sample_s
        longest_step_s = self.step_s or sample_s
        steps = max(1, math.ceil(sample_s / longest_step_s - _ROUNDING))
        times_s = [(self._samples + step / steps) * sample_s for step in range(steps)]
        wires = self.wiring.reads
        outputs = [wire.coding for wire in wires]
        numbers = self._running().advance(self._next_inputs, times_s, sample_s / steps, outputs)
        self._samples += 1
        return {wire.name: wire.decode(raw) for wire, raw in zip(wires, numbers, strict=True)}

    @hookimpl
    def save_oracle(self) -> Any:
        setting = {name: float(value) for name, value in self._setting.items()}
        state = self._running().save() if self._can_save else None
        return {"setting": setting, "samples": self._samples, "state": state}

    @hookimpl
    def close_oracle(self) -> None:
        if self._process:
            self._process.close()
        self._process = None

    @property
    def _can_save(self) -> bool:
        return bool(self._model.coSimulation.canSerializeFMUstate)

    def _parameter(self, name: str) -> FmuVariable:
        where = f"oracle.parameters.{name}"
        variable = self.locate(name, where, writing=False)
        if self._variables[name].start is None:
            raise InputError(f"{where}: the FMU computes it, so it takes no start value. Remove it.")
        return variable

    def _setpoints(self) -> dict[FmuVariable, float]:
        return {wire.coding: wire.encode(self._setting[wire.name]) for wire in self.wiring.writes}

    def _running(self) -> FmuProcess:
        if self._process is None:
            raise BenchError(f"{self.file.name}: not running.")
        return self._process
