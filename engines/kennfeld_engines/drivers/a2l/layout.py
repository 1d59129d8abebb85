"""An A2L's RECORD_LAYOUTs: where the values of a curve or a map lie among its counts and axes."""

import math
import re
from collections.abc import Callable

import attrs

from kennfeld_engines.drivers.a2l.syntax import Block, Fields
from kennfeld_engines.drivers.coding import NumberType

Shape = tuple[int, ...]
CountReader = Callable[[int, NumberType], float]
"""Gives the number of this type at this address in the ECU."""

_TYPES = {
    # keyword: the type, and the keyword that declares its alignment
    "UBYTE": ("uint8", "ALIGNMENT_BYTE"),
    "SBYTE": ("int8", "ALIGNMENT_BYTE"),
    "UWORD": ("uint16", "ALIGNMENT_WORD"),
    "SWORD": ("int16", "ALIGNMENT_WORD"),
    "ULONG": ("uint32", "ALIGNMENT_LONG"),
    "SLONG": ("int32", "ALIGNMENT_LONG"),
    "A_UINT64": ("uint64", "ALIGNMENT_INT64"),
    "A_INT64": ("int64", "ALIGNMENT_INT64"),
    "FLOAT16_IEEE": ("float16", "ALIGNMENT_FLOAT16_IEEE"),
    "FLOAT32_IEEE": ("float32", "ALIGNMENT_FLOAT32_IEEE"),
    "FLOAT64_IEEE": ("float64", "ALIGNMENT_FLOAT64_IEEE"),
}
_RESERVED_TYPES = {"BYTE": "UBYTE", "WORD": "UWORD", "LONG": "ULONG"}
_AXES = "XYZ45"
_PART = re.compile(
    r"FNC_VALUES|IDENTIFICATION|RESERVED|RIP_ADDR_W"
    r"|(NO_AXIS_PTS|AXIS_PTS|NO_RESCALE|AXIS_RESCALE|SRC_ADDR|RIP_ADDR|SHIFT_OP|OFFSET|DIST_OP)_([XYZ45])"
)
_ARRAYS = ("FNC_VALUES", "AXIS_PTS")


def number_type(keyword: str, user: Block) -> NumberType:
    """The type that a keyword such as ``UWORD`` stands for."""
    if keyword not in _TYPES:
        raise user.fault(f"is {keyword:.40}, which is not supported. Choose a plain value.")
    return NumberType.named(_TYPES[keyword][0])


@attrs.frozen(kw_only=True)
class RecordPart:
    """One entry of a record.

    Attributes:
        kind: Its keyword without the axis, such as ``AXIS_PTS``.
        axis: 0 for x, 1 for y, and so on.
        order: ``ROW_DIR`` or ``COLUMN_DIR`` for the values; ``INDEX_INCR`` or ``INDEX_DECR`` for an axis.
    """

    position: int
    kind: str
    axis: int
    number: NumberType
    alignment: int
    order: str | None


@attrs.frozen(kw_only=True)
class RecordLayout:
    """The parts of one curve's, map's or value's record, in their order in memory.

    Attributes:
        shape: The most points on each axis.
        static_addresses: The parts stay where they are if an axis has fewer points than that.
        static_rows: So do the rows of a map.
    """

    parts: tuple[RecordPart, ...]
    shape: Shape
    static_addresses: bool = False
    static_rows: bool = False

    @classmethod
    def plain(cls, number: NumberType, shape: Shape, order: str | None) -> "RecordLayout":
        """A record of nothing but values."""
        values = RecordPart(position=1, kind="FNC_VALUES", axis=0, number=number, alignment=1, order=order)
        return cls(parts=(values,), shape=shape)

    @property
    def values(self) -> RecordPart:
        """The part that holds the values."""
        return next(part for part in self.parts if part.kind == "FNC_VALUES")

    def find_values(self, start: int, read_count: CountReader | None = None) -> tuple[int, Shape]:
        """The address of the values, and the shape in which they are stored.

        A record that holds its own counts of points is packed, so both depend on the ECU's memory.
        Without ``read_count`` every axis is taken to be full.

        Raises:
            ValueError: The ECU holds a count that the A2L does not allow.
        """
        shape = list(self.shape)
        address = start
        values_at = start
        for index, part in enumerate(self.parts):
            if index:
                address += -address % part.alignment
            if part.kind == "FNC_VALUES":
                values_at = address
            elif part.kind == "NO_AXIS_PTS" and read_count:
                shape[part.axis] = self._checked_count(read_count(address, part.number), part.axis)
            address += _size(part, self.shape if self.static_addresses else tuple(shape))
        return values_at, self.shape if self.static_rows else tuple(shape)

    def full_size(self) -> int:
        """The record's bytes when every axis is full."""
        size = 0
        for part in self.parts:
            size += -size % part.alignment + _size(part, self.shape)
        return size

    def _checked_count(self, count: float, axis: int) -> int:
        most = self.shape[axis]
        if not 1 <= count <= most:
            raise ValueError(f"has {count:g} points on its {_AXES[axis]} axis, where the A2L allows 1 to {most}")
        return int(count)


def read_layout(block: Block, shape: Shape, module_setting: Callable[[str], str | None], user: Block) -> RecordLayout:
    """A RECORD_LAYOUT for a characteristic of this shape."""
    fields = Fields(block, 1)
    parts = [
        _read_part(fields, at, module_setting, user) for at, word in enumerate(fields.rest) if _PART.fullmatch(word)
    ]
    if sum(part.kind == "FNC_VALUES" for part in parts) != 1:
        raise user.fault("has a record without one set of FNC_VALUES, which is not supported.")
    if any(part.kind in ("NO_AXIS_PTS", "AXIS_PTS") and part.axis >= len(shape) for part in parts):
        raise user.fault("has a record with more axes than it describes, which is not supported.")
    fixed_counts = [fields.word(f"FIX_NO_AXIS_PTS_{axis}") for axis in _AXES]
    static_rows = "STATIC_RECORD_LAYOUT" in fields.rest
    return RecordLayout(
        parts=tuple(sorted(parts, key=lambda part: part.position)),
        shape=tuple(fields.whole(fixed) or most for fixed, most in zip(fixed_counts, shape, strict=False)),
        static_addresses=static_rows or "STATIC_ADDRESS_OFFSETS" in fields.rest,
        static_rows=static_rows,
    )


def _read_part(fields: Fields, at: int, module_setting: Callable[[str], str | None], user: Block) -> RecordPart:
    keyword = fields.rest[at]
    has_axis = keyword[-2] == "_" and keyword[-1] in _AXES
    kind = keyword[:-2] if has_axis else keyword
    position, type_name, *more = fields.following(at, 4 if kind in _ARRAYS else 2)
    order, addressing = more or (None, "DIRECT")
    if addressing != "DIRECT":
        raise user.fault("is stored behind a pointer, which is not supported.")
    if kind == "AXIS_RESCALE" or (kind == "FNC_VALUES" and order not in ("ROW_DIR", "COLUMN_DIR")):
        raise user.fault(f"is stored as {order or kind:.40}, which is not supported.")
    type_name = _RESERVED_TYPES.get(type_name, type_name)
    number = number_type(type_name, user)
    alignment_keyword = _TYPES[type_name][1]
    declared_alignment = fields.whole(fields.word(alignment_keyword) or module_setting(alignment_keyword))
    return RecordPart(
        position=fields.whole(position),
        kind=kind,
        axis=_AXES.index(keyword[-1]) if has_axis else 0,
        number=number,
        alignment=declared_alignment or number.size,
        order=order,
    )


def _size(part: RecordPart, shape: Shape) -> int:
    if part.kind == "FNC_VALUES":
        return part.number.size * math.prod(shape)
    if part.kind == "AXIS_PTS":
        return part.number.size * shape[part.axis]
    return part.number.size


def values_before(index: Shape, shape: Shape, order: str | None) -> int:
    """How many values come before an element. With ROW_DIR x runs fastest, with COLUMN_DIR y."""
    axes = list(range(len(index)))
    if order == "COLUMN_DIR":
        axes[:2] = reversed(axes[:2])
    before = 0
    stride = 1
    for axis in axes:
        before += index[axis] * stride
        stride *= shape[axis]
    return before
