"""The bench as a Modbus TCP device."""

import socket
import struct
import threading
from typing import Any

from kennfeld_engines.drivers.base import LOOPBACK
from kennfeld_engines.rehearsal.faults import Schedule
from kennfeld_engines.rehearsal.listener import Listener, receive
from kennfeld_engines.rehearsal.memory import HEARTBEAT, SETPOINTS, VALUES, Memory
from kennfeld_engines.rehearsal.share import Share

_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16
_NO_FUNCTION, _NO_ADDRESS, _BAD_VALUE = 1, 2, 3


class ModbusDevice(Listener):
    """Serves a memory as registers, the same in both tables and for every unit identifier."""

    def __init__(self, memory: Memory, schedule: Schedule, name: str, port: int) -> None:
        self._memory, self._schedule, self._name = memory, schedule, name
        super().__init__(port, self._serve)

    def answer(self, request: bytes) -> bytes:
        """The reply to one request, both without their header."""
        function, code = request[0], _NO_FUNCTION
        try:
            address, count = struct.unpack_from(">HH", request, 1)
            if function in (_READ_HOLDING, _READ_INPUT):
                return bytes([function, 2 * count]) + self._memory.read(2 * address, 2 * count)
            if function in (_WRITE_ONE, _WRITE_MANY):
                self._memory.write(2 * address, request[3:5] if function == _WRITE_ONE else request[6:])
                return request[:5]
        except LookupError:
            code = _NO_ADDRESS
        except (struct.error, ValueError):
            code = _BAD_VALUE
        return bytes([function | 0x80, code])

    def _serve(self, connection: socket.socket) -> None:
        while True:
            transaction, _, size, unit = struct.unpack(">HHHB", receive(connection, 7))
            request = receive(connection, size - 1)
            if not request or self._schedule.dropped(self._name):
                return
            reply = self.answer(request)
            if request[0] in (_READ_HOLDING, _READ_INPUT) and (delay_s := self._schedule.strike("delay", self._name)):
                self._closed.wait(min(delay_s, threading.TIMEOUT_MAX))
            connection.sendall(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)


def oracle_table(share: Share, port: int) -> dict[str, Any]:
    """The options of the ``modbus`` oracle that reaches the device."""

    def registers(names: tuple[str, ...], start: int, table: str) -> dict[str, Any]:
        return {
            name: {"address": start // 2 + 2 * index, "table": table, "type": "float32"}
            for index, name in enumerate(names)
        }

    return {
        "plugin": "modbus",
        "host": LOOPBACK,
        "port": port,
        "heartbeat": {"address": HEARTBEAT // 2},
        "write": registers(share.sets, SETPOINTS, "holding"),
        "read": registers(share.reads, VALUES, "input"),
    }
