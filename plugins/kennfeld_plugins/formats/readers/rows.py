"""From rows of text cells to a table: what text files and workbooks share."""

import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator

import attrs
import numpy as np

from kennfeld import Column, InputError, Ints, Table
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.header import (
    Header,
    Row,
    Wanted,
    count_numbers,
    filled_width,
    find_header,
    is_comment,
)
from kennfeld_plugins.formats.readers.numbers import decimal_marks, is_number, read_column

_CHUNK_CELLS = 50_000
_REPEATED = "the header again"
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum(me)?|mean|average|avg|median|(min|max)(imum)?|std\w*|count|gesamt|mittel\w*)[.:]?",
    re.IGNORECASE,
)


def take_head(rows: Iterator[Row], source: str) -> list[Row]:
    """The first rows, as far as is needed to find the header: until numbers have gone on for a while."""
    head, run, count = [], 0, 0
    for line, cells in itertools.islice(rows, limits.HEADER_ROWS + 20):
        limits.check_size(source, 1, len(cells))
        head.append((line, cells))
        run, count = run + 1 if count_numbers(cells) > 1 else 0, count + len(cells)
        if run == 40 or count > 10 * limits.COLUMNS:
            break
    return head


def build_table(source: str, rows: Iterator[Row], wanted: Wanted, decimal: str | None, *, delimited: bool) -> Table:
    """Find the header and read the wanted columns below it.

    Args:
        source: The file, for messages.
        rows: All rows, from the first.
        wanted: As in the hook ``read_table``.
        decimal: The decimal mark, if the cells do not give it away.
        delimited: A stray or missing delimiter may have shifted the cells of a row.
    """
    head = take_head(rows, source)
    header = find_header(head, wanted)
    if not header.columns:
        raise InputError(f"{source}: it is empty, or has no table in its first {limits.HEADER_ROWS} lines.")
    chosen = [i for i, column in enumerate(header.columns) if wanted is None or wanted(column) or column.is_time]
    body = _Body(source, header, chosen, delimited)
    body.read(itertools.chain(head[header.body :], rows))
    marks = [decimal_marks(chunks) for chunks in body.chunks]
    all_marks = set().union(*marks)
    lines, columns = np.array(body.lines, np.intp), []
    for i, chunks, own in zip(chosen, body.chunks, marks, strict=True):
        found = own or all_marks
        columns.append(read_column(header.columns[i], chunks, min(found) if len(found) == 1 else decimal, lines))
        chunks.clear()
    _refuse_other_header(source, header, columns, lines, set(body.left_out.get(_REPEATED, ())))
    return Table(
        source=source,
        columns=columns,
        lines=lines,
        unread=[header.columns[i].heading for i in sorted({*range(len(header.columns))} - {*chosen})],
        left_out={reason: np.array(dropped, np.intp) for reason, dropped in body.left_out.items()},
    )


@attrs.define
class _Body:
    """Collects the chosen columns' cells as a few long strings, which take a fraction of the memory of many."""

    source: str
    header: Header
    chosen: list[int]
    delimited: bool
    lines: array = attrs.Factory(lambda: array("q"))
    left_out: dict[str, array] = attrs.Factory(lambda: defaultdict(lambda: array("q")))
    chunks: list[list[str]] = attrs.Factory(lambda self: [[] for _ in self.chosen], takes_self=True)

    def read(self, rows: Iterator[Row]) -> None:
        width = len(self.header.columns)
        kept = self._data_rows(rows, width)
        while batch := list(itertools.islice(kept, _CHUNK_CELLS // width + 1)):
            limits.check_size(self.source, len(self.lines), width)
            for chunks, i in zip(self.chunks, self.chosen, strict=True):
                cells = [row[i] for row in batch]
                text = "\n".join(cells)
                has_breaks = text.count("\n") >= len(cells)
                chunks.append("\n".join(cell.replace("\n", " ") for cell in cells) if has_breaks else text)

    def _data_rows(self, rows: Iterator[Row], width: int) -> Iterator[list[str]]:
        names = [column.heading for column in self.header.columns]
        before: list[str] = []
        blank = array("q")  # Those after the last row are not worth a word.
        for (line, cells), (_, after) in itertools.pairwise(itertools.chain(rows, [(0, [])])):
            plain = len(cells) == width and cells[0][-1:].isdigit() and cells[0][0] not in "#/% "
            reason = None if plain else _not_a_measurement(cells, names)
            if self.delimited and not reason and len(cells) != width:
                reason = _shifted(cells, width, [row for row in (before, after) if filled_width(row)])
            if reason == "blank":
                blank.append(line)
                limits.check_size(self.source, line, 1)
                continue
            if blank:
                self.left_out["blank"] += blank
                del blank[:]
            if reason:
                self.left_out[reason].append(line)
            else:
                self.lines.append(line)
                yield cells if len(cells) >= width else cells + [""] * (width - len(cells))
            before = cells


def _not_a_measurement(cells: list[str], names: list[str]) -> str | None:
    width = filled_width(cells)
    if not width:
        return "blank"
    if is_comment(cells):
        return "comment"
    if _SUMMARY.fullmatch(next(cell for cell in cells if cell.strip()).strip()):
        return "a total, mean or the like"
    if [" ".join(cell.split()) for cell in cells[:width]] == names[: filled_width(names)]:
        return _REPEATED
    return None


def _shifted(cells: list[str], width: int, neighbours: list[list[str]]) -> str | None:
    """Why the cells of a row with more or fewer than the header's may not stand under their headings."""
    if len(cells) > width:
        # A remark or a delimiter at the end of the line is harmless, unless a number has been pushed along.
        pushed = [
            is_number(cells[width - 1]) and not is_number(row[width - 1])
            for row in neighbours
            if width <= len(row) < len(cells)
        ]
        if count_numbers(cells[width:]) or (pushed and all(pushed)):
            return "more cells than the header has, perhaps from a comma in a number"
    # Columns of unequal length give a run of short rows. A single one has lost a cell, and who knows which.
    elif neighbours and all(len(row) > len(cells) and is_number(row[len(cells)]) for row in neighbours):
        return "fewer cells than the rows around"
    return None


def _refuse_other_header(source: str, header: Header, columns: list[Column], lines: Ints, repeats: set[int]) -> None:
    """A second table below the first, with its columns in another order or unit, would be read as more rows."""
    names = {column.name for column in header.columns}
    for column in columns:
        for row, word in column.words.items():
            moved = Column(heading=word).name in names and Column(heading=word).heading != column.heading[:60]
            other_unit = lines[row] - 1 in repeats and column.unit and word.strip("[]()") != column.unit
            if moved or other_unit:
                raise InputError(
                    f'{source}, line {lines[row]}: a second header has "{word}" where the first has '
                    f'"{column.heading if moved else column.unit}". Put each table in a file of its own.'
                )
