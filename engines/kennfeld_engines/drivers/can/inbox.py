"""What has come over the bus: each wanted signal's latest number, and why the others have none."""

import collections
import math
import time
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from kennfeld_engines.drivers.can.j1939 import J1939Identifier
from kennfeld_engines.drivers.can.messages import CanMessage
from kennfeld_engines.drivers.can.protection import Protection
from kennfeld_engines.drivers.can.signals import CanSignal

_IDS_KEPT = 2048
_IDS_SHOWN = 8


@attrs.frozen
class Arrival:
    """A signal's latest raw number, and when it came on the monotonic clock."""

    raw: float = math.nan
    time: float = -math.inf


@attrs.define
class _Reception:
    """All that is known of one signal.

    Attributes:
        trouble: Why the latest frame of its message gave it no number; empty if it did.
        senders: On J1939, those that have given it a valid number.
    """

    arrival: Arrival = Arrival()
    trouble: str = ""
    senders: set[J1939Identifier] = attrs.field(factory=set)


class Inbox:
    """Decodes frames. The caller keeps two threads from using it at once."""

    def __init__(self, signals: Iterable[CanSignal], protections: Mapping[CanMessage, Protection]) -> None:
        self._receptions = {signal: _Reception() for signal in signals}
        self._protections = protections
        self._signals: dict[CanMessage, list[CanSignal]] = collections.defaultdict(list)
        for signal in self._receptions:
            self._signals[signal.message].append(signal)
        self._messages_by_id: dict[tuple[int, bool], list[CanMessage]] = {}
        self._counts: dict[tuple[CanMessage, int], int] = {}
        self._error_frames = 0

    def take(self, frame: Any) -> None:
        """Take in one of python-can's frames."""
        if frame.is_error_frame:
            self._error_frames += 1
        elif not frame.is_remote_frame:
            for message in self._messages_of(frame.arbitration_id, frame.is_extended_id):
                self._decode(message, frame.arbitration_id, bytes(frame.data))

    def latest(self, signal: CanSignal) -> Arrival:
        """What last came of a signal."""
        return self._receptions[signal].arrival

    def has_come(self, signal: CanSignal) -> bool:
        """Whether it has ever had a number."""
        return math.isfinite(self.latest(signal).time)

    def trouble(self, signal: CanSignal) -> str:
        """Why the frames of its message cannot be decoded; empty if they can, or if none has come."""
        return self._receptions[signal].trouble

    def senders(self, signal: CanSignal) -> list[str]:
        """On J1939, who has given it a valid number."""
        return sorted(map(str, self._receptions[signal].senders))

    def why_silent(self, signal: CanSignal) -> str:
        """What there is on the bus instead of a signal."""
        message = signal.message
        if self.has_come(signal):
            return f"{signal.label} has stopped coming"
        if any(message in messages for messages in self._messages_by_id.values()):
            return f"{message.name} comes, but its multiplexer never selects {signal.name}"
        if message.j1939 and (others := self._same_group(message.j1939)):
            return (
                f"{message.name} does not come from {message.j1939}, but from {' and '.join(others)}. "
                f"Set the addresses in {message.where}"
            )
        if message.is_extended and self._same_group(J1939Identifier.of(message.frame_id)):
            return (
                f"{message.name} does not come, but its J1939 group does with another address. Set oracle.j1939 = true"
            )
        return f"{message.name} ({_show_id(message.frame_id, message.is_extended)}) has not come"

    def traffic(self) -> str:
        """What has been on the bus at all."""
        identifiers = [_show_id(*key) for key in sorted(self._messages_by_id)]
        if identifiers:
            more = len(identifiers) - _IDS_SHOWN
            shown = ", ".join(identifiers[:_IDS_SHOWN])
            return f"the bus has carried {shown} and {more} more" if more > 0 else f"the bus has carried {shown}"
        if self._error_frames:
            return "only error frames have come; check the bit rate and the termination"
        return "the bus is silent; check the channel, the cable and the bit rate"

    def _messages_of(self, frame_id: int, is_extended: bool) -> list[CanMessage]:
        key = (frame_id, is_extended)
        if key in self._messages_by_id:
            return self._messages_by_id[key]
        messages = [message for message in self._signals if _is_frame_of(message, frame_id, is_extended)]
        if messages or len(self._messages_by_id) < _IDS_KEPT:
            self._messages_by_id[key] = messages
        return messages

    def _same_group(self, wanted: J1939Identifier) -> list[str]:
        seen = [J1939Identifier.of(frame_id) for frame_id, is_extended in self._messages_by_id if is_extended]
        return sorted({str(other) for other in seen if other.group == wanted.group})

    def _decode(self, message: CanMessage, frame_id: int, data: bytes) -> None:
        frame_trouble = self._check_protection(message, frame_id, data)
        for signal in self._signals[message]:
            reception = self._receptions[signal]
            if not frame_trouble and _is_deselected(signal, data):
                continue
            reception.trouble = frame_trouble or _too_short(signal, data)
            if not reception.trouble:
                self._keep(signal, frame_id, signal.unpack(data))

    def _check_protection(self, message: CanMessage, frame_id: int, data: bytes) -> str:
        protection = self._protections[message]
        for signal in protection.signals:
            if trouble := _too_short(signal, data):
                return trouble
        if not protection.has_right_checksum(data, frame_id):
            return f"the checksum of {message.name} is wrong; check {message.where}.algorithm"
        count_before = self._counts.get((message, frame_id))
        count = self._counts[message, frame_id] = protection.count_in(data)
        if protection.counter and count == count_before:
            return f"the rolling counter of {message.name} stands still at {count}"
        return ""

    def _keep(self, signal: CanSignal, frame_id: int, raw: float) -> None:
        reception = self._receptions[signal]
        if signal.message.j1939:
            sender = J1939Identifier.of(frame_id)
            if not signal.is_invalid(raw):
                reception.senders.add(sender)
            # Several devices may send one group, each with "not available" for the parameters of the others.
            if reception.senders and sender not in reception.senders:
                return
        reception.arrival = Arrival(raw, time.monotonic())


def _is_frame_of(message: CanMessage, frame_id: int, is_extended: bool) -> bool:
    if is_extended != message.is_extended:
        return False
    if message.j1939:
        return message.j1939.accepts(J1939Identifier.of(frame_id))
    return frame_id == message.frame_id


def _is_deselected(signal: CanSignal, data: bytes) -> bool:
    """Whether the frame is another page of a multiplexed message."""
    readable = [selector for selector in signal.selectors if selector.multiplexer.bytes_needed <= len(data)]
    return not all(selector.holds(selector.multiplexer.unpack(data)) for selector in readable)


def _too_short(signal: CanSignal, data: bytes) -> str:
    needed = max(part.bytes_needed for part in (signal, *signal.multiplexers))
    if len(data) >= needed:
        return ""
    return (
        f"the frames of {signal.message.name} are too short: they have {len(data)} bytes, {signal.name} needs {needed}"
    )


def _show_id(frame_id: int, is_extended: bool) -> str:
    return f"0x{frame_id:08X}" if is_extended else f"0x{frame_id:03X}"
