"""The ``can`` oracle: a bench on a CAN bus, described by a DBC."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
from attrs.validators import gt, optional

from kennfeld import BenchError, InputError, OracleInfo, Study, hookimpl
from kennfeld_engines.drivers.base import HardwareDriver, attempt, entry_name, import_quietly, require, similar
from kennfeld_engines.drivers.can_node import Arrival, CanNode
from kennfeld_engines.drivers.coding import Named
from kennfeld_engines.drivers.dbc import Dbc, Signal, resting_values

_USUAL_CYCLE_S = 0.1


@attrs.define(kw_only=True, eq=False)
class CanOracle(HardwareDriver[Signal]):
    """A bench on a CAN bus. Setpoints are sent cyclically, and a stale signal is invalid. Needs the extra ``can``.

    An entry is a signal's name, ``"Message.Signal"``, or ``{ name = "...", unit = "..." }`` to replace the DBC's unit.

    Attributes:
        dbc: The description of the messages.
        interface: One of python-can's, such as ``"socketcan"``, ``"pcan"`` or ``"vector"``.
        channel: The interface's channel, such as ``"can0"``.
        options: Further arguments of python-can's bus, such as ``bitrate``.
        write: Actuator to the signal of its setpoint.
        read: Measurand to its signal; also actuator to the signal of its actual position.
        constants: Signal to a fixed value, for the other signals of the messages that are sent.
        heartbeat: A signal that counts up with every sample.
        heartbeat_echo: A signal in which the bench repeats the heartbeat. Every write then waits for it.
        cycle_s: How often a message is repeated; by default the DBC's cycle time, or 0.1 s.
        max_age_s: A signal that has not come for this long is stale.
        timeout_s: The longest wait to send, and for the echo.
        time_scale: Bench seconds for each second of the clock; above 1 only for a rehearsal on loopback.
        predicted: The peer is a model fitted to data, so its values are marked as predicted.
    """

    dbc: Path
    interface: str
    channel: str | int
    options: Mapping[str, Any] = attrs.field(factory=dict)
    write: Mapping[str, str | Named] = attrs.field(factory=dict)
    read: Mapping[str, str | Named] = attrs.field(factory=dict)
    constants: Mapping[str, float] = attrs.field(factory=dict)
    heartbeat: str | None = None
    heartbeat_echo: str | None = None
    cycle_s: float | None = attrs.field(default=None, validator=optional(gt(0)))
    max_age_s: float = attrs.field(default=1.0, validator=gt(0))
    _dbc: Dbc = attrs.field(default=None, init=False, repr=False)
    _echo: Signal | None = attrs.field(default=None, init=False, repr=False)
    _resting: dict[Any, dict[str, float]] = attrs.field(factory=dict, init=False, repr=False)
    _node: CanNode | None = attrs.field(default=None, init=False, repr=False)
    _writes: int = attrs.field(default=0, init=False, repr=False)
    _used: dict[str, tuple[Arrival, int]] = attrs.field(factory=dict, init=False, repr=False)

    def peer_host(self) -> str | None:
        return {"virtual": "localhost", "socketcand": self.options.get("host")}.get(self.interface)

    def prepare(self, study: Study) -> tuple[Mapping[str, Any], Mapping[str, Any], Any]:
        require("can", "can", "cantools")
        try:
            self._dbc = Dbc(self.dbc)
        except InputError as error:
            raise InputError(f"oracle.dbc: {error}") from error
        return self.write, self.read, self.heartbeat

    def locate(self, entry: str | Named, where: str, *, writing: bool) -> Signal:
        return self._dbc.signal(entry_name(entry), where, writing=writing)

    def describe(self) -> OracleInfo:
        faults, wiring = [], self.wiring
        if self.interface not in (known := import_quietly("can").VALID_INTERFACES):
            faults.append(f'oracle.interface: python-can has no "{self.interface}". {similar(self.interface, known)}')
        if self.heartbeat_echo:
            self._echo = attempt(faults, self.locate, self.heartbeat_echo, "oracle.heartbeat_echo", writing=False)
            faults += [] if self.heartbeat else ["oracle.heartbeat_echo: there is no heartbeat to echo. Add one."]
        constants = {
            signal: value
            for name, value in self.constants.items()
            if (signal := attempt(faults, self.locate, name, f"oracle.constants.{name}", writing=True))
        }
        sent = [wire.coding for wire in wiring.writes] + ([wiring.heartbeat] if wiring.heartbeat else [])
        if len(sent) == len(self.write) + bool(self.heartbeat):  # Else a misspelt signal would count twice.
            self._resting = attempt(faults, resting_values, sent, constants) or {}
        faults += [
            f"oracle.read.{wire.name}: kennfeld itself sends {wire.coding.message.name}. Name a signal of the bench."
            for wire in wiring.reads
            if wire.coding.message in self._resting
        ]
        info = attempt(faults, super().describe)
        if faults or info is None:
            raise InputError(*faults)
        return info

    def own_notes(self) -> list[str]:
        notes = super().own_notes()
        if blind := [name for name in self.write if name not in self.read]:
            notes.append(
                f"No signal gives the position of {', '.join(blind)}, so kennfeld cannot see where the bench stands "
                "or whether it follows. Add them to oracle.read."
            )
        for message in dict.fromkeys(wire.coding.message for wire in self.wiring.reads):
            if (message.cycle_time or 0) / 1000 >= self.max_age_s:
                notes.append(f"{message.name} comes every {message.cycle_time} ms and will go stale. Raise max_age_s.")
        return notes

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        self.wire(study)
        self.close_oracle()
        signals = [wire.coding for wire in self.wiring.reads]
        settings = {**self.options, "interface": self.interface, "channel": self.channel}
        self._node = CanNode(settings, signals + ([self._echo] if self._echo else []), self.timeout_s)
        self._node.wait_for(signals, max(self.timeout_s, self.max_age_s))

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        node, heartbeat, beat = self._connected(), self.wiring.heartbeat, next(self.wiring.beats, 0)
        frames = {message: dict(values) for message, values in self._resting.items()}
        for wire in self.wiring.writes:
            frames[wire.coding.message][wire.coding.name] = wire.encode(setting[wire.name])
        if heartbeat:  # Last, so that it vouches for the setpoints.
            frames[heartbeat.message] = frames.pop(heartbeat.message) | {heartbeat.name: beat}
        for message, raw in frames.items():
            node.send(message, raw, self.cycle_s or (message.cycle_time or 0) / 1000 or _USUAL_CYCLE_S)
        if self._echo and not node.wait_for([self._echo], self.timeout_s, beat):
            raise node.fault(f"the bench does not echo the heartbeat within {self.timeout_s:g} s")
        self._writes += 1

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        node = self._connected()
        fresh = {wire.name: self._fresh(wire.name, node.latest(wire.coding)) for wire in self.wiring.reads}
        if fresh and not any(fresh.values()):
            raise node.fault(f"every frame is stale: none has come for {self.max_age_s:g} s")
        return {
            wire.name: wire.decode(arrival.raw) if (arrival := fresh[wire.name]) else math.nan
            for wire in self.wiring.reads
        }

    @hookimpl
    def close_oracle(self) -> None:
        if self._node:
            self._node.close()
        self._node = None

    def _fresh(self, name: str, arrival: Arrival) -> Arrival | None:
        """The arrival, unless it is stale. In accelerated time the clock would notice that far too late."""
        if name not in self._used or self._used[name][0] is not arrival:
            self._used[name] = arrival, self._writes
        periods = self._writes - self._used[name][1]
        age_s = max(time.monotonic() - arrival.time, periods * self.wiring.study.bench.sample_s)
        return arrival if age_s < self.max_age_s else None

    def _connected(self) -> CanNode:
        if self._node is None:
            raise BenchError(f"CAN {self.interface} {self.channel}: not connected.")
        return self._node
