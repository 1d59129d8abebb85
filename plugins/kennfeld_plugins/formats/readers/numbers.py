"""Numbers as people and spreadsheets spell them."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Iterable

import attrs
import numpy as np

from kennfeld import Column, Floats

_GROUP = "[ '\u2019\xa0\u202f\u2009]"
_NUMBER = re.compile(
    rf"(?P<digits>[+-]?(?:\d{{1,3}}(?:{_GROUP}\d{{3}})+(?!\d)|\d*)(?:[.,]\d+)*\.?(?<![+-])(?:[eEdD][+-]?\d+)?)"
    r"\s*(?P<unit>[%°]|(?:°|[^\W\d_]|1/)[^\s,;:]{0,15})?",
)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TELLING_CELL = re.compile(rf"^(?!{_AMBIGUOUS.pattern}$|.*\d[eE][+-]?\d)(?=.*[.,]).*$", re.MULTILINE)
_LIKE_A_GROUP = re.compile(r"[.,]\d{3}(?![\deE])")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\uff0d\uff0e\uff0c", "---.,", "\u200b\u200e\u200f")
_CLOCK = re.compile(r"(\d{1,4}):(\d\d):(\d\d(?:[.,]\d+)?)")
_NO_VALUE = re.compile(r"|-+|\*+|\?+|nan|n/?a|n\.a\.?|null|none|#[a-z/0]{2,8}[!?]?", re.IGNORECASE)
_OTHER = {".": ",", ",": "."}
_KEPT_WORDS = 20


def is_no_value(cell: str) -> bool:
    """Whether a cell is empty or one of the usual marks for a missing value."""
    return bool(_NO_VALUE.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark and perhaps a unit."""
    digits, unit = _split(cell)
    return not math.isnan(_value(digits, ".")) and (not unit or unit in "%°" or cell.strip()[-len(unit) - 1].isspace())


def decimal_marks(chunks: Iterable[str]) -> set[str]:
    """The decimal marks that cells give away. ``1,5`` and ``1.234,5`` do; ``1,234`` does not.

    Args:
        chunks: Each is some cells of a column, one a line.
    """
    marks: set[str] = set()
    for chunk in chunks:
        suspects = {mark for mark in ".," if mark in chunk}
        for cell in _TELLING_CELL.finditer(chunk) if suspects - marks else ():
            digits = _split(cell[0])[0]
            if digits and "e" not in digits and not _AMBIGUOUS.fullmatch(digits):
                marks.update(_mark_of(digits))
                if suspects <= marks:
                    break
    return marks


def read_column(column: Column, chunks: list[str], decimal: str | None, lines: np.ndarray) -> Column:
    """Fill a column with its values, each the float nearest to what is written.

    Args:
        column: Its heading and unit.
        chunks: Its cells, one a line.
        decimal: The decimal mark, which settles ``1,234``; None if the file leaves it open.
        lines: The line of each cell.
    """
    reader = _Cells(decimal, is_time=column.is_time)
    values = np.concatenate([np.empty(0), *map(reader.read, chunks)])
    stated, fault = "" if column.unit == "-" and reader.units else column.unit, None
    unit = stated or next(iter(reader.units), "")
    if reader.doubt:
        row, digits = reader.doubt
        whole, fraction = re.split("[.,]", digits)
        fault = (
            f'"{digits}" in line {lines[row]} could be {whole}.{fraction} or {whole}{fraction}. '
            'Set the option decimal (data.decimal for measurements) to "." or ",".'
        )
    elif reader.units.keys() - {unit} or (unit != stated and reader.units[unit] < np.isfinite(values).sum()):
        odd = min(reader.units.keys() - {unit}, default=unit)
        fault = f'some of its cells have the unit "{odd}", unlike the rest. Use one unit, and put it in the heading.'
    return attrs.evolve(column, values=values, unit="s" if reader.clock else unit, words=reader.words, fault=fault)


@attrs.define
class _Cells:
    """Reads a column chunk by chunk, and remembers what was odd."""

    decimal: str | None
    is_time: bool
    row: int = 0
    clock: bool = False
    doubt: tuple[int, str] | None = None
    units: Counter[str] = attrs.Factory(Counter)
    words: dict[int, str] = attrs.Factory(dict)

    def read(self, chunk: str) -> Floats:
        start = self.row
        self.row += chunk.count("\n") + 1
        # Python's float() is many times quicker, and right wherever no mark may be one that groups digits.
        foreign = any(mark in chunk for mark in ".," if mark != self.decimal)
        plain = "_" not in chunk and not (foreign and _LIKE_A_GROUP.search(chunk))
        cells = chunk.split("\n")
        spelt = chunk.replace(",", ".").split("\n") if plain and "," in chunk else cells
        values = []
        for row, text in enumerate(spelt):
            try:
                values.append(float(text) if plain else self._odd_cell(text, start + row))
            except ValueError:
                values.append(self._odd_cell(cells[row], start + row))
        return np.array(values)

    def _odd_cell(self, cell: str, row: int) -> float:
        if not cell:
            return math.nan
        digits, unit = _split(cell)
        if not self.decimal and not self.doubt and _AMBIGUOUS.fullmatch(digits):
            self.doubt = row, digits
        if not math.isnan(value := _value(digits, self.decimal or ".")) and is_number(cell):
            self.units.update([unit] if unit else [])
            return value
        if self.is_time and not math.isnan(value := _clock_s(cell.strip())):
            self.clock = True
            return value
        if len(self.words) < _KEPT_WORDS and not is_no_value(cell):
            self.words[row] = cell.strip()[:60]
        return math.nan


def _split(cell: str) -> tuple[str, str]:
    """A cell's digits and marks, and the unit behind them; empty if it is no number."""
    text = cell.strip().removeprefix("=").strip("\"'").translate(_TYPOGRAPHY)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"  # A spreadsheet's accounting format.
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    found = _NUMBER.fullmatch(text) if len(text) < 400 else None
    return (re.sub(_GROUP, "", found["digits"]).lower().replace("d", "e"), found["unit"] or "") if found else ("", "")


def _mark_of(digits: str) -> str:
    """The decimal mark of a number that is not ambiguous; empty if it has none or is malformed, like a date."""
    position = max(digits.rfind("."), digits.rfind(","))
    if position < 0:
        return ""
    last, whole = digits[position], digits[:position]
    if last in whole:
        return _OTHER[last] if _GROUPED[last].fullmatch(digits) else ""
    return last if _OTHER[last] not in whole or _GROUPED[_OTHER[last]].fullmatch(whole) else ""


def _value(digits: str, decimal: str) -> float:
    mark = decimal if _AMBIGUOUS.fullmatch(digits) else _mark_of(digits)
    try:
        return float(digits.replace(_OTHER[mark], "").replace(",", ".") if mark else digits)
    except ValueError:
        return math.nan


def _clock_s(cell: str) -> float:
    """Seconds from ``12:30:05`` or an ISO date and time. Other dates leave day and month in doubt."""
    if found := _CLOCK.fullmatch(cell):
        return int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))
    try:
        moment = datetime.datetime.fromisoformat(cell)
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
