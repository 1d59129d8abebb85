"""An ECU's measurements and characteristics by name: where each lies, and what its bytes mean."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from kennfeld import InputError
from kennfeld_engines.drivers.a2l.conversions import read_method
from kennfeld_engines.drivers.a2l.definitions import Definition, define
from kennfeld_engines.drivers.a2l.instances import begins_with, define_instance
from kennfeld_engines.drivers.a2l.layout import Shape, values_before
from kennfeld_engines.drivers.a2l.module import ADDRESSES, Module, Segment, Software
from kennfeld_engines.drivers.a2l.syntax import Fields, parse
from kennfeld_engines.drivers.a2l.variable import Variable
from kennfeld_engines.drivers.base import similar
from kennfeld_engines.drivers.coding import NumberType

MOST_FILLED_VALUES = 16_384
"""A map is written anew with every change of its setting, which takes too long for a larger one."""
EVERY_ELEMENT = "[*]"
_SUBSCRIPT = r"(?:\[\d{1,9}\]){1,5}|\[\*\]"
_BYTE_ORDERS = {
    # keyword: low byte first, low word first
    "MSB_LAST": (True, True),
    "MSB_FIRST": (False, False),
    "MSB_FIRST_MSW_LAST": (False, True),
    "MSB_LAST_MSW_FIRST": (True, False),
    # Tools disagree on which of these two is Intel's, so the ECU is asked, as when the file says nothing.
    "LITTLE_ENDIAN": (None, None),
    "BIG_ENDIAN": (None, None),
    None: (None, None),
}


class Description:
    """An A2L file. Only the values that are asked for need to be sound.

    Attributes:
        names: Those of its measurements, characteristics and instances.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        root = parse(path)
        self._modules = [Module(block) for block in list(root.descendants("MODULE")) or [root]]
        self.names = [name for module in self._modules for name in (*module.named("value"), *module.named("INSTANCE"))]
        if not self.names:
            raise InputError(f"{path.name} has no MEASUREMENT, CHARACTERISTIC or INSTANCE. Is it an A2L?")

    def cell(self, name: str, *, writing: bool) -> Variable:
        """The value of this name.

        ``Name[x]`` and ``Name[x][y]`` are elements, counted from 0. For writing, the name of a curve or a map
        stands for all its values, as ``Name[*]`` does for an array.

        Raises:
            InputError: It is missing, ambiguous, faulty, or cannot be used so.
        """
        variables = {
            _variable(name, definition, subscript, module, writing=writing)
            for module in self._modules
            for definition, subscript in _definitions(module, name)
        }
        bare_name = _split_subscript(name)[0]
        if not variables:
            raise InputError(f'{self._path.name} has no value "{bare_name}". {similar(bare_name, self.names)}')
        if len(variables) > 1:
            raise InputError(
                f'{self._path.name} defines "{bare_name}" in {len(variables)} different ways. Remove all but one.'
            )
        return variables.pop()

    def software(self) -> list[Software]:
        """The versions that the file's modules were made for."""
        return [software for module in self._modules if (software := module.software())]

    def segments(self) -> list[Segment]:
        """The memory segments that have pages."""
        return [segment for module in self._modules for segment in module.segments()]


def _split_subscript(name: str) -> tuple[str, str]:
    found = re.fullmatch(f"(.+?)({_SUBSCRIPT})", name)
    return (found[1], found[2]) if found else (name, "")


def _definitions(module: Module, name: str) -> Iterator[tuple[Definition, str]]:
    """What a name may mean in a module, each with the subscript that is left of the name."""
    values = module.named("value")
    bare_name, subscript = (name, "") if name in values else _split_subscript(name)
    if bare_name in values:
        for block in values[bare_name]:
            yield define(block, module), subscript
        return
    instances = module.named("INSTANCE")
    longest = max((known for known in instances if begins_with(name, known)), key=len, default=None)
    for block in instances[longest] if longest else ():
        yield define_instance(block, name, module)


def _variable(label: str, definition: Definition, subscript: str, module: Module, *, writing: bool) -> Variable:
    fields = definition.fields
    layout = definition.layout
    if writing and not definition.writable:
        raise fields.block.fault("is read-only. Choose a characteristic that may be calibrated.")
    index = _index(label.removesuffix(subscript), definition, subscript, writing=writing)
    record_address = module.mapped(definition.address)
    address, _ = layout.find_values(record_address)
    size = layout.values.number.size
    address += size * values_before(index or (), layout.shape, layout.values.order)
    if record_address < 0 or record_address + layout.full_size() > ADDRESSES:
        raise fields.block.fault("has an address outside of 32 bits. Mend the file.")
    method = read_method(definition.method, fields.block, module.find)
    mask, number = _masked(fields, layout.values.number)
    low_byte_first, low_word_first = _byte_order(fields, module)
    low, high = definition.limits
    return Variable(
        label=label,
        number=number,
        conversion=method.conversion,
        unit=definition.unit or method.unit,
        limits=(max(low, method.span[0]), min(high, method.span[1])),
        invalid=method.statuses,
        space=definition.extension,
        address=address,
        size=size,
        low_byte_first=low_byte_first,
        low_word_first=low_word_first,
        mask=mask,
        error_mask=fields.whole(fields.word("ERROR_MASK")),
        layout=layout,
        record_address=record_address,
        index=index,
    )


def _index(name: str, definition: Definition, subscript: str, *, writing: bool) -> Shape | None:
    """The element that a subscript names; None for all of them."""
    block = definition.fields.block
    count = math.prod(definition.layout.shape)
    if subscript and not re.fullmatch(_SUBSCRIPT, subscript):
        raise block.fault(f'has no component "{subscript.lstrip(".")}". Write {name}.')
    whole_map = definition.has_axes and not subscript
    if writing and (whole_map or subscript == EVERY_ELEMENT):
        if not 1 <= count <= MOST_FILLED_VALUES:
            raise block.fault(f"has {count} values, and 1 to {MOST_FILLED_VALUES} can be filled. Choose another.")
        return None
    index = tuple(int(digits) for digits in re.findall(r"\d+", subscript))
    _require_an_element(name, definition, index, writing=writing)
    return index


def _require_an_element(name: str, definition: Definition, index: Shape, *, writing: bool) -> None:
    block = definition.fields.block
    layout = definition.layout
    shape = list(layout.shape)
    while len(shape) > len(index) and shape[-1] <= 1:
        shape.pop()
    if len(index) != len(shape) or any(at >= size for at, size in zip(index, shape, strict=True)):
        raise block.fault(f"has {math.prod(shape)} value(s). {_how_to_index(name, shape, writing=writing)}")
    if index and layout.values.order not in (None, "ROW_DIR", "COLUMN_DIR"):
        raise block.fault(f"is stored as {layout.values.order:.40}, which is not supported.")
    if index and any(part.order == "INDEX_DECR" for part in layout.parts):
        raise block.fault("has an axis in falling order, so naming one element is not supported. Fill it as a whole.")


def _how_to_index(name: str, shape: list[int], *, writing: bool) -> str:
    if not shape:
        return "Leave out the index."
    first = "[0]" * len(shape)
    last = "".join(f"[{size - 1}]" for size in shape)
    or_all = f", or all as {name}{EVERY_ELEMENT}" if writing else ""
    return f"Name one, from {name}{first} to {name}{last}{or_all}."


def _byte_order(fields: Fields, module: Module) -> tuple[bool | None, bool | None]:
    order = fields.word("BYTE_ORDER") or module.setting("BYTE_ORDER")
    if order not in _BYTE_ORDERS:
        raise fields.block.fault(f"is {order:.40}, which is not supported. Choose a plain value.")
    return _BYTE_ORDERS[order]


def _masked(fields: Fields, number: NumberType) -> tuple[int, NumberType]:
    """The bit mask, or zero if it takes every bit, and the type of what it leaves."""
    every_bit = (1 << number.bits) - 1
    mask = fields.whole(fields.word("BIT_MASK")) & every_bit
    if number.floating or mask in (0, every_bit):
        return 0, number
    bits = f"{mask:b}".rstrip("0")
    if "0" in bits:
        raise fields.block.fault("has a BIT_MASK with a gap, which is not supported.")
    return mask, NumberType(len(bits), signed=False)
