"""ASAM CDF 2.0."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import attrs

from kennfeld import Calibration, CalibrationMap, Floats, hookimpl
from kennfeld_plugins.formats.exporters.digits import digits

_PROLOGUE = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<!DOCTYPE MSRSW PUBLIC "-//ASAM//DTD CALIBRATION DATA FORMAT:V2.0.0:LAI:IAI:XML:CDF200.XSD//EN" '
    '"cdf_v2.0.0.sl.dtd">\n'
)


@attrs.frozen(kw_only=True, eq=False)
class CdfxExporter:
    """Write the maps as CDF 2.0: one MAP each, with axes of its own."""

    @hookimpl
    def write_maps(self, calibration: Calibration, path: Path) -> None:
        root = _with_texts(Element("MSRSW"), {"SHORT-NAME": "kennfeld", "CATEGORY": "CDF20"})
        systems = SubElement(root, "SW-SYSTEMS")
        system = _child(systems, "SW-SYSTEM", {"SHORT-NAME": "engine"})
        instances = SubElement(system, "SW-INSTANCE-SPEC")
        tree = _child(instances, "SW-INSTANCE-TREE", {"SHORT-NAME": "maps", "CATEGORY": "NO_VCD"})
        for label, table in calibration.maps.items():
            _add_map(tree, label, table)
        indent(root)
        remarks = "".join(map(_comment, calibration.remarks))  # The schema has no element for remarks on a file.
        document = tostring(root, encoding="unicode")
        path.write_text(f"{_PROLOGUE}{remarks}{document}\n", encoding="utf-8", newline="")


def _comment(text: str) -> str:
    """It must not hold two hyphens in a row."""
    return f"<!-- {text.replace('--', '- - ')} -->\n"


def _add_map(tree: Element, label: str, table: CalibrationMap) -> None:
    texts = {"SHORT-NAME": label, "LONG-NAME": table.description, "CATEGORY": "MAP"}
    instance = _child(tree, "SW-INSTANCE", texts)
    container = _child(instance, "SW-VALUE-CONT", {"UNIT-DISPLAY-NAME": table.unit})
    rows = SubElement(container, "SW-VALUES-PHYS")
    _, y = table.axes
    for point, row in zip(y, table.values.T, strict=True):
        group = _child(rows, "VG", {"LABEL": digits(point)})
        _add_values(group, row)
    axes = SubElement(instance, "SW-AXIS-CONTS")
    for points, unit in zip(table.axes, table.axis_units, strict=True):
        axis = _child(axes, "SW-AXIS-CONT", {"CATEGORY": "STD_AXIS", "UNIT-DISPLAY-NAME": unit})
        _add_values(SubElement(axis, "SW-VALUES-PHYS"), points)


def _child(parent: Element, tag: str, texts: dict[str, str]) -> Element:
    return _with_texts(SubElement(parent, tag), texts)


def _with_texts(element: Element, texts: dict[str, str]) -> Element:
    for tag, text in texts.items():
        SubElement(element, tag).text = text
    return element


def _add_values(parent: Element, values: Floats) -> None:
    for value in values:
        SubElement(parent, "V").text = digits(value)
