"""An ECU's measurements and characteristics by name: where each lies, and what its bytes mean."""

import itertools
import math
import re
from pathlib import Path

import attrs

from kennfeld import InputError
from kennfeld_engines.drivers.a2l.conversions import read_method
from kennfeld_engines.drivers.a2l.syntax import Block, Fields, parse
from kennfeld_engines.drivers.base import similar
from kennfeld_engines.drivers.coding import UNLIMITED, NumberType
from kennfeld_engines.drivers.memory import Cell

_TYPES = {
    **{"UBYTE": "uint8", "SBYTE": "int8", "UWORD": "uint16", "SWORD": "int16", "ULONG": "uint32", "SLONG": "int32"},
    **{"A_UINT64": "uint64", "A_INT64": "int64", **{f"FLOAT{bits}_IEEE": f"float{bits}" for bits in (16, 32, 64)}},
}
_ORDERS = {  # To: low byte first, low word first.
    "MSB_LAST": (True, True),
    "MSB_FIRST": (False, False),
    "MSB_FIRST_MSW_LAST": (False, True),
    "MSB_LAST_MSW_FIRST": (True, False),
    # Tools disagree on which of these two is Intel's, so the ECU is asked, as when the file says nothing.
    **dict.fromkeys(["LITTLE_ENDIAN", "BIG_ENDIAN", None], (None, None)),
}
_SAME_NAMES = {"MEASUREMENT": "value", "CHARACTERISTIC": "value", "COMPU_VTAB_RANGE": "COMPU_VTAB"}
_UNSUPPORTED = ("VIRTUAL", "VIRTUAL_CHARACTERISTIC", "BIT_OPERATION")


@attrs.frozen(kw_only=True)
class _Storage:
    """What measurements and characteristics say in different ways."""

    fields: Fields
    type: str
    address: int
    method: str
    shape: list[int]
    direction: str | None
    writable: bool


class Description:
    """An A2L file. Only the values that are asked for need to be sound.

    Attributes:
        names: Those of its measurements and characteristics.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        root = parse(path)
        self._modules = [_Module(block) for block in list(root.descendants("MODULE")) or [root]]
        self.names = [name for module in self._modules for kind, name in module.index if kind == "value"]
        if not self.names:
            raise InputError(f"{path.name} has no MEASUREMENT and no CHARACTERISTIC. Is it an A2L?")

    def cell(self, name: str, *, writing: bool) -> Cell:
        """The value of this name. ``Name[x]`` and ``Name[x][y]`` are elements of an array, counted from 0.

        Raises:
            InputError: It is missing, ambiguous, faulty, or cannot be used so.
        """
        element = re.fullmatch(r"(.+?)((?:\[\d{1,9}\]){1,5})", name)
        whole, index = (element[1], element[2]) if element and name not in self.names else (name, "")
        cells = {
            module.cell(block, name, [int(digits) for digits in re.findall(r"\d+", index)], writing)
            for module in self._modules
            for block in module.index.get(("value", whole), [])
        }
        if not cells:
            raise InputError(f'{self._path.name} has no value "{whole}". {similar(whole, self.names)}')
        if len(cells) > 1:
            raise InputError(f'{self._path.name} defines "{whole}" in {len(cells)} different ways. Remove all but one.')
        return cells.pop()


class _Module:
    def __init__(self, module: Block) -> None:
        self.index: dict[tuple[str, str], list[Block]] = {}
        for block in module.children:
            self.index.setdefault((_SAME_NAMES.get(block.kind, block.kind), block.name), []).append(block)
        self._shared = [block for block in module.children if block.kind in ("MOD_COMMON", "MOD_PAR")]

    def find(self, kind: str, name: str, user: Block) -> Block:
        found = self.index.get((kind, name), [])
        if not found or any(other.words() != found[0].words() for other in found[1:]):
            raise user.fault(f"needs the {kind} {name[:80]}, which is {'defined twice' if found else 'missing'}.")
        return found[0]

    def cell(self, block: Block, label: str, index: list[int], writing: bool) -> Cell:
        stored = _measurement(block) if block.kind == "MEASUREMENT" else self._characteristic(block)
        fields, order = stored.fields, stored.fields.word("BYTE_ORDER") or self._setting("BYTE_ORDER")
        unsupported = [child.kind for child in block.children if child.kind in _UNSUPPORTED]
        unsupported += [str(word) for word, known in ((stored.type, _TYPES), (order, _ORDERS)) if word not in known]
        unsupported += ["a pointer"] if fields.word("ADDRESS_TYPE") not in (None, "DIRECT") else []
        if unsupported:
            raise block.fault(f"is {unsupported[0]:.40}, which is not supported. Choose a plain value.")
        if writing and not stored.writable:
            raise block.fault("is read-only. Choose a characteristic that may be calibrated.")
        number, method = NumberType.named(_TYPES[stored.type]), read_method(stored.method, block, self.find)
        low, high = (fields.number(word) for word in fields.fixed[-2:])
        low, high = UNLIMITED if low == high == 0 else sorted((low, high))
        size, (mask, number) = number.bits // 8, _masked(fields, number)
        address = self._mapped(stored.address + size * _element(stored, index))
        if not 0 <= address <= 2**32 - size:
            raise block.fault("has an address outside of 32 bits. Mend the file.")
        return Cell(
            label=label,
            number=number,
            conversion=method.conversion,
            unit=fields.word("PHYS_UNIT") or method.unit,
            limits=(max(low, method.span[0]), min(high, method.span[1])),
            invalid=method.statuses,
            space=fields.whole(fields.word("ECU_ADDRESS_EXTENSION"), 256),
            address=address,
            size=size,
            low_byte_first=_ORDERS[order][0],
            low_word_first=_ORDERS[order][1],
            mask=mask,
            error_mask=fields.whole(fields.word("ERROR_MASK")),
        )

    def _characteristic(self, block: Block) -> _Storage:
        fields = Fields(block, 9)
        _, _, kind, address, layout_name, _, method, _, _ = fields.fixed
        layout = Fields(self.find("RECORD_LAYOUT", layout_name, block), 1)
        values = layout.after("FNC_VALUES", 4)
        # Anything else that has a position in the record would move the values.
        others = [word for word in layout.rest if re.match(r"(NO_|AXIS_|RESERVED|IDENTIFICATION|\w+_ADDR_)", word)]
        if not values or others or values[3] != "DIRECT" or kind == "ASCII":
            raise block.fault(f"is a {kind[:20]} whose record holds more than plain numbers, which is not supported.")
        axes = [Fields(axis, 6) for axis in block.descendants("AXIS_DESCR")]
        offset = fields.number(self._setting("ECU_CALIBRATION_OFFSET") or "0")
        return _Storage(
            fields=fields,
            type=values[1],
            address=fields.whole(address) + (int(offset) if math.isfinite(offset) else 2**32),
            method=method,
            shape=[axis.whole(axis.fixed[3]) for axis in axes] or _shape(fields, "NUMBER"),
            direction=values[2],
            writable="READ_ONLY" not in fields.rest and fields.word("CALIBRATION_ACCESS") in (None, "CALIBRATION"),
        )

    def _setting(self, keyword: str) -> str | None:
        return next(filter(None, (Fields(block, 0).word(keyword) for block in self._shared)), None)

    def _mapped(self, address: int) -> int:
        """Where XCP finds an address, if a memory segment says that it lies elsewhere."""
        for block in (found for shared in self._shared for found in shared.descendants("ADDRESS_MAPPING")):
            fields = Fields(block, 3)
            source, target, length = map(fields.whole, fields.fixed)
            if source <= address < source + length:
                return address - source + target
        return address


def _measurement(block: Block) -> _Storage:
    fields = Fields(block, 8)
    address = fields.word("ECU_ADDRESS")
    if address is None:
        raise block.fault("has no ECU_ADDRESS. Use the A2L that was completed for this software.")
    return _Storage(
        fields=fields,
        type=fields.fixed[2],
        address=fields.whole(address),
        method=fields.fixed[3],
        shape=_shape(fields, "ARRAY_SIZE"),
        direction=fields.word("LAYOUT"),
        writable="READ_WRITE" in fields.rest,
    )


def _shape(fields: Fields, older_keyword: str) -> list[int]:
    if "MATRIX_DIM" not in fields.rest:
        return [fields.whole(word) for word in fields.after(older_keyword, 1)]
    following = fields.rest[fields.rest.index("MATRIX_DIM") + 1 :]
    return [fields.whole(word) for word in itertools.takewhile(lambda word: word[0].isdigit(), following[:5])]


def _element(stored: _Storage, index: list[int]) -> int:
    """How many values come before an element. With ROW_DIR x runs fastest, with COLUMN_DIR y."""
    shape = list(stored.shape)
    while len(shape) > len(index) and shape[-1] <= 1:
        shape.pop()
    if len(index) != len(shape) or any(at >= size for at, size in zip(index, shape, strict=True)):
        name, last = stored.fields.block.name, "".join(f"[{size - 1}]" for size in shape)
        cure = f"Name one, from {name}{'[0]' * len(shape)} to {name}{last}." if shape else "Leave out the index."
        raise stored.fields.block.fault(f"has {math.prod(shape)} value(s). {cure}")
    if index and stored.direction not in (None, "ROW_DIR", "COLUMN_DIR"):
        raise stored.fields.block.fault(f"is stored as {stored.direction:.40}, which is not supported.")
    if stored.direction == "COLUMN_DIR":
        index, shape = index[:2][::-1] + index[2:], shape[:2][::-1] + shape[2:]
    return sum(at * math.prod(shape[:axis]) for axis, at in enumerate(index))


def _masked(fields: Fields, number: NumberType) -> tuple[int, NumberType]:
    """The bit mask, or zero if it takes every bit, and the type of what it leaves."""
    every = (1 << number.bits) - 1
    mask = fields.whole(fields.word("BIT_MASK")) & every
    if number.floating or mask in (0, every):
        return 0, number
    bits = bin(mask)[2:].rstrip("0")
    if "0" in bits:
        raise fields.block.fault("has a BIT_MASK with a gap, which is not supported.")
    return mask, NumberType(len(bits), signed=False)
