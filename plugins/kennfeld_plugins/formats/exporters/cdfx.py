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
        system = _child(SubElement(root, "SW-SYSTEMS"), "SW-SYSTEM", {"SHORT-NAME": "engine"})
        names = {"SHORT-NAME": "maps", "CATEGORY": "NO_VCD"}
        tree = _child(SubElement(system, "SW-INSTANCE-SPEC"), "SW-INSTANCE-TREE", names)
        for label, table in calibration.maps.items():
            _add_map(tree, label, table)
        indent(root)
        # The schema has no element for remarks on a whole file. A comment must not hold two hyphens in a row.
        remarks = "".join(f"<!-- {remark.replace('--', '- - ')} -->\n" for remark in calibration.remarks)
        path.write_text(f"{_PROLOGUE}{remarks}{tostring(root, encoding='unicode')}\n", encoding="utf-8", newline="")


def _add_map(tree: Element, label: str, table: CalibrationMap) -> None:
    instance = _child(tree, "SW-INSTANCE", {"SHORT-NAME": label, "LONG-NAME": table.description, "CATEGORY": "MAP"})
    rows = SubElement(_child(instance, "SW-VALUE-CONT", {"UNIT-DISPLAY-NAME": table.unit}), "SW-VALUES-PHYS")
    for point, row in zip(table.axes[1], table.values.T, strict=True):
        _add_values(_child(rows, "VG", {"LABEL": digits(point)}), row)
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
