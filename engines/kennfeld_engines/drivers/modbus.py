"""The ``modbus`` oracle: a bench behind Modbus TCP, through pymodbus."""

import socket
import struct
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
from attrs.validators import ge, le

from kennfeld import BenchError, InputError, Study, hookimpl
from kennfeld_engines.drivers.base import LOOPBACK, import_quietly, require
from kennfeld_engines.drivers.coding import Linear, NumberType
from kennfeld_engines.drivers.memory import Block, Cell, MemoryDriver, gather

Order = Literal["big", "little"]
_ILLEGAL_FUNCTION = 1
_EXCEPTIONS = {
    _ILLEGAL_FUNCTION: "it does not know the function",
    2: "it has no such address; addresses count from 0, so the manual's 40001 is holding register 0",
    3: "it refuses the value or the length; try a smaller max_registers",
    4: "it has failed",
    6: "it is busy",
    10: "the gateway has no path to it; check device_id",
    11: "it does not answer the gateway; check device_id",
}


def _not_zero(_register: object, _field: object, scale: float) -> None:
    if not scale:
        raise ValueError("must not be 0")


@attrs.frozen(kw_only=True)
class Register:
    """A value in one or more registers. `ModbusOracle` explains the keys."""

    address: int = attrs.field(validator=[ge(0), le(65535)])
    table: Literal["holding", "input"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = "uint16"
    scale: float = attrs.field(default=1.0, validator=_not_zero)
    offset: float = 0.0
    unit: str = ""
    invalid: int | None = None
    byte_order: Order | None = None
    word_order: Order | None = None


@attrs.define(kw_only=True, eq=False)
class ModbusOracle(MemoryDriver):
    """A bench behind Modbus TCP. Needs the extra ``modbus``.

    A register is a table: ``address`` (from 0), ``table`` (``"holding"`` or ``"input"``), ``type`` (``"uint16"``,
    ``"int32"``, ``"float32"``, ...), ``scale`` and ``offset`` (value = raw * scale + offset), ``unit`` (if not the
    study's), ``invalid`` (a raw number that means "no value"), and its own ``byte_order`` and ``word_order``.

    Attributes:
        host: The device's name or address.
        port: Its TCP port.
        device_id: Its unit identifier.
        write: Actuator to the register of its setpoint.
        read: Measurand to its register; also actuator to the register of its actual position.
        heartbeat: A register that counts up with every sample.
        byte_order: Within a register: ``"big"``, as the standard says, or ``"little"``.
        word_order: Among the registers of a wider value: ``"big"`` has the high word first.
        max_registers: The most in one request.
        timeout_s: The longest wait for a connection or a reply.
        time_scale: Bench seconds for each second of the clock; above 1 only for a rehearsal on loopback.
        predicted: The peer is a model fitted to data, so its values are marked as predicted.
    """

    host: str = LOOPBACK
    port: int = attrs.field(default=502, validator=[ge(1), le(65535)])
    device_id: int = attrs.field(default=1, validator=[ge(0), le(255)])
    write: Mapping[str, Register] = attrs.field(factory=dict)
    read: Mapping[str, Register] = attrs.field(factory=dict)
    heartbeat: Register | None = None
    byte_order: Order = "big"
    word_order: Order = "big"
    max_registers: int = attrs.field(default=120, validator=[ge(1), le(123)])
    _client: Any = attrs.field(default=None, init=False, repr=False)

    def peer_host(self) -> str:
        return self.host

    def prepare(self, study: Study) -> tuple[Mapping[str, Any], Mapping[str, Any], Any]:
        require("modbus", "pymodbus")
        return self.write, self.read, self.heartbeat

    def locate(self, entry: Register, where: str, *, writing: bool) -> Cell:
        number = NumberType.named(entry.type)
        if writing and entry.table == "input":
            raise InputError(f'{where}: an input register cannot be written. Use table = "holding".')
        if entry.address + number.bits // 16 > 65536:
            raise InputError(f"{where}: a {number} at {entry.address} runs past the last register, 65535.")
        # Manuals give the mark of a signed register as its bit pattern, such as 0x8000, as often as by its value.
        marks = () if entry.invalid is None else (entry.invalid, entry.invalid - (1 << number.bits))
        return Cell(
            label=f"{entry.table} register {entry.address}",
            number=number,
            conversion=Linear(entry.scale, entry.offset),
            unit=entry.unit,
            invalid=tuple((mark, mark) for mark in marks),
            space=entry.table,
            address=2 * entry.address,
            size=number.bits // 8,
            low_byte_first=(entry.byte_order or self.byte_order) == "little",
            low_word_first=(entry.word_order or self.word_order) == "little",
        )

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        self.wire(study)
        self.close_oracle()
        try:  # pymodbus would only log why a connection fails.
            connection = socket.create_connection((self.host, self.port), self.timeout_s)
        except (OSError, UnicodeError) as error:
            raise self._fault(f"cannot connect ({error}). Check the host, the port and the cable") from error
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client = import_quietly("pymodbus.client").ModbusTcpClient
        self._client = client(self.host, port=self.port, timeout=self.timeout_s, retries=0)
        self._client.socket = connection

    @hookimpl
    def close_oracle(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def store(self, values: Mapping[Cell, float]) -> None:
        for block in gather(values, 2 * self.max_registers):
            data = b"".join(cell.pack(values[cell], b"", little=False) for cell in block.cells)
            words = list(struct.unpack(f">{block.size // 2}H", data))
            reply = self._request("write_registers", block, values=words)
            if reply.isError() and reply.exception_code == _ILLEGAL_FUNCTION and len(words) == 1:
                reply = self._request("write_register", block, value=words[0])
            self._check(reply, f"write {block}")

    def fetch(self, cells: Sequence[Cell]) -> dict[Cell, float]:
        raw: dict[Cell, float] = {}
        for block in gather(cells, 2 * self.max_registers):
            reply = self._request(f"read_{block.space}_registers", block, count=block.size // 2)
            self._check(reply, f"read {block}")
            if len(reply.registers) != block.size // 2:
                raise self._fault(f"{len(reply.registers)} registers came instead of {block.size // 2} for {block}")
            data = struct.pack(f">{block.size // 2}H", *reply.registers)
            raw |= {cell: cell.unpack(data[block.part(cell)], little=False) for cell in block.cells}
        return raw

    def _request(self, function: str, block: Block, **arguments: Any) -> Any:
        from pymodbus import ModbusException
        from pymodbus.exceptions import ModbusIOException

        # pymodbus would reconnect by itself, and hide from the guard that the bench was alone for a while.
        if not self._client or not self._client.connected:
            raise self._fault("the link is lost")
        try:
            return getattr(self._client, function)(block.address // 2, device_id=self.device_id, **arguments)
        except (ModbusException, OSError) as error:
            self.close_oracle()
            late = isinstance(error, ModbusIOException)
            cause = f"no valid reply within {self.timeout_s:g} s" if late else "the link is lost"
            raise self._fault(f"{cause}, at {block}") from error

    def _check(self, reply: Any, action: str) -> None:
        if reply.isError():
            cause = _EXCEPTIONS.get(reply.exception_code, "see its manual")
            raise self._fault(f"the device will not {action} (exception {reply.exception_code}: {cause})")

    def _fault(self, text: str) -> BenchError:
        return BenchError(f"Modbus {self.host}:{self.port}: {text}.")
