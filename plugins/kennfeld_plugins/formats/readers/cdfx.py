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
_AXIS_KINDS = ("COM_AXIS", "RES_AXIS", "CURVE_AXIS")


@attrs.frozen(kw_only=True, eq=False)
class CdfxReader:
    """Read the constants, curves and maps of a CDFX file, also those with shared axes. It has no options."""

    @hookimpl
    def read_calibration(self, path: Path) -> Calibration:
        root, remarks = _parse(path)
        if root.tag != "MSRSW":
            raise InputError(f"{path}: this is no CDFX file, as it starts with <{root.tag[:40]}> and not <MSRSW>.")
        instances = [pair for tree in root.iter("SW-INSTANCE-TREE") for pair in _instances(tree, "")]
        by_label = dict(instances)
        entries = [(label, one) for label, one in instances if _text(one, "CATEGORY") not in _AXIS_KINDS]
        return collect(((label, partial(_entry, one, by_label)) for label, one in entries), remarks)


def _declared_encoding(path: Path) -> str | None:
    """The code page that the XML declaration names. `read_text` knows Unicode by itself, and editors mislabel it."""
    with contextlib.suppress(OSError, LookupError), path.open("rb") as file:
        if declared := _DECLARED.match(file.read(200)):
            name = codecs.lookup(declared[1].decode()).name
            return None if name.startswith(("utf", "ascii")) else name
    return None


def _parse(path: Path) -> tuple[Element, list[str]]:
    """The document without namespaces, and the comments above it.

    Entities are refused, and no DTD is fetched.
    """
    text = read_text(path, encoding=_declared_encoding(path), max_bytes=limits.CALIBRATION_BYTES)
    limits.check_limit(path, "XML tags", text.count("<"), limits.XML_TAGS)
    depth, root, remarks = 0, Element(""), []
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text.lstrip()), events=("start", "end", "comment")):
            if event != "comment":
                depth += 1 if event == "start" else -1
                limits.check_limit(path, "levels of XML", depth, limits.XML_DEPTH)
                root, element.tag = element, element.tag.rpartition("}")[2]  # The root is the last to end.
            elif not root.tag:
                remarks.append(element.text.strip())
    except DefusedXmlException as error:
        raise InputError(f"{path}: it declares XML entities, which are refused. Export it again without.") from error
    except ParseError as error:
        raise InputError(f"{path}: it is not well-formed XML ({error}). Export it again.") from error
    return root, remarks


def _instances(parent: Element, prefix: str) -> list[tuple[str, Element]]:
    """The entries by label. Those inside a structure are ``structure.member``."""
    found = []
    for one in parent.findall("SW-INSTANCE"):
        name, index = _text(one, "SHORT-NAME"), _text(one, "SW-ARRAY-INDEX")
        label = f"{prefix}[{index}]" if index and not name else ".".join(filter(None, [prefix, name]))
        found += _instances(one, label) or [(label, one)]
    return found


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
    if _text(container, "CATEGORY") in ("RES_AXIS", "CURVE_AXIS"):
        raise UnusableError("its axis is rescaled by a curve, so it has no breakpoints of its own")
    unit = _text(container, "UNIT-DISPLAY-NAME")
    if container.find("SW-VALUES-PHYS") is None:
        label = _text(container, "SW-INSTANCE-REF")
        shared = _properties(by_label[label]).find("SW-VALUE-CONT") if label in by_label else None
        if shared is None:
            raise UnusableError(f'its axis "{label[:80]}" is not in the file. Export that too')
        container = shared
    return _values(container.find("SW-VALUES-PHYS")), unit or _text(container, "UNIT-DISPLAY-NAME")


def _entry(instance: Element, by_label: dict[str, Element]) -> CalibrationMap:
    properties = _properties(instance)
    axes = [_axis(container, by_label) for container in properties.findall("SW-AXIS-CONTS/SW-AXIS-CONT")]
    values = properties.find("SW-VALUE-CONT/SW-VALUES-PHYS")
    rows = [_values(row) for row in properties.findall("SW-VALUE-CONT/SW-VALUES-PHYS/VG")] or [_values(values)]
    if len(axes) > 2 or (not axes and sum(map(len, rows)) > 1):
        raise UnusableError("it is an array or has more than two axes")
    units = [_text(properties, "SW-VALUE-CONT/UNIT-DISPLAY-NAME"), *(unit for _, unit in axes)]
    return to_map([points for points, _ in axes], rows, units, _text(instance, "LONG-NAME"))
