"""What a MEASUREMENT, a CHARACTERISTIC and their TYPEDEFs say, in one form."""

import itertools

import attrs

from kennfeld_engines.drivers.a2l.layout import RecordLayout, Shape, number_type, read_layout
from kennfeld_engines.drivers.a2l.module import Module
from kennfeld_engines.drivers.a2l.syntax import Block, Fields
from kennfeld_engines.drivers.coding import UNLIMITED, Interval

MOST_DIMENSIONS = 5
_UNSUPPORTED = ("VIRTUAL", "VIRTUAL_CHARACTERISTIC", "BIT_OPERATION")


@attrs.frozen(kw_only=True)
class Definition:
    """A value, an array, a curve or a map.

    Attributes:
        fields: Of the block that defines its type.
        address: Of its record, before any ADDRESS_MAPPING.
        method: The name of its COMPU_METHOD.
        unit: Its own, if it replaces the method's.
        has_axes: It is a curve or a map, rather than an array.
    """

    fields: Fields
    address: int
    extension: int
    layout: RecordLayout
    method: str
    limits: Interval
    unit: str | None
    writable: bool
    has_axes: bool = False


def define(block: Block, module: Module) -> Definition:
    """The definition of a MEASUREMENT or a CHARACTERISTIC."""
    if block.kind == "MEASUREMENT":
        fields = Fields(block, 8)
        address = fields.word("ECU_ADDRESS")
        if address is None:
            raise block.fault("has no ECU_ADDRESS. Use the A2L that was completed for this software.")
        return _measurement(fields, fields.whole(address))
    fields = Fields(block, 9)
    return _characteristic(fields, fields.whole(fields.fixed[3]), module)


def define_typed(typedef: Block, address: int, module: Module) -> Definition:
    """The definition of what a TYPEDEF describes, at an address."""
    if typedef.kind == "TYPEDEF_MEASUREMENT":
        return _measurement(Fields(typedef, 8), address)
    if typedef.kind == "TYPEDEF_CHARACTERISTIC":
        return _characteristic(Fields(typedef, 8), address, module)
    raise typedef.fault("is no value, curve or map, which is not supported.")


def declared_shape(fields: Fields, older_keyword: str = "") -> Shape:
    """The sizes after MATRIX_DIM, or the one after the keyword that older files have instead."""
    if "MATRIX_DIM" not in fields.rest:
        return tuple(fields.whole(word) for word in fields.after(older_keyword, 1))
    start = fields.rest.index("MATRIX_DIM") + 1
    sizes = itertools.takewhile(lambda word: word[0].isdigit(), fields.rest[start : start + MOST_DIMENSIONS])
    return tuple(fields.whole(word) for word in sizes)


def read_limits(fields: Fields, words: list[str]) -> Interval:
    """Two limits in either order. Files give 0 and 0 for none."""
    low, high = sorted(fields.number(word) for word in words)
    return UNLIMITED if low == high == 0 else (low, high)


def allows_calibration(fields: Fields) -> bool:
    """Whether no keyword of a block forbids writing."""
    return "READ_ONLY" not in fields.rest and fields.word("CALIBRATION_ACCESS") in (None, "CALIBRATION")


def require_plain(fields: Fields) -> None:
    """Refuse a value that is computed, or reached through a pointer."""
    unsupported = [child.kind for child in fields.block.children if child.kind in _UNSUPPORTED]
    if fields.word("ADDRESS_TYPE") not in (None, "DIRECT"):
        unsupported.append("a pointer")
    if unsupported:
        raise fields.block.fault(f"is {unsupported[0]}, which is not supported. Choose a plain value.")


def _measurement(fields: Fields, address: int) -> Definition:
    require_plain(fields)
    number = number_type(fields.fixed[2], fields.block)
    return Definition(
        fields=fields,
        address=address,
        extension=fields.whole(fields.word("ECU_ADDRESS_EXTENSION"), 256),
        layout=RecordLayout.plain(number, declared_shape(fields, "ARRAY_SIZE"), fields.word("LAYOUT")),
        method=fields.fixed[3],
        limits=read_limits(fields, fields.fixed[-2:]),
        unit=fields.word("PHYS_UNIT"),
        writable="READ_WRITE" in fields.rest,
    )


def _characteristic(fields: Fields, address: int, module: Module) -> Definition:
    """A TYPEDEF has no address among its fields, so those that follow it are counted from the end."""
    require_plain(fields)
    block = fields.block
    if fields.fixed[2] == "ASCII":
        raise block.fault("is text, which is not supported.")
    layout_name, _, method, *limits = fields.fixed[-5:]
    axes = [Fields(axis, 6) for axis in block.descendants("AXIS_DESCR")]
    shape = tuple(axis.whole(axis.fixed[3]) for axis in axes) or declared_shape(fields, "NUMBER")
    return Definition(
        fields=fields,
        address=address + module.calibration_offset(fields),
        extension=fields.whole(fields.word("ECU_ADDRESS_EXTENSION"), 256),
        layout=read_layout(module.find("RECORD_LAYOUT", layout_name, block), shape, module.setting, block),
        method=method,
        limits=read_limits(fields, limits),
        unit=fields.word("PHYS_UNIT"),
        writable=allows_calibration(fields),
        has_axes=bool(axes),
    )
