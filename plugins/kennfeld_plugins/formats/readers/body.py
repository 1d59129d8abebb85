"""The rows below a header: which are measurements, and why the others are left out."""

import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Container, Iterator

from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.cells import Row, count_numbers, filled_width, is_comment
from kennfeld_plugins.formats.readers.numbers import is_number

REPEATED_HEADER = "the header again"
_BLANK = "blank"
_HIDDEN = 'hidden or filtered out in the workbook; to read such rows, set the option hidden_rows to "read"'
_CHUNK_CELLS = 50_000
_SUMMARY = re.compile(
    r"""(
        (grand[ ]|sub)?totals? | sum(me)? | gesamt | count
        | mean | average | avg | median | mittel\w* | std\w*
        | (min|max)(imum|imal)?\.?([ _]?(value|wert|limit))?
        | (lower|upper|low|high|lo|hi)[ _]?(limit|bound) | limit[ _]?(low|high|min|max) | [lu]sl
        | (unter|ober)e?[ ]?grenze | tolerance | toleranz | resolution | fa[ck]tor | offset | gain
    )[.:]?""",
    re.IGNORECASE | re.VERBOSE,
)


class Body:
    """Collects the chosen columns' cells as a few long strings, which take a fraction of the memory of many.

    Args:
        source: The file, for messages.
        headings: Of all columns.
        chosen: The positions of those that are read.
        delimited: A stray or missing delimiter may have shifted the cells of a row.
        hidden: Lines to leave out because the user does not see them.

    Attributes:
        chunks: For each chosen position, its cells, one a line.
        lines: The line of each row that was kept.
        left_out: The lines of the others, by reason.
    """

    def __init__(
        self, source: str, headings: list[str], chosen: list[int], *, delimited: bool, hidden: Container[int]
    ) -> None:
        self._source = source
        self._width = len(headings)
        self._headings = headings[: filled_width(headings)]
        self._delimited = delimited
        self._hidden = hidden
        self.chunks: dict[int, list[str]] = {position: [] for position in chosen}
        self.lines = _line_numbers()
        self.left_out: dict[str, array[int]] = defaultdict(_line_numbers)

    def read(self, rows: Iterator[Row]) -> None:
        """Take in all the rows below the header."""
        measurements = self._measurements(rows)
        batch_size = _CHUNK_CELLS // self._width + 1
        while batch := list(itertools.islice(measurements, batch_size)):
            limits.check_size(self._source, len(self.lines), self._width)
            for position, chunks in self.chunks.items():
                chunks.append(_one_a_line([cells[position] for cells in batch]))

    def _measurements(self, rows: Iterator[Row]) -> Iterator[list[str]]:
        before: list[str] = []
        blank_lines = _line_numbers()  # Those after the last row are not worth a word.
        past_the_end: Row = (0, [])
        with_next_row = itertools.pairwise(itertools.chain(rows, [past_the_end]))
        for (line, cells), (_, after) in with_next_row:
            reason = self._reason_to_leave_out(line, cells, before, after)
            if reason == _BLANK:
                blank_lines.append(line)
                limits.check_size(self._source, line, 1)
                continue
            if blank_lines:
                self.left_out[_BLANK] += blank_lines
                del blank_lines[:]
            before = cells
            if reason:
                self.left_out[reason].append(line)
                continue
            self.lines.append(line)
            lacking = self._width - len(cells)
            yield cells + [""] * lacking if lacking > 0 else cells

    def _reason_to_leave_out(self, line: int, cells: list[str], before: list[str], after: list[str]) -> str | None:
        if line in self._hidden and filled_width(cells):
            return _HIDDEN
        has_all_cells = len(cells) == self._width
        if has_all_cells and _is_plain_number(cells[0]):
            return None
        if reason := self._kind_of_text(cells):
            return reason
        if has_all_cells or not self._delimited:
            return None
        neighbours = list(filter(filled_width, (before, after)))
        if len(cells) > self._width:
            return _too_many_cells(cells, self._width, neighbours)
        return _too_few_cells(cells, neighbours)

    def _kind_of_text(self, cells: list[str]) -> str | None:
        width = filled_width(cells)
        if not width:
            return _BLANK
        if is_comment(cells):
            return "comment"
        first_text = next(filter(None, map(str.strip, cells)))
        if _SUMMARY.fullmatch(first_text):
            return "a total, mean or the like"
        texts = [" ".join(cell.split()) for cell in cells[:width]]
        return REPEATED_HEADER if texts == self._headings else None


def _line_numbers() -> "array[int]":
    return array("q")


def _is_plain_number(cell: str) -> bool:
    """A quick test that spares most rows the others: the cell ends in a digit and starts no comment."""
    return cell[-1:].isdigit() and cell[0] not in "#/% "


def _one_a_line(cells: list[str]) -> str:
    text = "\n".join(cells)
    if text.count("\n") < len(cells):
        return text
    return "\n".join(cell.replace("\n", " ") for cell in cells)


def _too_many_cells(cells: list[str], width: int, neighbours: list[list[str]]) -> str | None:
    """A remark or a delimiter at the end of the line is harmless, unless a number has been pushed along."""
    last = width - 1
    usual_last_cells = [row[last] for row in neighbours if width <= len(row) < len(cells)]
    ends_in_text = bool(usual_last_cells) and not any(map(is_number, usual_last_cells))
    if count_numbers(cells[width:]) or (ends_in_text and is_number(cells[last])):
        return "more cells than the header has, perhaps from a comma in a number"
    return None


def _too_few_cells(cells: list[str], neighbours: list[list[str]]) -> str | None:
    """Columns of unequal length give a run of short rows. A single one has lost a cell, and who knows which."""
    missing = len(cells)
    if all("" in row[:missing] for row in neighbours):  # In a sparse log, the empty cells at the end are left off.
        return None
    for row in neighbours:
        if len(row) <= missing or not is_number(row[missing]):
            return None
    return "fewer cells than the rows around"
