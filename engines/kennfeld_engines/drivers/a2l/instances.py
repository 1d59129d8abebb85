"""INSTANCEs: from a name such as ``Cylinder[2].Trim.Map`` through the TYPEDEFs to a definition."""

import math
import re

import attrs

from kennfeld_engines.drivers.a2l.definitions import (
    Definition,
    allows_calibration,
    declared_shape,
    define_typed,
    read_limits,
    require_plain,
)
from kennfeld_engines.drivers.a2l.layout import Shape, values_before
from kennfeld_engines.drivers.a2l.module import Module
from kennfeld_engines.drivers.a2l.syntax import Block, Fields
from kennfeld_engines.drivers.base import similar

_INDEX = re.compile(r"\[(\d{1,9})\]")


def begins_with(path: str, name: str) -> bool:
    """Whether a path is this name, or leads through it. Names may hold dots themselves."""
    return bool(name) and (path == name or path.startswith((f"{name}.", f"{name}[")))


def define_instance(block: Block, path: str, module: Module) -> tuple[Definition, str]:
    """What a path that starts with an instance's name leads to, and the index that is left of the path."""
    instance = Fields(block, 4)
    member = instance
    address = instance.whole(instance.fixed[3])
    typedef = module.find("TYPEDEF", instance.fixed[2], block)
    rest = path.removeprefix(block.name)
    while typedef.kind == "TYPEDEF_STRUCTURE":
        require_plain(member)
        structure = Fields(typedef, 3)
        element, rest = _take_index(member, rest)
        member = _component(typedef, rest, path)
        rest = rest.removeprefix(f".{member.block.name}")
        address += element * structure.whole(structure.fixed[2]) + member.whole(member.fixed[2])
        typedef = module.find("TYPEDEF", member.fixed[1], member.block)
    require_plain(member)
    definition, rest = _as_declared(define_typed(typedef, address, module), member, rest)
    own_names = (member.block.name, path.removesuffix(rest), path.removesuffix(rest).removeprefix(f"{block.name}."))
    return _with_the_instances_keywords(definition, instance, own_names), rest


def _component(structure: Block, rest: str, path: str) -> Fields:
    components = {f".{block.name}": block for block in structure.descendants("STRUCTURE_COMPONENT")}
    matches = [name for name in components if begins_with(rest, name)]
    if matches:
        return Fields(components[max(matches, key=len)], 3)
    known = [path.removesuffix(rest) + name for name in components]
    if not rest and known:
        raise structure.fault(f"has {len(known)} component(s). Name one, such as {known[0][:200]}.")
    raise structure.fault(f'has no component "{rest.lstrip(".")}". {similar(path, known)}')


def _array_shape(member: Fields) -> Shape:
    shape = declared_shape(member)
    while shape and shape[-1] <= 1:
        shape = shape[:-1]
    return shape


def _take_index(member: Fields, rest: str) -> tuple[int, str]:
    """Which element of an array of structures or maps a path goes on to, and the path after that."""
    shape = _array_shape(member)
    index = []
    for size in shape:
        found = _INDEX.match(rest)
        if not found or int(found[1]) >= size:
            first = member.block.name + "[0]" * len(shape)
            raise member.block.fault(f"has {math.prod(shape)} elements. Name one, such as {first[:200]}.")
        index.append(int(found[1]))
        rest = rest[found.end() :]
    return values_before(tuple(index), shape, member.word("LAYOUT")), rest


def _as_declared(definition: Definition, member: Fields, rest: str) -> tuple[Definition, str]:
    """An instance or a component may be an array of its type: of single values, or of whole records."""
    layout = definition.layout
    if math.prod(layout.shape) > 1 or len(layout.parts) > 1:
        element, rest = _take_index(member, rest)
        size = layout.full_size()
        size += -size % max(part.alignment for part in layout.parts)
        return attrs.evolve(definition, address=definition.address + element * size), rest
    if shape := _array_shape(member):
        array = layout.plain(layout.values.number, shape, member.word("LAYOUT"))
        return attrs.evolve(definition, layout=array), rest
    return definition, rest


def _with_the_instances_keywords(definition: Definition, instance: Fields, own_names: tuple[str, ...]) -> Definition:
    definition = attrs.evolve(
        definition,
        extension=instance.whole(instance.word("ECU_ADDRESS_EXTENSION"), 256),
        writable=(definition.writable or "READ_WRITE" in instance.rest) and allows_calibration(instance),
    )
    for block in instance.block.descendants("OVERWRITE"):
        fields = Fields(block, 2)
        name, axis = fields.fixed
        is_meant = name in own_names or name == definition.fields.block.name
        if is_meant and fields.whole(axis) == 0:  # Axis 0 stands for the values.
            definition = _overwritten(definition, fields)
    return definition


def _overwritten(definition: Definition, overwrite: Fields) -> Definition:
    limits = overwrite.after("LIMITS", 2)
    return attrs.evolve(
        definition,
        method=overwrite.word("CONVERSION") or definition.method,
        limits=read_limits(overwrite, limits) if limits else definition.limits,
        unit=overwrite.word("PHYS_UNIT") or definition.unit,
    )
