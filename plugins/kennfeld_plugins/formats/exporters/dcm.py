"""DCM 2.0."""

from collections.abc import Iterator
from pathlib import Path

import attrs

from kennfeld import Calibration, CalibrationMap, Floats, hookimpl
from kennfeld_plugins.formats.exporters.digits import digits

_PER_LINE = 6


@attrs.frozen(kw_only=True, eq=False)
class DcmExporter:
    """Write the maps as DCM 2.0, laid out as INCA does: one KENNFELD each, UTF-8, Windows line ends."""

    @hookimpl
    def write_maps(self, calibration: Calibration, path: Path) -> None:
        lines = ['* encoding="UTF-8"']
        lines += [f"* {remark}" for remark in calibration.remarks]
        lines += ["", "KONSERVIERUNG_FORMAT 2.0", ""]
        for label, table in calibration.maps.items():
            lines += [*_block(label, table), ""]
        path.write_text("\n".join(lines), encoding="utf-8", newline="\r\n")


def _block(label: str, table: CalibrationMap) -> Iterator[str]:
    x, y = table.axes
    yield f"KENNFELD {label} {len(x)} {len(y)}"
    x_unit, y_unit = table.axis_units
    texts = {
        "LANGNAME": table.description,
        "EINHEIT_X": x_unit,
        "EINHEIT_Y": y_unit,
        "EINHEIT_W": table.unit,
    }
    for keyword, text in texts.items():
        quotable = text.replace('"', "'")  # The format has no escape.
        yield f'   {keyword} "{quotable}"'
    yield from _wrapped("ST/X", x)
    for point, row in zip(y, table.values.T, strict=True):
        yield f"   ST/Y   {digits(point)}"
        yield from _wrapped("WERT", row)
    yield "END"


def _wrapped(keyword: str, values: Floats) -> Iterator[str]:
    for start in range(0, len(values), _PER_LINE):
        numbers = map(digits, values[start : start + _PER_LINE])
        yield "   ".join(["", keyword, *numbers])
