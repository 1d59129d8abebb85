"""ASAM CDF 2, the XML format for calibrations."""

import codecs
import contextlib
import io
import re
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import attrs
from defusedxml import DefusedXmlException, ElementTree

from kennfeld import Calibration, CalibrationMap, InputError, hookimpl, read_text
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.entries import UnusableError, collect, to_map

_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")
_VARIANT = "SW-INSTANCE-PROPS-VARIANTS/SW-INSTANCE-PROPS-VARIANT"
_VALUES = "SW-VALUE-CONT/SW-VALUES-PHYS"
_RESCALED_AXES = ("RES_AXIS", "CURVE_AXIS")
_AXIS_KINDS = ("COM_AXIS", *_RESCALED_AXES)
_DECLARATION_BYTES = 200
_NAME_CHARACTERS = 80


@attrs.frozen(kw_only=True, eq=False)
class CdfxReader:
    """Read the constants, curves and maps of a CDFX file, also those with shared axes. It has no options."""

    @hookimpl
    def read_calibration(self, path: Path) -> Calibration:
        root, remarks = _parse(path)
        if root.tag != "MSRSW":
            tag = root.tag[:_NAME_CHARACTERS]
            raise InputError(f"{path}: this is no CDFX file, as it starts with <{tag}> and not <MSRSW>.")
        instances = []
        for tree in root.iter("SW-INSTANCE-TREE"):
            instances += _instances(tree, "")
        by_label = dict(instances)
        entries = []
        for label, instance in instances:
            if _text(instance, "CATEGORY") not in _AXIS_KINDS:
                entries.append((label, partial(_entry, instance, by_label)))
        return collect(entries, remarks)


def _declared_encoding(path: Path) -> str | None:
    """The code page that the XML declaration names. `read_text` knows Unicode by itself, and editors mislabel it."""
    with contextlib.suppress(OSError, LookupError), path.open("rb") as file:
        if declared := _DECLARED.match(file.read(_DECLARATION_BYTES)):
            name = codecs.lookup(declared[1].decode()).name
            return None if name.startswith(("utf", "ascii")) else name
    return None


def _parse(path: Path) -> tuple[Element, list[str]]:
    """The document without namespaces, and the comments above it.

    Entities are refused, and no DTD is fetched.
    """
    text = read_text(path, encoding=_declared_encoding(path), max_bytes=limits.CALIBRATION_BYTES)
    limits.check_limit(path, "XML tags", text.count("<"), limits.XML_TAGS)
    try:
        return _build_tree(text, path)
    except DefusedXmlException as error:
        raise InputError(f"{path}: it declares XML entities, which are refused. Export it again without.") from error
    except ParseError as error:
        raise InputError(f"{path}: it is not well-formed XML ({error}). Export it again.") from error


def _build_tree(text: str, path: Path) -> tuple[Element, list[str]]:
    root = Element("")
    remarks = []
    depth = 0
    source = io.StringIO(text.lstrip())
    for event, element in ElementTree.iterparse(source, events=("start", "end", "comment")):
        if event == "start":
            depth += 1
            limits.check_limit(path, "levels of XML", depth, limits.XML_DEPTH)
            if depth == 1:
                root = element
        elif event == "end":
            depth -= 1
            element.tag = element.tag.rpartition("}")[2]
        elif not root.tag:
            remarks.append(element.text.strip())
    return root, remarks


def _instances(parent: Element, prefix: str) -> list[tuple[str, Element]]:
    """The entries by label. A structure or an array gives its members."""
    found = []
    for instance in parent.findall("SW-INSTANCE"):
        label = _label(instance, prefix)
        found += _instances(instance, label) or [(label, instance)]
    return found


def _label(instance: Element, prefix: str) -> str:
    """``structure.member`` or ``array[2]``."""
    name = _text(instance, "SHORT-NAME")
    index = _text(instance, "SW-ARRAY-INDEX")
    if index and not name:
        return f"{prefix}[{index}]"
    return ".".join(filter(None, [prefix, name]))


def _text(element: Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip()


def _properties(instance: Element) -> Element:
    """Where an entry keeps its values: in itself, or in its only variant."""
    variants = instance.findall(_VARIANT)
    if len(variants) > 1:
        raise UnusableError(f"it has {len(variants)} variants. Export the one that is meant")
    return variants[0] if variants else instance


def _values(element: Element | None) -> list[str]:
    if element is None or element.find("VT") is not None:
        raise UnusableError("it holds text or nothing, not numbers")
    return [value.text or "" for value in element.findall("V")]


def _axis(container: Element, by_label: dict[str, Element]) -> tuple[list[str], str]:
    """The breakpoints and their unit."""
    if _text(container, "CATEGORY") in _RESCALED_AXES:
        raise UnusableError("its axis is rescaled by a curve, so it has no breakpoints of its own")
    own_unit = _text(container, "UNIT-DISPLAY-NAME")
    if container.find("SW-VALUES-PHYS") is None:
        container = _shared_axis(_text(container, "SW-INSTANCE-REF"), by_label)
    breakpoints = _values(container.find("SW-VALUES-PHYS"))
    return breakpoints, own_unit or _text(container, "UNIT-DISPLAY-NAME")


def _shared_axis(label: str, by_label: dict[str, Element]) -> Element:
    if label in by_label:
        container = _properties(by_label[label]).find("SW-VALUE-CONT")
        if container is not None:
            return container
    raise UnusableError(f'its axis "{label[:_NAME_CHARACTERS]}" is not in the file. Export that too')


def _entry(instance: Element, by_label: dict[str, Element]) -> CalibrationMap:
    properties = _properties(instance)
    axes = []
    units = [_text(properties, "SW-VALUE-CONT/UNIT-DISPLAY-NAME")]
    for container in properties.findall("SW-AXIS-CONTS/SW-AXIS-CONT"):
        breakpoints, unit = _axis(container, by_label)
        axes.append(breakpoints)
        units.append(unit)
    groups = properties.findall(f"{_VALUES}/VG")
    rows = list(map(_values, groups)) or [_values(properties.find(_VALUES))]
    is_array = not axes and sum(map(len, rows)) > 1
    if is_array or len(axes) > 2:
        raise UnusableError("it is an array or has more than two axes")
    return to_map(axes, rows, units, _text(instance, "LONG-NAME"))
