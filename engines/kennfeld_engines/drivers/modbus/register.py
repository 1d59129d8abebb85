"""A study's description of a Modbus value, and the cell of memory that it means."""

from typing import Literal

import attrs
from attrs.validators import ge, le, optional

from kennfeld import InputError
from kennfeld_engines.drivers.coding import Interval, Linear, NumberType
from kennfeld_engines.drivers.memory import Cell
from kennfeld_engines.drivers.validators import not_zero

Order = Literal["big", "little"]
REGISTER_BYTES = 2
"""A cell's address counts bytes. A coil is treated as a register that holds 0 or 1."""
BIT_TABLES = ("coil", "discrete")
_LAST_ADDRESS = 65535
_ONE_BIT = NumberType.named("uint1")
_TABLE_NAMES = {"holding": "holding register", "input": "input register", "coil": "coil", "discrete": "discrete input"}
_WRITABLE_INSTEAD = {"input": ("an input register", "holding"), "discrete": ("a discrete input", "coil")}


@attrs.frozen(kw_only=True)
class Register:
    """A value in one or more registers. `ModbusOracle` explains the keys."""

    address: int = attrs.field(validator=[ge(0), le(_LAST_ADDRESS)])
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = "uint16"
    bit: int | None = attrs.field(default=None, validator=optional(ge(0)))
    scale: float = attrs.field(default=1.0, validator=not_zero)
    offset: float = 0.0
    unit: str = ""
    invalid: int | None = None
    byte_order: Order | None = None
    word_order: Order | None = None

    @property
    def stored_as(self) -> NumberType:
        """The type of its registers as a whole."""
        return NumberType.named(self.type)

    def check(self, where: str, *, writing: bool) -> None:
        """Raise InputError if the keys do not go together."""
        number = self.stored_as
        if writing and self.table in _WRITABLE_INSTEAD:
            kind, writable_table = _WRITABLE_INSTEAD[self.table]
            raise InputError(f'{where}: {kind} cannot be written. Use table = "{writable_table}".')
        if self.table in BIT_TABLES and (self.type != "uint16" or self.bit is not None):
            raise InputError(f"{where}: a {_TABLE_NAMES[self.table]} is a single bit. Remove type and bit.")
        if self.bit is not None and (number.floating or self.bit >= number.bits):
            raise InputError(f"{where}: a {number} has no bit {self.bit}. Bits of an integer count from 0.")
        registers = number.bits // 8 // REGISTER_BYTES
        if self.address + registers - 1 > _LAST_ADDRESS:
            raise InputError(f"{where}: a {number} at {self.address} runs past the last register, {_LAST_ADDRESS}.")

    def cell(self, byte_order: Order, word_order: Order) -> Cell:
        """Where and how the value is stored, given the device's orders."""
        is_coil = self.table in BIT_TABLES
        place = f"{_TABLE_NAMES[self.table]} {self.address}"
        return Cell(
            label=place if self.bit is None else f"bit {self.bit} of {place}",
            number=_ONE_BIT if is_coil or self.bit is not None else self.stored_as,
            conversion=Linear(self.scale, self.offset),
            unit=self.unit,
            invalid=self._invalid_marks(),
            space=self.table,
            address=REGISTER_BYTES * self.address,
            size=self.stored_as.bits // 8,
            low_byte_first=(self.byte_order or byte_order) == "little" and not is_coil,
            low_word_first=(self.word_order or word_order) == "little",
            mask=0 if self.bit is None else 1 << self.bit,
        )

    def _invalid_marks(self) -> tuple[Interval, ...]:
        """Manuals give the mark of a signed register as its bit pattern, such as 0x8000, as often as by its value."""
        if self.invalid is None:
            return ()
        as_signed = self.invalid - (1 << self.stored_as.bits)
        return (self.invalid, self.invalid), (as_signed, as_signed)


@attrs.frozen(kw_only=True)
class ConstantRegister(Register):
    """A register that is held at a value during a run."""

    value: bool | float
