"""The ``can`` oracle: which signal is which channel, and when its value can be trusted."""

import contextlib
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
from attrs.validators import gt, optional

from kennfeld import BenchError, InputError, OracleInfo, Study, hookimpl
from kennfeld_engines.drivers.base import HardwareDriver, attempt, entry_name, import_quietly, require, similar
from kennfeld_engines.drivers.can.bus import bus_name
from kennfeld_engines.drivers.can.dbc import Dbc
from kennfeld_engines.drivers.can.inbox import Inbox
from kennfeld_engines.drivers.can.messages import CanMessage, MessageOptions
from kennfeld_engines.drivers.can.node import CanNode
from kennfeld_engines.drivers.can.notes import reception_notes, sending_notes
from kennfeld_engines.drivers.can.outgoing import OutgoingFrame, plan_frames
from kennfeld_engines.drivers.can.protection import Protection, protection_of
from kennfeld_engines.drivers.can.readings import CanReadings
from kennfeld_engines.drivers.can.signals import CanSignal, without_j1939_marks
from kennfeld_engines.drivers.coding import Named

_USUAL_CYCLE_S = 0.1


@attrs.frozen(kw_only=True)
class SignalEntry(Named):
    """A signal whose description needs correcting.

    Attributes:
        invalid: The raw numbers that mean "no value", instead of those that the value table and J1939 mark.
    """

    invalid: tuple[int, ...] | None = None


@attrs.define(kw_only=True, eq=False)
class CanOracle(HardwareDriver[CanSignal]):
    """A bench on a CAN bus. Setpoints are sent cyclically, and a stale signal is invalid. Needs the extra ``can``.

    An entry is a signal's name, ``"Message.Signal"``, or a table with that ``name``, and a ``unit`` or a list of
    ``invalid`` raw numbers to replace the DBC's.

    Attributes:
        dbc: The description of the messages.
        interface: One of python-can's, such as ``"socketcan"``, ``"pcan"`` or ``"vector"``.
        channel: The interface's channel, such as ``"can0"``.
        options: Further arguments of python-can's bus, such as ``bitrate``.
        write: Actuator to the signal of its setpoint.
        read: Measurand to its signal; also actuator to the signal of its actual position.
        constants: Signal to a fixed value or a text of its value table, for the other signals that are sent.
        messages: Message to what the DBC does not say of it: its rolling ``counter`` and ``counter_max``; its
            ``checksum`` with ``algorithm`` and ``data_id``; ``j1939``, ``source_address``, ``destination_address``;
            and ``bit_rate_switch``.
        j1939: Whether the messages with 29-bit identifiers follow J1939; by default as the DBC says.
        heartbeat: A signal that counts up with every sample.
        heartbeat_echo: A signal in which the bench repeats the heartbeat. Every write then waits for it.
        cycle_s: How often a message is repeated; by default the DBC's cycle time, or 0.1 s.
        max_age_s: A signal that has not come for this long is stale.
        timeout_s: The longest wait to send, and for the echo.
        time_scale: Bench seconds for each second of the clock; above 1 only for a rehearsal on loopback.
        predicted: The peer is a model fitted to data, so its values are marked as predicted.
    """

    libraries = ("can", "crccheck.crc")

    dbc: Path
    interface: str
    channel: str | int
    options: Mapping[str, Any] = attrs.field(factory=dict)
    write: Mapping[str, str | SignalEntry] = attrs.field(factory=dict)
    read: Mapping[str, str | SignalEntry] = attrs.field(factory=dict)
    constants: Mapping[str, float | str] = attrs.field(factory=dict)
    messages: Mapping[str, MessageOptions] = attrs.field(factory=dict)
    j1939: bool | None = None
    heartbeat: str | None = None
    heartbeat_echo: str | None = None
    cycle_s: float | None = attrs.field(default=None, validator=optional(gt(0)))
    max_age_s: float = attrs.field(default=1.0, validator=gt(0))
    _dbc: Dbc = attrs.field(default=None, init=False, repr=False)
    _echo: CanSignal | None = attrs.field(default=None, init=False, repr=False)
    _frames: list[OutgoingFrame] = attrs.field(factory=list, init=False, repr=False)
    _protections: dict[CanMessage, Protection] = attrs.field(factory=dict, init=False, repr=False)
    _node: CanNode | None = attrs.field(default=None, init=False, repr=False)
    _readings: CanReadings = attrs.field(default=None, init=False, repr=False)

    def peer_host(self) -> str | None:
        return {"virtual": "localhost", "socketcand": self.options.get("host")}.get(self.interface)

    def prepare(self, study: Study) -> tuple[Mapping[str, Any], Mapping[str, Any], Any]:
        require("can", "can", "cantools", "crccheck")
        self._dbc = Dbc(self.dbc, self.messages, self.j1939)
        return self.write, self.read, self.heartbeat

    def locate(self, entry: str | SignalEntry, where: str, *, writing: bool) -> CanSignal:
        signal = self._dbc.signal(entry_name(entry), where)
        if isinstance(entry, SignalEntry) and entry.invalid is not None:
            return attrs.evolve(signal, invalid=tuple((raw, raw) for raw in entry.invalid))
        return without_j1939_marks(signal) if writing else signal

    def describe(self) -> OracleInfo:
        faults: list[str] = []
        attempt(faults, self._check_interface)
        self._echo = attempt(faults, self._locate_echo)
        self._frames = attempt(faults, self._plan_frames) or []
        self._protections = attempt(faults, self._received_protections) or {}
        faults += self._direction_faults() + self._dbc.option_faults()
        info = attempt(faults, super().describe)
        if faults or info is None:
            raise InputError(*dict.fromkeys(faults))
        self._readings = CanReadings(
            self.wiring.reads,
            bus_name=bus_name(self._bus_settings),
            max_age_s=self.max_age_s,
            sample_s=self.wiring.study.bench.sample_s,
        )
        return info

    def own_notes(self) -> list[str]:
        notes = super().own_notes() + self._position_notes()
        for message in self._protections:
            notes += reception_notes(message, self.max_age_s)
        for frame in self._frames:
            notes += sending_notes(frame.message, frame.unchosen)
        for name in self.messages:
            if name not in self._dbc.names_in_use:
                notes.append(f"oracle.messages.{name} has no effect: none of its signals is written or read.")
        return list(dict.fromkeys(notes))

    @hookimpl
    def prepare_oracle(self) -> None:
        super().prepare_oracle()
        module, _class_name = import_quietly("can.interfaces").BACKENDS[self.interface]
        # Opening the bus meets the same fault, such as a maker's missing library, and reports it.
        with contextlib.suppress(Exception):
            import_quietly(module)

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        self.wire(study)
        self.close_oracle()
        inbox = Inbox(self._received(), self._protections)
        self._node = CanNode(self._bus_settings, inbox, self.timeout_s)
        patience_s = max(self.timeout_s, self.max_age_s)
        if any(message.has_any_source for message in self._protections):
            time.sleep(self.max_age_s)  # So that a second source shows before anything moves.
            patience_s -= self.max_age_s
        self._node.wait_until(self._readings.has_heard_of_all, patience_s)

    @hookimpl
    def inspect_oracle(self) -> list[str]:
        with self._connected().inbox() as inbox:
            return self._readings.explain(inbox)

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        node = self._connected()
        wiring = self.wiring
        raw = {wire.coding.label: wire.encode(setting[wire.name]) for wire in wiring.writes}
        beat = next(wiring.beats, 0)
        if wiring.heartbeat:
            raw[wiring.heartbeat.label] = beat
        for frame in self._frames:
            period_s = self.cycle_s or frame.message.cycle_s or _USUAL_CYCLE_S
            node.send(frame, frame.data(raw), period_s)
        if self._echo:
            self._await_echo(self._echo, beat)
        self._readings.count_period()

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        with self._connected().inbox() as inbox:
            return self._readings.sample(inbox)

    @hookimpl
    def close_oracle(self) -> None:
        if self._node:
            self._node.close()
        self._node = None

    @property
    def _bus_settings(self) -> dict[str, Any]:
        return {**self.options, "interface": self.interface, "channel": self.channel}

    def _check_interface(self) -> None:
        known = import_quietly("can").VALID_INTERFACES
        if self.interface not in known:
            raise InputError(
                f'oracle.interface: python-can has no "{self.interface}". {similar(self.interface, known)}'
            )

    def _locate_echo(self) -> CanSignal | None:
        if self.heartbeat_echo is None:
            return None
        if self.heartbeat is None:
            raise InputError("oracle.heartbeat_echo: there is no heartbeat to echo. Add one.")
        return self._dbc.signal(self.heartbeat_echo, "oracle.heartbeat_echo")

    def _plan_frames(self) -> list[OutgoingFrame]:
        """The heartbeat's frame comes last, so that it vouches for the setpoints."""
        heartbeat = self.wiring.heartbeat
        setpoints = [wire.coding for wire in self.wiring.writes]
        if len(setpoints) < len(self.write) or (self.heartbeat and not heartbeat):
            return []  # A misspelt signal has been reported, and would now be reported again as having no value.
        changing = [*setpoints, heartbeat] if heartbeat else setpoints
        frames = plan_frames(self._dbc, changing, self.constants)
        return sorted(frames, key=lambda frame: frame.carries(heartbeat))

    def _received(self) -> list[CanSignal]:
        signals = [wire.coding for wire in self.wiring.reads]
        return [*signals, self._echo] if self._echo else signals

    def _received_protections(self) -> dict[CanMessage, Protection]:
        return {signal.message: protection_of(signal.message, self._dbc) for signal in self._received()}

    def _direction_faults(self) -> list[str]:
        sent = {frame.message for frame in self._frames}
        faults = []
        for wire in self.wiring.reads:
            message = wire.coding.message
            if message in sent:
                faults.append(
                    f"oracle.read.{wire.name}: kennfeld itself sends {message.name}. Name a signal of the bench."
                )
        return faults

    def _position_notes(self) -> list[str]:
        blind = [name for name in self.write if name not in self.read]
        if not blind:
            return []
        return [
            f"No signal gives the position of {', '.join(blind)}, so kennfeld cannot see where the bench stands "
            "or whether it follows. Add them to oracle.read."
        ]

    def _await_echo(self, echo: CanSignal, beat: int) -> None:
        node = self._connected()
        if node.wait_until(lambda inbox: inbox.latest(echo).raw == beat, self.timeout_s):
            return
        with node.inbox() as inbox:
            reason = _why_no_echo(echo, inbox)
        raise node.fault(f"the bench does not echo the heartbeat within {self.timeout_s:g} s: {reason}")

    def _connected(self) -> CanNode:
        if self._node is None:
            raise BenchError(f"{bus_name(self._bus_settings)}: not connected.")
        return self._node


def _why_no_echo(echo: CanSignal, inbox: Inbox) -> str:
    if trouble := inbox.trouble(echo):
        return trouble
    if inbox.has_come(echo):
        return f"it stays at {inbox.latest(echo).raw:g}"
    return inbox.why_silent(echo)
