"""From a table in a file's own names and units to rows of a study's channels."""

from collections.abc import Iterable

import attrs
import numpy as np

from kennfeld.basics.structure import Faults
from kennfeld.basics.units import convert, is_unit
from kennfeld.errors import InputError
from kennfeld.files.conversion import to_channel_unit
from kennfeld.files.matching import match_columns
from kennfeld.records.arrays import Bools, Floats, Ints
from kennfeld.records.files import Column, Table
from kennfeld.records.points import Origin, Points
from kennfeld.study.schema import Study

PREDICTED = "kennfeld_predicted"
"""The column that is 1 in exported rows that come from a model, so that they never return as measured."""
_LINES_SHOWN = 3


@attrs.frozen(kw_only=True, eq=False)
class SourceRows:
    """The usable rows of one file.

    Attributes:
        source: The file, and the sheet if it has any.
        lines: The line or row of the file that each point came from, counted from 1.
        notes: Why rows were left out, and what the reader chose, a sentence each.
    """

    source: str
    points: Points
    lines: Ints
    notes: list[str]


def rows_of(study: Study, table: Table, name: str) -> SourceRows:
    """The rows that have a number for every channel, in the study's units. Each note starts with ``name``.

    Raises:
        InputError: A channel's column is missing or cannot be converted, or no row is complete.
    """
    columns = match_columns(study, table)
    reasons = _dropped_by_reader(table)
    faults = Faults()
    values = {}
    for channel, column in columns.items():
        values[channel] = faults.attempt(_channel_values, study, table, channel, column)
    faults.check()

    complete, incomplete = _complete_rows(table, columns.values())
    reasons += incomplete
    notes = [*table.notes, *reasons]
    if not complete.any():
        problem = "no row has a number for every channel" if reasons else "it has a header but no rows"
        raise InputError(" ".join([f"{table.source}: {problem}.", *map(_as_sentence, notes)]))
    points = Points(values, time_s=_time_s(table), origin=_origin(table))  # type: ignore[arg-type]
    return SourceRows(
        source=table.source,
        points=points if complete.all() else points.take(complete),
        lines=table.lines[complete],
        notes=[f"{name}: {note}" for note in notes],
    )


def _as_sentence(note: str) -> str:
    return note[:1].upper() + note[1:]


def _channel_values(study: Study, table: Table, name: str, column: Column) -> Floats:
    where = f'{table.source}, column "{column.heading}"'
    if len(table) and not np.isfinite(column.values).any():
        example = _first_word(table, column)
        raise InputError(f"{where}: it holds no number.{example} Fill it, or take {name} out of the study.")
    channel = study.channels[name]
    true_units = study.data.get("units", {})
    unit = true_units.get(name, _stated_unit(column, channel.column or name))
    with np.errstate(over="ignore"):
        return to_channel_unit(column.values, unit, channel, where=where, key=f"data.units.{name}")


def _first_word(table: Table, column: Column) -> str:
    if not column.words:
        return ""
    row = min(column.words)
    return f' Line {table.lines[row]} has "{column.words[row]}".'


def _stated_unit(column: Column, sought: str) -> str:
    """In a heading that the study spells out whole, the brackets of "NOx (raw)" are part of the name."""
    named_whole = sought.strip().endswith(")")
    in_heading = column.heading.endswith(f"({column.unit})")
    if named_whole and in_heading and not is_unit(column.unit):
        return ""
    return column.unit


def _dropped_by_reader(table: Table) -> list[str]:
    return [_left_out(lines, reason) for reason, lines in table.left_out.items() if len(lines)]


def _complete_rows(table: Table, columns: Iterable[Column]) -> tuple[Bools, list[str]]:
    """Which rows have a number in every column, and why the others are left out. A row counts once."""
    complete = np.ones(len(table), bool)
    reasons = []
    for column in columns:
        lacking = complete & ~np.isfinite(column.values)
        if lacking.any():
            reason = f'no valid number for "{column.name}"{example_word(column, lacking)}'
            reasons.append(_left_out(table.lines[lacking], reason))
            complete &= ~lacking
    return complete, reasons


def example_word(column: Column, rows: Bools) -> str:
    """The end of a sentence that quotes what one of these rows has in place of a number, if any has text."""
    for row, word in column.words.items():
        if rows[row]:
            return f', such as "{word}"'
    return ""


def _left_out(lines: Ints, reason: str) -> str:
    if len(lines) == 1:
        return f"1 row left out: {reason} (line {lines[0]})."
    shown = ", ".join(map(str, lines[:_LINES_SHOWN]))
    more = ", ..." if len(lines) > _LINES_SHOWN else ""
    return f"{len(lines)} rows left out: {reason} (lines {shown}{more})."


def _origin(table: Table) -> Ints | Origin:
    marks = table.find(PREDICTED)
    if marks is None:
        return Origin.MEASURED
    return np.where(marks.values == 1, Origin.PREDICTED, Origin.MEASURED)


def _time_s(table: Table) -> Floats | float:
    """The first usable time column in seconds; NaN where there is none."""
    for column in table.columns:
        if not column.is_time or column.fault:
            continue
        unit = column.unit.strip("-") or "s"
        seconds = Faults().attempt(convert, column.values, unit, "s", where=table.source)
        if seconds is not None and np.isfinite(seconds).any():
            return np.where(np.isfinite(seconds), seconds, np.nan)
    return np.nan
