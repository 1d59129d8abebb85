"""The bench as an ECU on XCP, with its A2L."""

import itertools
import socket
import struct
import threading
import time
from collections.abc import Callable
from typing import Any

from kennfeld import Study
from kennfeld_engines.drivers.base import LOOPBACK
from kennfeld_engines.rehearsal.faults import Schedule
from kennfeld_engines.rehearsal.listener import Listener, receive
from kennfeld_engines.rehearsal.memory import HEARTBEAT, SETPOINTS, VALUES, Memory
from kennfeld_engines.rehearsal.share import Share, file_unit, labels

A2L = "bench.a2l"
CONNECT, DISCONNECT, GET_STATUS, SYNCH = 0xFF, 0xFE, 0xFD, 0xFC
SET_MTA, UPLOAD, SHORT_UPLOAD, DOWNLOAD, SHORT_DOWNLOAD = 0xF6, 0xF5, 0xF4, 0xF0, 0xED
OK, PENDING = b"\xff", b"\xfd\x05"
SYNCHED, UNKNOWN, BAD_SYNTAX, DENIED = b"\xfe\x00", b"\xfe\x20", b"\xfe\x21", b"\xfe\x24"
_PENDING_EVERY_S = 0.05


class XcpEcu(Listener):
    """Serves a memory by XCP's commands for polling and calibration. It has no DAQ lists and no pages."""

    def __init__(self, memory: Memory, schedule: Schedule, name: str, port: int, *, udp: bool) -> None:
        self._memory, self._schedule, self._name = memory, schedule, name
        self._counter = itertools.count()
        self._mta = 0
        self._master: Any = None
        super().__init__(port, self._serve_udp if udp else self._serve_tcp, udp=udp)

    def answer(self, command: bytes) -> bytes:
        """The reply to one command, both without their header."""
        order, code = self._memory.order, command[0]
        if code == CONNECT:  # It can calibrate; byte order; the largest packets; versions.
            return OK + struct.pack(f"{order}BBBHBB", 1, order == ">", 248, 248, 1, 1)
        if code in (DISCONNECT, GET_STATUS, SYNCH):
            return {DISCONNECT: OK, GET_STATUS: OK + bytes(5), SYNCH: SYNCHED}[code]
        if code not in (SET_MTA, UPLOAD, SHORT_UPLOAD, DOWNLOAD, SHORT_DOWNLOAD):
            return UNKNOWN
        try:
            (size,) = struct.unpack_from("B", command, 1)
            if code in (SET_MTA, SHORT_UPLOAD, SHORT_DOWNLOAD):
                extension, address = struct.unpack_from(f"{order}BI", command, 3)
                self._mta = extension << 32 | address
            address, self._mta = self._mta, self._mta + (0 if code == SET_MTA else size)
            if code in (DOWNLOAD, SHORT_DOWNLOAD):
                self._memory.write(address, command[2 if code == DOWNLOAD else 8 :][:size])
            return OK + (self._memory.read(address, size) if code in (UPLOAD, SHORT_UPLOAD) else b"")
        except LookupError:
            return DENIED
        except struct.error:
            return BAD_SYNTAX

    def _serve_tcp(self, connection: socket.socket) -> None:
        while True:
            command = receive(connection, struct.unpack("<HH", receive(connection, 4))[0])
            if not command or self._schedule.dropped(self._name):
                return
            self._reply(command, connection.sendall)

    def _serve_udp(self, channel: socket.socket, packet: bytes, sender: Any) -> None:
        command = packet[4:]
        if not command or self._schedule.dropped(self._name):
            return
        if command[0] == CONNECT:
            self._master = sender
        if sender == self._master:  # As a real ECU does, it sends even a late reply to whoever connected last.
            self._reply(command, lambda data: channel.sendto(data, self._master))

    def _reply(self, command: bytes, transmit: Callable[[bytes], object]) -> None:
        def send(packet: bytes) -> None:
            transmit(struct.pack("<HH", len(packet), next(self._counter) % 65536) + packet)

        reply, master = self.answer(command), self._master
        if command[0] in (UPLOAD, SHORT_UPLOAD):
            until = time.monotonic() + (self._schedule.strike("pending", self._name) or 0.0)
            while time.monotonic() < until and master is self._master and not self._closed.is_set():
                send(PENDING)
                time.sleep(_PENDING_EVERY_S)
            if delay_s := self._schedule.strike("delay", self._name):
                self._closed.wait(min(delay_s, threading.TIMEOUT_MAX))
            if self._schedule.strike("double", self._name) is not None:
                send(reply)
        send(reply)


def oracle_table(share: Share, port: int, *, udp: bool) -> dict[str, Any]:
    """The options of the ``xcp`` oracle that reaches the ECU."""
    return {
        "plugin": "xcp",
        "a2l": A2L,
        "host": LOOPBACK,
        "port": port,
        "transport": "udp" if udp else "tcp",
        "heartbeat": "heartbeat",
        "write": labels("set", share.sets),
        "read": labels("get", share.reads),
    }


def a2l_text(study: Study, share: Share) -> str:
    """The description of the ECU's memory."""
    blocks = [
        ("MOD_COMMON", '"" BYTE_ORDER MSB_LAST'),
        ("RECORD_LAYOUT", "single FNC_VALUES 1 FLOAT32_IEEE ROW_DIR DIRECT"),
        ("RECORD_LAYOUT", "word FNC_VALUES 1 UWORD ROW_DIR DIRECT"),
        ("CHARACTERISTIC", f'heartbeat "" VALUE {HEARTBEAT:#x} word 0 NO_COMPU_METHOD 0 65535'),
    ]
    for index, (name, label) in enumerate(labels("set", share.sets).items()):
        (low, high), unit = study.actuators[name].range, file_unit(study, name)
        place = f"{SETPOINTS + 4 * index:#x} single 0 NO_COMPU_METHOD {low!r} {high!r}"
        blocks.append(("CHARACTERISTIC", f'{label} "" VALUE {place} PHYS_UNIT "{unit}"'))
    for index, (name, label) in enumerate(labels("get", share.reads).items()):
        place = f'ECU_ADDRESS {VALUES + 4 * index:#x} PHYS_UNIT "{file_unit(study, name)}"'
        blocks.append(("MEASUREMENT", f'{label} "" FLOAT32_IEEE NO_COMPU_METHOD 0 0 -3e38 3e38 {place}'))
    body = "".join(f"    /begin {kind} {text} /end {kind}\n" for kind, text in blocks)
    return (
        f'ASAP2_VERSION 1 61\n/begin PROJECT kennfeld ""\n  /begin MODULE bench ""\n{body}  /end MODULE\n/end PROJECT\n'
    )
