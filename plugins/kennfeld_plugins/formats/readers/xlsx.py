"""Excel workbooks."""

import contextlib
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from kennfeld import InputError, Table, hookimpl
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.damage import reporting_damage
from kennfeld_plugins.formats.readers.header import Row, Wanted, find_header
from kennfeld_plugins.formats.readers.rows import build_table, take_head


@attrs.frozen(kw_only=True, eq=False)
class XlsxReader:
    """Read a table from an Excel workbook. A formula counts with the result that was saved with it.

    Attributes:
        sheet: Its name, or its number counted from 1. By default the one that has the wanted columns.
        decimal: The decimal mark of numbers stored as text, if they are all like ``1,234``.
    """

    sheet: str | int | None = None
    decimal: Literal[".", ","] | None = None

    @hookimpl
    def read_table(self, path: Path, wanted: Wanted) -> Table:
        import openpyxl

        # An open file, as openpyxl refuses a path with another suffix. It warns of styles, which do not matter here.
        with reporting_damage(path, "an Excel workbook"), path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _check_archive(path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with contextlib.closing(book):
                sheets = {sheet.title: sheet for sheet in book.worksheets}
                titles = [self._named(sheets, path)] if self.sheet is not None else _likeliest(sheets, path, wanted)
                tables = {title: self._table(sheets[title], path, wanted) for title in titles}
        return _longest(tables, path)

    def _table(self, sheet: Any, path: Path, wanted: Wanted) -> Table:
        table = build_table(f'{path}, sheet "{sheet.title}"', _rows(sheet, path), wanted, self.decimal, delimited=False)
        unsaved = (
            "it is empty. If it holds formulas, open the workbook in Excel and save it, so that it has their results."
        )
        columns = [
            attrs.evolve(column, fault=unsaved)
            if len(table) and not column.words and np.isnan(column.values).all()
            else column
            for column in table.columns
        ]
        return attrs.evolve(table, columns=columns)

    def _named(self, sheets: dict[str, Any], path: Path) -> str:
        for number, title in enumerate(sheets, start=1):
            if self.sheet == number or str(self.sheet).strip().casefold() == title.strip().casefold():
                return title
        raise InputError(
            f'{path}: it has no sheet "{self.sheet}". Set the option sheet to one of: {", ".join(sheets)}.'
        )


def _check_archive(path: Path) -> None:
    """Refuse a zip bomb by the sizes that it declares, beyond which zipfile does not unpack, and XML entities."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        unpacked = sum(part.file_size for part in parts)
        allowed = min(limits.UNPACKED_BYTES, 10_000_000 + limits.PACKING_RATIO * path.stat().st_size)
        limits.check_limit(path, "bytes when unpacked", unpacked, allowed)
        for part in parts:
            with archive.open(part) as file:
                if part.filename.endswith((".xml", ".rels")) and b"<!DOCTYPE" in file.read(4096).replace(b"\0", b""):
                    raise InputError(
                        f"{path}: {part.filename} declares XML entities, as no workbook does. Save it again."
                    )


def _likeliest(sheets: dict[str, Any], path: Path, wanted: Wanted) -> list[str]:
    """The sheets with most of the wanted columns; hidden ones only if no visible one has as many."""
    scores = {}
    for title, sheet in sheets.items():
        header = find_header(take_head(_rows(sheet, path), str(path)), wanted)
        if header.columns:
            scores[title] = header.hits, sheet.sheet_state == "visible"
    if not scores:
        raise InputError(f"{path}: all its sheets are empty.")
    best = max(scores.values())
    titles = [title for title, score in scores.items() if score == best]
    return titles[:1] if wanted and not best[0] else titles


def _longest(tables: dict[str, Table], path: Path) -> Table:
    """A summary beside the data is passed over with a note. Two sheets of data leave the choice to the user."""
    title, *others = sorted(tables, key=lambda name: -len(tables[name]))
    if others and 5 * len(tables[others[0]]) > len(tables[title]):
        raise InputError(
            f"{path}: the sheets {', '.join(tables)} could each hold the table. "
            "Set the option sheet (data.sheet for measurements) to one of them."
        )
    notes = [f'the sheet "{title}" was read, and not the shorter "{other}".' for other in others]
    return attrs.evolve(tables[title], notes=notes)


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        count += len(row)
        limits.check_limit(path, "cells", count, limits.CELLS)
        yield number, [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if hasattr(value, "total_seconds"):
        value = value.total_seconds()
    elif cell.data_type == "n" and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{value * 100:.14e}%"
    # With an exponent, 1.234 cannot be taken for a thousand and more. Seventeen digits keep every bit.
    return f"{value:.16e}" if isinstance(value, float) else str(value)
