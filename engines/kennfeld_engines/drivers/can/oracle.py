"""The ``can`` oracle: which signal is which channel, and when its value can be trusted."""

import contextlib
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
from attrs.validators import gt, optional

from kennfeld import BenchError, InputError, OracleInfo, RefusalError, Study, hookimpl
from kennfeld_engines.drivers.base import HardwareDriver, attempt, entry_name, import_quietly, require, similar
from kennfeld_engines.drivers.can.dbc import Dbc
from kennfeld_engines.drivers.can.inbox import Arrival, Inbox
from kennfeld_engines.drivers.can.messages import CLASSIC_BYTES, CanMessage, MessageOptions
from kennfeld_engines.drivers.can.node import CanNode
from kennfeld_engines.drivers.can.outgoing import FramePlanner, OutgoingFrame, constant_raw, frame_notes
from kennfeld_engines.drivers.can.protection import Protection, protection_of
from kennfeld_engines.drivers.can.signals import Signal, without_j1939_marks
from kennfeld_engines.drivers.coding import Named
from kennfeld_engines.drivers.wire import Wire

_USUAL_CYCLE_S = 0.1


@attrs.frozen(kw_only=True)
class SignalEntry(Named):
    """A signal whose description needs correcting.

    Attributes:
        invalid: The raw numbers that mean "no value", instead of those that the value table and J1939 mark.
    """

    invalid: tuple[int, ...] | None = None


@attrs.define(kw_only=True, eq=False)
class CanOracle(HardwareDriver[Signal]):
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
    _echo: Signal | None = attrs.field(default=None, init=False, repr=False)
    _frames: list[OutgoingFrame] = attrs.field(factory=list, init=False, repr=False)
    _protections: dict[CanMessage, Protection] = attrs.field(factory=dict, init=False, repr=False)
    _node: CanNode | None = attrs.field(default=None, init=False, repr=False)
    _periods: int = attrs.field(default=0, init=False, repr=False)
    _first_used: dict[str, tuple[Arrival, int]] = attrs.field(factory=dict, init=False, repr=False)

    def peer_host(self) -> str | None:
        return {"virtual": "localhost", "socketcand": self.options.get("host")}.get(self.interface)

    def prepare(self, study: Study) -> tuple[Mapping[str, Any], Mapping[str, Any], Any]:
        require("can", "can", "cantools", "crccheck")
        self._dbc = Dbc(self.dbc, self.messages, self.j1939)
        return self.write, self.read, self.heartbeat

    def locate(self, entry: str | SignalEntry, where: str, *, writing: bool) -> Signal:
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
        attempt(faults, self._check_messages)
        info = attempt(faults, super().describe)
        if faults or info is None:
            raise InputError(*dict.fromkeys(faults))
        return info

    def own_notes(self) -> list[str]:
        notes = super().own_notes()
        if blind := [name for name in self.write if name not in self.read]:
            notes.append(
                f"No signal gives the position of {', '.join(blind)}, so kennfeld cannot see where the bench stands "
                "or whether it follows. Add them to oracle.read."
            )
        for message in self._protections:
            notes += self._reception_notes(message)
        for frame in self._frames:
            notes += frame_notes(frame)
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
        settings = {**self.options, "interface": self.interface, "channel": self.channel}
        self._node = CanNode(settings, Inbox(self._received(), self._protections), self.timeout_s)
        self._node.wait_until(self._has_heard_of_all, max(self.timeout_s, self.max_age_s))

    @hookimpl
    def inspect_oracle(self) -> list[str]:
        node = self._connected()
        with node.inbox() as inbox:
            reasons = {wire.name: self._why_invalid(wire, inbox) for wire in self.wiring.reads}
            lines = [f"{node.name}: {inbox.traffic()}."]
        return lines + [f"{name} is invalid: {reason}." for name, reason in reasons.items() if reason]

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        node, wiring = self._connected(), self.wiring
        raw = {wire.coding.label: wire.encode(setting[wire.name]) for wire in wiring.writes}
        beat = next(wiring.beats, 0)
        if wiring.heartbeat:
            raw[wiring.heartbeat.label] = beat
        for frame in self._frames:
            node.send(frame, frame.data(raw), self.cycle_s or frame.message.cycle_s or _USUAL_CYCLE_S)
        if self._echo:
            self._await_echo(self._echo, beat)
        self._periods += 1

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        with self._connected().inbox() as inbox:
            self._check_single_senders(inbox)
            fresh = [wire for wire in self.wiring.reads if self._is_fresh(wire, inbox)]
            if self.wiring.reads and not fresh:
                raise self._nothing_fresh(inbox)
            values = {wire.name: wire.decode(inbox.latest(wire.coding).raw) for wire in fresh}
        return {wire.name: values.get(wire.name, math.nan) for wire in self.wiring.reads}

    @hookimpl
    def close_oracle(self) -> None:
        if self._node:
            self._node.close()
        self._node = None

    def _check_interface(self) -> None:
        known = import_quietly("can").VALID_INTERFACES
        if self.interface not in known:
            raise InputError(
                f'oracle.interface: python-can has no "{self.interface}". {similar(self.interface, known)}'
            )

    def _locate_echo(self) -> Signal | None:
        if self.heartbeat_echo is None:
            return None
        if self.heartbeat is None:
            raise InputError("oracle.heartbeat_echo: there is no heartbeat to echo. Add one.")
        return self._dbc.signal(self.heartbeat_echo, "oracle.heartbeat_echo")

    def _plan_frames(self) -> list[OutgoingFrame]:
        """The heartbeat's frame comes last, so that it vouches for the setpoints."""
        constants = self._raw_constants()
        heartbeat = self.wiring.heartbeat
        changing = [wire.coding for wire in self.wiring.writes] + ([heartbeat] if heartbeat else [])
        if len(changing) < len(self.write) + bool(self.heartbeat):
            return []  # A misspelt signal has been reported, and would now be reported again as having no value.
        labels = [signal.label for signal in changing]
        raw_by_label = {signal.label: raw for signal, raw in constants.items()}
        faults: list[str] = []
        frames: list[OutgoingFrame] = []
        for message in dict.fromkeys(signal.message for signal in (*changing, *constants)):
            planner = attempt(faults, FramePlanner, message, self._dbc, labels, raw_by_label)
            frames += (attempt(faults, planner.frames) or []) if planner else []
        if faults:
            raise InputError(*faults)
        return sorted(frames, key=lambda frame: frame.carries(heartbeat))

    def _raw_constants(self) -> dict[Signal, float]:
        faults: list[str] = []
        constants: dict[Signal, float] = {}
        for name, value in self.constants.items():
            where = f"oracle.constants.{name}"
            if signal := attempt(faults, self._dbc.signal, name, where):
                constants[signal] = attempt(faults, constant_raw, signal, value, where) or 0
        if faults:
            raise InputError(*faults)
        return constants

    def _received(self) -> list[Signal]:
        signals = [wire.coding for wire in self.wiring.reads]
        return [*signals, self._echo] if self._echo else signals

    def _received_protections(self) -> dict[CanMessage, Protection]:
        return {signal.message: protection_of(signal.message, self._dbc) for signal in self._received()}

    def _check_messages(self) -> None:
        sent = {frame.message for frame in self._frames}
        faults = [
            f"oracle.read.{wire.name}: kennfeld itself sends {wire.coding.message.name}. Name a signal of the bench."
            for wire in self.wiring.reads
            if wire.coding.message in sent
        ]
        known = self._dbc.message_names
        for name in self.messages:
            if name not in known:
                faults.append(f"oracle.messages.{name}: {self.dbc.name} has no such message. {similar(name, known)}")
        if faults:
            raise InputError(*faults)

    def _reception_notes(self, message: CanMessage) -> list[str]:
        notes = []
        if message.cycle_s >= self.max_age_s:
            notes.append(
                f"{message.name} comes every {1000 * message.cycle_s:g} ms and will go stale. Raise max_age_s."
            )
        if message.length > CLASSIC_BYTES and not message.is_fd:
            notes.append(
                f"{message.name} has {message.length} bytes. kennfeld does not read J1939's transport protocol."
            )
        return notes

    def _has_heard_of_all(self, inbox: Inbox) -> bool:
        signals = [wire.coding for wire in self.wiring.reads]
        return all(inbox.has_come(signal) or inbox.trouble(signal) for signal in signals)

    def _await_echo(self, echo: Signal, beat: int) -> None:
        node = self._connected()
        if node.wait_until(lambda inbox: inbox.latest(echo).raw == beat, self.timeout_s):
            return
        with node.inbox() as inbox:
            found = f"it stays at {inbox.latest(echo).raw:g}" if inbox.has_come(echo) else inbox.why_silent(echo)
            reason = inbox.trouble(echo) or found
        raise node.fault(f"the bench does not echo the heartbeat within {self.timeout_s:g} s: {reason}")

    def _is_fresh(self, wire: Wire[Signal], inbox: Inbox) -> bool:
        """The age is also counted in periods, as in accelerated time the clock would notice it far too late."""
        arrival = inbox.latest(wire.coding)
        if wire.name not in self._first_used or self._first_used[wire.name][0] is not arrival:
            self._first_used[wire.name] = (arrival, self._periods)
        _, first_period = self._first_used[wire.name]
        bench_age_s = (self._periods - first_period) * self.wiring.study.bench.sample_s
        return max(time.monotonic() - arrival.time, bench_age_s) < self.max_age_s

    def _why_invalid(self, wire: Wire[Signal], inbox: Inbox) -> str | None:
        signal = wire.coding
        if not self._is_fresh(wire, inbox):
            return inbox.trouble(signal) or inbox.why_silent(signal)
        raw = inbox.latest(signal).raw
        if signal.is_invalid(raw):
            return f'{signal.label} has the raw number {raw}, which means "{signal.meaning(int(raw))}"'
        return None

    def _check_single_senders(self, inbox: Inbox) -> None:
        for wire in self.wiring.reads:
            senders = inbox.senders(wire.coding)
            if len(senders) > 1:
                raise RefusalError(
                    f"{self._connected().name}: {wire.coding.label} comes from {' and '.join(senders)}. "
                    f"Choose one with {wire.coding.message.where}.source_address."
                )

    def _nothing_fresh(self, inbox: Inbox) -> BenchError:
        node = self._connected()
        signals = [wire.coding for wire in self.wiring.reads]
        if troubles := dict.fromkeys(filter(None, map(inbox.trouble, signals))):
            return RefusalError(f"{node.name}: frames come, but cannot be decoded: {'; '.join(troubles)}.")
        reasons = "; ".join(dict.fromkeys(map(inbox.why_silent, signals)))
        return node.fault(f"every frame is stale after {self.max_age_s:g} s: {reasons}; {inbox.traffic()}")

    def _connected(self) -> CanNode:
        if self._node is None:
            raise BenchError(f"CAN {self.interface} {self.channel}: not connected.")
        return self._node
