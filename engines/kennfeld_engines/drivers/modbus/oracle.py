"""The ``modbus`` oracle: which register is which channel."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
from attrs.validators import ge, le, optional

from kennfeld import BenchError, Study, hookimpl
from kennfeld_engines.drivers.base import LOOPBACK, require
from kennfeld_engines.drivers.inspection import describe_constant
from kennfeld_engines.drivers.memory import Cell, MemoryBlock, MemoryDriver, gather
from kennfeld_engines.drivers.modbus.connection import ModbusConnection
from kennfeld_engines.drivers.modbus.register import REGISTER_BYTES, ConstantRegister, Order, Register
from kennfeld_engines.drivers.wire import Wire

_UNIT_IDENTIFIER = [ge(0), le(255)]
_ALL_ORDERS = list(itertools.product(["big", "little"], repeat=2))
_VANISHING = 1e-9
"""A reading this small against its range is typical of a float in the wrong order, so it suggests nothing."""


@attrs.define(kw_only=True, eq=False)
class ModbusOracle(MemoryDriver):
    """A bench behind Modbus TCP. Needs the extra ``modbus``.

    A register is a table: ``address`` (from 0), ``table`` (``"holding"``, ``"input"``, ``"coil"`` or ``"discrete"``),
    ``type`` (``"uint16"``, ``"int32"``, ``"float32"``, ...), ``bit`` (for one bit of it), ``scale`` and ``offset``
    (value = raw * scale + offset), ``unit`` (if not the study's), ``invalid`` (a raw number that means "no value"),
    and its own ``byte_order`` and ``word_order``.

    Attributes:
        host: The device's name or address.
        port: Its TCP port.
        device_id: Its unit identifier.
        reply_device_id: The unit identifier in its replies, if that is another.
        write: Actuator to the register of its setpoint.
        read: Measurand to its register; also actuator to the register of its actual position.
        constants: A name of your choice to a register with a ``value``. What it overwrites is restored after parking.
        heartbeat: A register that counts up with every sample.
        byte_order: Within a register: ``"big"``, as the standard says, or ``"little"``.
        word_order: Among the registers of a wider value: ``"big"`` has the high word first.
        max_registers: The most in one request.
        single_writes: Write each register by itself with function 6, even the parts of a wide value.
        timeout_s: The longest wait for a connection or a reply.
        time_scale: Bench seconds for each second of the clock; above 1 only for a rehearsal on loopback.
        predicted: The peer is a model fitted to data, so its values are marked as predicted.
    """

    libraries = ("pymodbus.client",)

    host: str = LOOPBACK
    port: int = attrs.field(default=502, validator=[ge(1), le(65535)])
    device_id: int = attrs.field(default=1, validator=_UNIT_IDENTIFIER)
    reply_device_id: int | None = attrs.field(default=None, validator=optional(_UNIT_IDENTIFIER))
    write: Mapping[str, Register] = attrs.field(factory=dict)
    read: Mapping[str, Register] = attrs.field(factory=dict)
    constants: Mapping[str, ConstantRegister] = attrs.field(factory=dict)
    heartbeat: Register | None = None
    byte_order: Order = "big"
    word_order: Order = "big"
    max_registers: int = attrs.field(default=120, validator=[ge(1), le(123)])
    single_writes: bool = False
    _connection: ModbusConnection | None = attrs.field(default=None, init=False, repr=False)

    def peer_host(self) -> str:
        return self.host

    def prepare(self, study: Study) -> tuple[Mapping[str, Any], Mapping[str, Any], Any]:
        require("modbus", "pymodbus")
        return self.write, self.read, self.heartbeat

    def constant_entries(self) -> Mapping[str, tuple[Any, float]]:
        return {key: (register, float(register.value)) for key, register in self.constants.items()}

    def locate(self, entry: Register, where: str, *, writing: bool) -> Cell:
        entry.check(where, writing=writing)
        return entry.cell(self.byte_order, self.word_order)

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        self.wire(study)
        self.close_oracle()
        reply_id = self.device_id if self.reply_device_id is None else self.reply_device_id
        self._connection = ModbusConnection(
            self.host, self.port, device_id=self.device_id, reply_id=reply_id, timeout_s=self.timeout_s
        )

    @hookimpl
    def inspect_oracle(self) -> list[str]:
        lines = []
        for wire in self.wiring.reads:
            lines += self._reading_lines(wire)
        for constant in self.wiring.constants:
            found = self.fetch([constant.coding])
            lines.append(describe_constant(constant, found[constant.coding]))
        return lines

    @hookimpl
    def close_oracle(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def store(self, values: Mapping[Cell, float]) -> None:
        connection = self._connected()
        for block in self._blocks(list(values)):
            shares_registers = any(cell.mask for cell in block.cells)
            data = bytearray(connection.read(block) if shares_registers else block.size)
            for cell in block.cells:
                place = block.part(cell)
                data[place] = cell.pack(values[cell], bytes(data[place]), little=False)
            connection.write(block, bytes(data), singly=self.single_writes)

    def fetch(self, cells: Sequence[Cell]) -> dict[Cell, float]:
        raw: dict[Cell, float] = {}
        for block in self._blocks(cells):
            data = self._connected().read(block)
            for cell in block.cells:
                raw[cell] = cell.unpack(data[block.part(cell)], little=False)
        return raw

    def _blocks(self, cells: Sequence[Cell]) -> list[MemoryBlock]:
        return gather(cells, REGISTER_BYTES * self.max_registers)

    def _reading_lines(self, wire: Wire[Cell]) -> list[str]:
        """Why a reading is invalid, or which other order would put it inside its range."""
        cell = wire.coding
        (block,) = self._blocks([cell])
        data = self._connected().read(block)
        value = wire.decode(cell.unpack(data, little=False))
        if math.isnan(value):
            return [f'{wire.name} is invalid: {cell.label} holds 0x{data.hex()}, which means "no value".']
        if cell.size == REGISTER_BYTES or value == 0 or self._is_plausible(wire, value):
            return []
        return [f"{wire.name} reads {value:g}. {hint}" for hint in self._order_hints(wire, data)]

    def _order_hints(self, wire: Wire[Cell], data: bytes) -> Iterator[str]:
        for byte_order, word_order in _ALL_ORDERS:
            cell = attrs.evolve(
                wire.coding, low_byte_first=byte_order == "little", low_word_first=word_order == "little"
            )
            value = wire.decode(cell.unpack(data, little=False))
            if self._is_plausible(wire, value):
                yield f'With word_order = "{word_order}" and byte_order = "{byte_order}" it would be {value:g}.'

    def _is_plausible(self, wire: Wire[Cell], value: float) -> bool:
        low, high = self.wiring.study.channels[wire.name].range
        return low <= value <= high and abs(value) > _VANISHING * (high - low)

    def _connected(self) -> ModbusConnection:
        if self._connection is None:
            raise BenchError(f"Modbus {self.host}:{self.port}: not connected.")
        return self._connection
