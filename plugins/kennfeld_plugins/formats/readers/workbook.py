"""Opening an Excel workbook, and reading a sheet as its author sees it."""

import contextlib
import re
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.parsers import expat

from kennfeld import InputError
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.cells import Row
from kennfeld_plugins.formats.readers.numbers import is_number

_STRICT_NAMESPACES = {
    # What "Strict Open XML" calls them, and the usual names, which alone openpyxl knows
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_XML_PARTS = (".xml", ".rels")
_PROLOGUE_BYTES = 4096
_ALWAYS_ALLOWED_BYTES = 10_000_000
_LITERALS = re.compile(r'"[^"]*"|\\.')
"""The parts of a number format that are shown as they are: a per cent sign there does not multiply."""


@contextlib.contextmanager
def open_workbook(path: Path) -> Iterator[Any]:
    """An openpyxl workbook that is read row by row. A formula counts with the result that was saved with it."""
    import openpyxl

    with contextlib.ExitStack() as stack:
        # An open file, as openpyxl refuses a path with another suffix.
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        with zipfile.ZipFile(path) as archive:
            _check_size(archive, path)
            prologues = _prologues(archive)
            _refuse_entities(prologues, path)
            if any(map(_is_strict, prologues.values())):
                file = stack.enter_context(tempfile.TemporaryFile())
                _copy_with_usual_namespaces(archive, file)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        stack.callback(book.close)
        yield book


class MergedCell(NamedTuple):
    """How far a merged cell reaches. Columns and rows are counted from 1."""

    first_column: int
    last_column: int
    last_row: int


class SheetLayout:
    """What openpyxl leaves out when it reads row by row.

    Attributes:
        hidden_rows: The numbers of the rows that are hidden, folded away or filtered out.
        merged: For each row's number, the merged cells that start in it.
    """

    def __init__(self, sheet: Any) -> None:
        self.hidden_rows: set[int] = set()
        self.merged: dict[int, list[MergedCell]] = defaultdict(list)
        self._row = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._note_element
        with sheet._get_source() as xml:
            parser.ParseFile(xml)

    def _note_element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("c", "v"):  # Nearly all are cells and their values.
            return
        name = tag.rpartition(":")[2]
        if name == "row":
            self._row = int(float(attributes.get("r", self._row + 1)))
            if attributes.get("hidden") in ("1", "true"):
                self.hidden_rows.add(self._row)
        elif name == "mergeCell":
            self._note_merged(attributes["ref"])

    def _note_merged(self, cells: str) -> None:
        from openpyxl.utils import range_boundaries

        first_column, first_row, last_column, last_row = range_boundaries(cells)
        if first_column and first_row and last_column and last_row:
            self.merged[first_row].append(MergedCell(first_column, last_column, last_row))


def sheet_rows(sheet: Any, path: Path) -> Iterator[Row]:
    """Each row's number and its cells as text."""
    sheet.reset_dimensions()  # Some writers state them wrongly.
    cell_count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        cell_count += len(row)
        limits.check_limit(path, "cells", cell_count, limits.CELLS)
        yield number, list(map(_text, row))


def unmerged(rows: Iterator[Row], layout: SheetLayout) -> Iterator[Row]:
    """The rows with a merged cell's content in all its rows. Text, such as a unit, also fills all its columns."""
    open_cells: dict[int, tuple[str, int]] = {}  # Column, counted from 0, to its text and the last row of that.
    for number, cells in rows:
        for first_column, last_column, last_row in layout.merged.get(number, ()):
            text = cells[first_column - 1] if first_column <= len(cells) else ""
            end = first_column if not text or is_number(text) else last_column
            open_cells |= dict.fromkeys(range(first_column - 1, end), (text, last_row))
        for column, (text, last_row) in list(open_cells.items()):
            cells += [""] * (column + 1 - len(cells))
            cells[column] = text
            if last_row == number:
                del open_cells[column]
        yield number, cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if hasattr(value, "total_seconds"):
        value = value.total_seconds()
    elif cell.data_type == "n" and _shows_per_cent(cell.number_format or ""):
        return f"{value * 100:.14e}%"
    # With an exponent, 1.234 cannot be taken for a thousand and more. Seventeen digits keep every bit.
    return f"{value:.16e}" if isinstance(value, float) else str(value)


def _shows_per_cent(number_format: str) -> bool:
    return "%" in number_format and "%" in _LITERALS.sub("", number_format)


def _check_size(archive: zipfile.ZipFile, path: Path) -> None:
    """Refuse a zip bomb by the sizes that it declares, beyond which zipfile does not unpack."""
    unpacked = sum(part.file_size for part in archive.infolist())
    plausible = _ALWAYS_ALLOWED_BYTES + limits.PACKING_RATIO * path.stat().st_size
    limits.check_limit(path, "bytes when unpacked", unpacked, min(plausible, limits.UNPACKED_BYTES))


def _prologues(archive: zipfile.ZipFile) -> dict[str, bytes]:
    """The start of each XML part, without the zero bytes of UTF-16."""
    prologues = {}
    for name in archive.namelist():
        if name.endswith(_XML_PARTS):
            with archive.open(name) as part:
                prologues[name] = part.read(_PROLOGUE_BYTES).replace(b"\0", b"")
    return prologues


def _refuse_entities(prologues: dict[str, bytes], path: Path) -> None:
    for name, prologue in prologues.items():
        if b"<!DOCTYPE" in prologue:
            raise InputError(f"{path}: {name} declares XML entities, as no workbook does. Save it again.")


def _is_strict(prologue: bytes) -> bool:
    return any(namespace in prologue for namespace in _STRICT_NAMESPACES)


def _copy_with_usual_namespaces(archive: zipfile.ZipFile, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file, "w") as copy:
        for name in archive.namelist():
            content = archive.read(name)
            if name.endswith(_XML_PARTS):
                for strict, usual in _STRICT_NAMESPACES.items():
                    content = content.replace(strict, usual)
            copy.writestr(name, content)
