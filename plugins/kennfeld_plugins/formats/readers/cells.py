"""Rows of text cells, as text files and workbooks give them."""

import re
from collections.abc import Callable, Sequence

from kennfeld import Column
from kennfeld_plugins.formats.readers.numbers import is_number

Row = tuple[int, list[str]]
"""A line's number and its cells."""
Wanted = Callable[[Column], bool] | None
"""Tells from a heading whether a column is needed; None if all are."""

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]{2,8}[!?]?$|#|\d+$)|//|%\s)")
_DATA_TYPE = re.compile(r"[fsui]\d{1,2}|(float|u?int)\d*|double|single|real|string|bool(ean)?", re.IGNORECASE)
_SAMPLED_CELLS = 60


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment. ``#N/A`` starts none."""
    return bool(cells and _COMMENT.match(cells[0]))


def states_data_types(cells: list[str]) -> bool:
    """Whether a row gives each column's data type, as INCA does between the names and the units."""
    texts = filled(cells)
    return bool(texts) and all(map(_DATA_TYPE.fullmatch, texts))


def sample(cells: list[str]) -> list[str]:
    """Enough cells to tell what kind of row it is, however wide."""
    return cells[:: len(cells) // _SAMPLED_CELLS + 1]


def filled(cells: Sequence[str]) -> list[str]:
    """The cells that are not empty, without spaces round them."""
    return list(filter(None, map(str.strip, cells)))


def count_numbers(cells: list[str]) -> int:
    """How many cells of the row's `sample` are numbers."""
    return sum(map(is_number, sample(cells)))


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width
