"""DCM 2, the text format in which INCA and others exchange calibrations."""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import attrs

from kennfeld import Calibration, CalibrationMap, InputError, hookimpl, read_text
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.entries import UnusableError, collect, to_map, to_numbers

_AXIS_COUNTS = {
    "FESTWERT": 0,
    "KENNLINIE": 1,
    "FESTKENNLINIE": 1,
    "GRUPPENKENNLINIE": 1,
    "KENNFELD": 2,
    "FESTKENNFELD": 2,
    "GRUPPENKENNFELD": 2,
}
_SHARED_AXIS = "STUETZSTELLENVERTEILUNG"
_ENTRIES = {*_AXIS_COUNTS, "FESTWERTEBLOCK", "TEXTSTRING"}
_BLOCK_STARTS = {*_ENTRIES, _SHARED_AXIS, "FUNKTIONEN", "VARIANTENKODIERUNG"}
_TEXT_KEYWORDS = {"TEXT", "ST_TX/X", "ST_TX/Y"}
_COMMENT_MARKS = ("*", "!", ".")
_LABEL_CHARACTERS = 80
_AXIS_NAME = re.compile(r"\*\s*SST([XY])\s+(\S+)", re.IGNORECASE)


@attrs.define
class _Block:
    """The lines from a keyword to its END.

    Attributes:
        texts: Keyword to the rest of its line, such as a unit.
        words: ``ST/X`` and ``ST/Y`` to their breakpoints.
        rows: The values, a row for each y.
    """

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
        parser = _DcmParser(path)
        parser.parse(text)
        shared_axes = {block.label: block for block in parser.blocks if block.kind == _SHARED_AXIS}
        entries = []
        for block in parser.blocks:
            if block.kind in _ENTRIES:
                entries.append((block.label, partial(_entry, block, shared_axes)))
        return collect(entries, parser.remarks)


@attrs.define
class _DcmParser:
    """Splits a file into its blocks, and the comments above the first."""

    path: Path
    blocks: list[_Block] = attrs.Factory(list)
    remarks: list[str] = attrs.Factory(list)
    open_block: _Block | None = None
    states_format: bool = False

    def parse(self, text: str) -> None:
        lines = map(str.strip, text.split("\n"))
        for number, line in enumerate(lines, start=1):
            if line.startswith(_COMMENT_MARKS):
                self._comment(line)
            elif line:
                self._statement(number, line)
        self._require_end()
        if not self.blocks and not self.states_format:
            raise InputError(f"{self.path}: this is no DCM file, as it has no KONSERVIERUNG_FORMAT and no KENNFELD.")

    def _comment(self, line: str) -> None:
        """A block names its shared axes in comments."""
        remark = line[1:].strip()
        if self.open_block and (found := _AXIS_NAME.match(line)):
            letter, label = found.groups()
            self.open_block.texts[f"SST{letter.upper()}"] = label
        elif remark and not self.blocks:
            self.remarks.append(remark)

    def _statement(self, number: int, line: str) -> None:
        first_word = line.split(maxsplit=1)[0]
        rest = line.removeprefix(first_word).lstrip()
        keyword = first_word.upper()
        if keyword == "KONSERVIERUNG_FORMAT":
            self.states_format = True
        elif keyword in _BLOCK_STARTS:
            self._require_end()
            label, *sizes = rest.split() or [""]
            self.open_block = _Block(keyword, number, label, sizes)
            self.blocks.append(self.open_block)
        elif keyword == "END":
            self.open_block = None
        elif self.open_block:
            self.open_block.add(keyword, rest)
        elif keyword in ("WERT", "ST/X", "ST/Y"):
            raise InputError(
                f"{self.path}, line {number}: {keyword} stands outside any block. Correct the lines above it."
            )

    def _require_end(self) -> None:
        if block := self.open_block:
            name = f"{block.kind} {block.label[:_LABEL_CHARACTERS]}"
            raise InputError(f"{self.path}, line {block.line}: {name} has no END. Is the file cut short?")


def _entry(block: _Block, shared_axes: dict[str, _Block]) -> CalibrationMap:
    try:
        if block.kind not in _AXIS_COUNTS or _TEXT_KEYWORDS & block.texts.keys():
            raise UnusableError("it holds text or an array, not numbers over breakpoints")
        axes = []
        units = [block.texts.get("EINHEIT_W", "")]
        for letter in "XY"[: _AXIS_COUNTS[block.kind]]:
            breakpoints, unit = _axis(block, letter, shared_axes)
            axes.append(breakpoints)
            units.append(unit)
        _check_sizes(block, axes)
        return to_map(axes, block.rows, units, block.texts.get("LANGNAME", ""))
    except UnusableError as error:
        raise UnusableError(f"{error} (line {block.line})") from error


def _axis(block: _Block, letter: str, shared_axes: dict[str, _Block]) -> tuple[list[str], str]:
    """The breakpoints and the unit of X or Y: the block's own, or else those of the shared axis that it names."""
    breakpoints = block.words[f"ST/{letter}"]
    unit = block.texts.get(f"EINHEIT_{letter}", "")
    shared = shared_axes.get(block.texts.get(f"SST{letter}", ""))
    if shared is None:
        return breakpoints, unit
    return breakpoints or shared.words["ST/X"], unit or shared.texts.get("EINHEIT_X", "")


def _check_sizes(block: _Block, axes: list[list[str]]) -> None:
    declared = block.sizes[: len(axes)]
    sizes = list(map(len, axes))
    if to_numbers(declared) != sizes:
        found = " x ".join(map(str, sizes))
        raise UnusableError(f"it declares {' x '.join(declared) or 'no'} breakpoints, but has {found}")
