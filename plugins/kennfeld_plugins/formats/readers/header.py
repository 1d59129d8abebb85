"""Finding the names, the units and the start of the data among the first rows of a sheet or a text file."""

import re
import statistics
from collections.abc import Callable, Sequence

import attrs

from kennfeld import Column, is_unit
from kennfeld_plugins.formats.readers.numbers import is_no_value, is_number

Row = tuple[int, list[str]]
"""A line's number and its cells."""
Wanted = Callable[[Column], bool] | None

_TYPE = re.compile(r"[fsui]\d{1,2}|(float|u?int)\d*|double|single|real|string|bool(ean)?", re.IGNORECASE)
_MAY_BE_UNIT = re.compile(r"(?=.*[A-Za-z%°])[^,;|\t]{1,12}")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]{2,8}[!?]?$|#|\d+$)|//|%\s)")


@attrs.frozen(kw_only=True)
class Header:
    """What the top of a table says.

    Attributes:
        columns: Headings and units, without values.
        body: The index of the first row after the names and units.
        hits: How many wanted columns it has.
        named: False if there are only numbers, and the columns are called ``column 1`` and so on.
    """

    columns: list[Column]
    body: int
    hits: int
    named: bool = True


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment. ``#N/A`` starts none."""
    return bool(cells and _COMMENT.match(cells[0]))


def some(cells: list[str]) -> list[str]:
    """Enough cells to tell what kind of row it is, however wide."""
    return cells[:: len(cells) // 60 + 1]


def count_numbers(cells: list[str]) -> int:
    """How many of `some` cells are numbers."""
    return sum(map(is_number, some(cells)))


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def find_header(head: list[Row], wanted: Wanted) -> Header:
    """The row with most of the wanted names, or else the last row of names above the numbers."""
    rows = [_uncommented(cells) for _, cells in head]
    numbers = [0 if is_comment(cells) else count_numbers(cells) for _, cells in head]
    start = _first_data_row(numbers)
    hits = [_hits(cells, wanted) if i < start or numbers[i] < numbers[start] else 0 for i, cells in enumerate(rows)]
    if any(hits):
        # A list of channels above the table has the names too; a header repeated below must not win.
        best = [i for i, count in enumerate(hits) if count == max(hits)]
        names = max((i for i in best if i < start), default=best[0])
    elif (names := _names_above(rows, start)) < 0:
        width = max(map(filled_width, rows[start:]), default=0)
        return Header(
            columns=[Column(heading=f"column {i + 1}") for i in range(width)], body=start, hits=0, named=False
        )
    data = next((i for i in range(names + 1, len(rows)) if _is_data(rows[i], numbers[i])), len(rows))
    units = _units_row(rows, range(names + 1, data))
    columns = _columns(
        rows[names], rows[units] if units else [], [rows[i] for i in range(data, len(rows)) if numbers[i]]
    )
    return Header(columns=columns, body=(units or names) + 1, hits=hits[names])


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy and others write the header as a comment."""
    return [cells[0].lstrip().lstrip("#/% "), *cells[1:]] if is_comment(cells) else cells


def _hits(cells: list[str], wanted: Wanted) -> int:
    names = {cell for cell in cells if cell.strip() and not is_number(cell)} if wanted else ()
    return sum(wanted(Column(heading=name)) for name in names) if wanted else 0


def _first_data_row(numbers: list[int]) -> int:
    """Where rows with about the usual count of numbers begin. A title block has a number here and there."""
    counts = [count for count in numbers if count]
    if not counts:
        return len(numbers)
    usual = statistics.median_high(counts[-20:])
    return next(i for i, count in enumerate(numbers) if count > usual / 2)


def _is_data(cells: list[str], numbers: int) -> bool:
    """A row of units may hold a 1, for a ratio, and a 0, as its index."""
    filled = [cell.strip() for cell in some(cells) if cell.strip() not in ("", "-")]
    if not numbers or any(is_number(cell) and cell not in ("1", "1" if i else "0") for i, cell in enumerate(filled)):
        return bool(numbers)
    return _unit_score(filled) <= numbers


def _names_above(rows: list[list[str]], start: int) -> int:
    """The nearest row above the data that is about as wide and holds neither units nor types; -1 if none."""
    width = sum(bool(cell.strip()) for cell in rows[start]) if start < len(rows) else 1
    wide = [i for i in range(start) if sum(bool(cell.strip()) for cell in rows[i]) > width / 2 and not _types(rows[i])]
    if len(wide) > 1 and _unit_score(rows[wide[-1]]) > sum(bool(cell.strip()) for cell in rows[wide[-1]]) / 2:
        wide.pop()
    return (wide[-1] if start < len(rows) else wide[0]) if wide else -1


def _types(cells: list[str]) -> bool:
    """INCA states each column's data type between its name and its unit."""
    return any(cells) and all(_TYPE.fullmatch(cell.strip()) for cell in cells if cell.strip())


def _units_row(rows: list[list[str]], between: range) -> int | None:
    """The row that looks most like units. Unknown ones count too: they must be refused, not ignored."""
    width = filled_width(rows[between.start - 1])
    candidates = [
        i
        for i in between[:10]
        if not all(map(is_no_value, rows[i])) and not _types(rows[i]) and rows[i] != rows[between.start - 1]
    ]
    best = max(candidates, key=lambda i: _unit_score(rows[i]), default=None)
    if best is None or _unit_score(rows[best]):
        return best
    words = [cell.strip() for cell in rows[best] if cell.strip()]
    return best if len(set(words)) > width / 2 and not any(" " in word for word in words) else None


def _unit_score(cells: list[str]) -> int:
    return sum(_is_unit(cell.strip()) for cell in some(cells) if cell.strip())


def _is_unit(cell: str) -> bool:
    if cell[0] + cell[-1] in ("[]", "()") or cell == "-":
        return not is_number(cell)
    if is_no_value(cell) or is_number(cell) or not _MAY_BE_UNIT.fullmatch(cell):
        return False
    return is_unit(cell) or cell.startswith("°")


def _columns(names: list[str], units: list[str], data: list[list[str]]) -> list[Column]:
    if _has_unnamed_index(names, data):
        names, units = ["", *names], ["", *units]
    columns = []
    for i, name in enumerate(names):
        unit = units[i].strip() if i < len(units) else ""
        unit = unit[1:-1] if unit[:1] + unit[-1:] in ("[]", "()") else unit
        column = Column(heading=name)
        columns.append(column if not unit or (unit == "-" and column.unit) else attrs.evolve(column, unit=unit))
    return columns


def _has_unnamed_index(names: list[str], data: list[list[str]]) -> bool:
    """R writes no heading, not even an empty one, above its row numbers."""
    if len(data) < 2 or any(filled_width(cells) != len(names) + 1 for cells in data):
        return False
    first = [cells[0].strip() for cells in data]
    return any(first == [str(start + i) for i in range(len(first))] for start in (0, 1))
