"""DCM 2, the text format in which INCA and others exchange calibrations."""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import attrs

from kennfeld import Calibration, CalibrationMap, InputError, hookimpl, read_text
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.entries import UnusableError, collect, to_map, to_numbers

_AXES = {"FESTWERT": 0} | {
    prefix + kind: count for prefix in ("", "FEST", "GRUPPEN") for kind, count in (("KENNLINIE", 1), ("KENNFELD", 2))
}
_SHARED_AXIS = "STUETZSTELLENVERTEILUNG"
_BLOCKS = {*_AXES, _SHARED_AXIS, "FESTWERTEBLOCK", "TEXTSTRING"}
_HEADERS = {"FUNKTIONEN", "VARIANTENKODIERUNG"}
_AXIS_NAME = re.compile(r"\*\s*SST([XY])\s+(\S+)", re.IGNORECASE)


@attrs.define
class _Block:
    """The lines from a keyword to its END."""

    kind: str
    line: int
    label: str
    sizes: list[str]
    texts: dict[str, str] = attrs.Factory(dict)
    words: dict[str, list[str]] = attrs.Factory(lambda: defaultdict(list))
    rows: list[list[str]] = attrs.Factory(list)

    def add(self, keyword: str, rest: str) -> None:
        if keyword in ("ST/X", "ST/Y"):
            self.words[keyword] += rest.split()
        if keyword == "ST/Y" or (keyword == "WERT" and not self.rows):
            self.rows.append([])
        if keyword == "WERT":
            self.rows[-1] += rest.split()
        else:
            self.texts[keyword] = rest.removeprefix('"').removesuffix('"')


@attrs.frozen(kw_only=True, eq=False)
class DcmReader:
    """Read the constants, curves and maps of a DCM file, also those with fixed or shared axes.

    Attributes:
        encoding: The code page of a file that is not Unicode. Windows-1252 by default.
    """

    encoding: str | None = None

    @hookimpl
    def read_calibration(self, path: Path) -> Calibration:
        text = read_text(path, encoding=self.encoding, max_bytes=limits.CALIBRATION_BYTES)
        limits.check_limit(path, "lines", text.count("\n"), limits.ROWS)
        blocks, remarks = _blocks(text, path)
        shared = {block.label: block for block in blocks if block.kind == _SHARED_AXIS}
        entries = [block for block in blocks if block.kind in _BLOCKS - {_SHARED_AXIS}]
        return collect(((block.label, partial(_entry, block, shared)) for block in entries), remarks)


def _blocks(text: str, path: Path) -> tuple[list[_Block], list[str]]:
    """The blocks, and the comments above the first."""
    blocks, remarks, block, is_dcm = list[_Block](), [], None, False
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line[0] in "*!.":
            if block and (axis := _AXIS_NAME.match(line)):
                block.texts[f"SST{axis[1].upper()}"] = axis[2]
            elif not blocks and line[1:].strip():
                remarks.append(line[1:].strip())
            continue
        first, rest = [*line.split(maxsplit=1), ""][:2]
        keyword = first.upper()
        if keyword in _BLOCKS or keyword in _HEADERS:
            if block:
                break
            label, *sizes = rest.split() or [""]
            blocks.append(block := _Block(keyword, number, label, sizes))
        elif block and keyword == "END":
            block = None
        elif block:
            block.add(keyword, rest)
        elif keyword in ("WERT", "ST/X", "ST/Y"):
            raise InputError(f"{path}, line {number}: {keyword} stands outside any block. Correct the lines above it.")
        is_dcm = is_dcm or keyword == "KONSERVIERUNG_FORMAT"
    if block:
        raise InputError(
            f"{path}, line {block.line}: {block.kind} {block.label[:80]} has no END. Is the file cut short?"
        )
    if not blocks and not is_dcm:
        raise InputError(f"{path}: this is no DCM file, as it has no KONSERVIERUNG_FORMAT and no KENNFELD.")
    return blocks, remarks


def _entry(block: _Block, shared: dict[str, _Block]) -> CalibrationMap:
    try:
        if block.kind not in _AXES or block.texts.keys() & {"TEXT", "ST_TX/X", "ST_TX/Y"}:
            raise UnusableError("it holds text or an array, not numbers over breakpoints")
        axes, units = [], [block.texts.get("EINHEIT_W", "")]
        for name in "XY"[: _AXES[block.kind]]:
            other = shared.get(block.texts.get(f"SST{name}", ""), _Block("", 0, "", []))
            axes.append(block.words[f"ST/{name}"] or other.words["ST/X"])
            units.append(block.texts.get(f"EINHEIT_{name}") or other.texts.get("EINHEIT_X", ""))
        if to_numbers(block.sizes[: len(axes)]) != [len(axis) for axis in axes]:
            found = " x ".join(str(len(axis)) for axis in axes)
            raise UnusableError(f"it declares {' x '.join(block.sizes[:2]) or 'no'} breakpoints, but has {found}")
        return to_map(axes, block.rows, units, block.texts.get("LANGNAME", ""))
    except UnusableError as error:
        raise UnusableError(f"{error} (line {block.line})") from error
