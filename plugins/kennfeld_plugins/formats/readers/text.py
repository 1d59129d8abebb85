"""Delimited text: CSV, TSV, and the exports of INCA and PUMA."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import attrs

from kennfeld import InputError, Table, hookimpl, read_text
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.header import Row, Wanted, count_numbers, filled_width, find_header, some
from kennfeld_plugins.formats.readers.numbers import is_no_value, is_number
from kennfeld_plugins.formats.readers.rows import build_table, take_head

_DELIMITERS = "\t;,| "
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
# Between spaces: a quoted cell, or a word together with a unit in brackets after it.
_SPACED_CELL = re.compile(r'"([^"]*)"|([^\s\[(]\S*(?: \[[^\[\]]{0,30}\]| \([^()]{0,30}\))?|\S+)')
_LINE_CHARACTERS = 2_000_000


def _one_character(_reader: object, _field: object, delimiter: str | None) -> None:
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError('it must be one character, such as ";" or "\\t"')


@attrs.frozen(kw_only=True, eq=False)
class TextReader:
    """Read a table from delimited text, finding the delimiter, the header and any row of units by itself.

    Attributes:
        delimiter: The character between cells; a space stands for any run of spaces. Detected by default.
        decimal: The decimal mark, for a file that has only numbers such as ``1,234`` to tell it by.
        encoding: The code page of a file that is not Unicode. Windows-1252 by default.
    """

    delimiter: str | None = attrs.field(default=None, validator=_one_character)
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @hookimpl
    def read_table(self, path: Path, wanted: Wanted) -> Table:
        text = read_text(path, encoding=self.encoding, max_bytes=limits.TEXT_BYTES)
        limits.check_size(path, text.count("\n"), 1)
        declared = _DECLARED.match(text)
        delimiter = self.delimiter or (declared[1] if declared and declared[1] != '"' else _detect(text, path, wanted))
        limits.check_limit(path, "cells", text.count(delimiter) * (delimiter != " "), limits.CELLS)
        rows = itertools.islice(_rows(text, delimiter, path), 1 if declared else 0, None)
        return build_table(str(path), rows, wanted, self.decimal or _usual_decimal(text, delimiter), delimited=True)


def _usual_decimal(text: str, delimiter: str) -> str | None:
    """Whoever separates cells by commas writes decimal points. A quoted "1,234" still leaves doubt."""
    return "." if delimiter == "," and not re.search(r'"[+-]?\d{1,3},\d{3}"', text) else None


def _detect(text: str, path: Path, wanted: Wanted) -> str:
    """The delimiter under which the top of the file looks most like a table of the wanted columns."""
    sample = text[: 2 * _LINE_CHARACTERS]
    candidates = [delimiter for delimiter in _DELIMITERS if delimiter in sample] + ["\t"]
    return max(dict.fromkeys(candidates), key=lambda delimiter: _score(_head(text, delimiter, path), wanted))


def _head(text: str, delimiter: str, path: Path) -> list[Row]:
    try:
        return take_head(_rows(text, delimiter, path), str(path))
    except InputError:  # A stray quotation mark must be reported under the right delimiter, so do not rule it out.
        return take_head(enumerate(line.split(delimiter) for line in _lines(text, path)), str(path))


def _score(head: list[Row], wanted: Wanted) -> tuple[float, ...]:
    """In falling importance: wanted names, any number, a header as wide as the rows, the share of numbers, width."""
    header = find_header(head, wanted)
    body = [cells[: filled_width(cells)] for _, cells in head[header.body :] if filled_width(cells)]
    filled = [cell for cells in body for cell in some(cells) if not is_no_value(cell)]
    numeric = sum(map(is_number, filled)) / max(1, len(filled))
    width = filled_width([column.heading for column in header.columns])
    words_above = any(
        cell.strip() and not is_number(cell) for _, cells in head[: max(1, header.body)] for cell in cells
    )
    fitting = header.named == words_above and any(len(cells) == width for cells in body)
    return header.hits, numeric > 0, fitting, numeric, width


def _lines(text: str, path: Path) -> Iterator[str]:
    """The lines, without a second copy of the whole text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 50_000) + 1 or len(text)
        limits.check_limit(path, "characters in a line", end - start - 50_000, _LINE_CHARACTERS)
        yield from (line + "\n" for line in text[start:end].removesuffix("\n").split("\n"))
        start = end


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(_lines(text, path), start=1):
            cells = [quoted or plain for quoted, plain in _SPACED_CELL.findall(line)]
            yield number, [" ".join(cells[:2]), *cells[2:]] if cells[:1] == ["#"] else cells
        return
    reader, number = csv.reader(_lines(text, path), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            # A remark may have several lines, but then they do not look like rows.
            if reader.line_num > number and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {number}: a quotation mark is not closed, or a cell has more than "
            f"{csv.field_size_limit():,} characters. Correct that line."
        ) from error


def _holds_rows(cell: str, delimiter: str) -> bool:
    return any(count_numbers(line.split(delimiter)) > 1 for line in cell.split("\n")[1:20])
