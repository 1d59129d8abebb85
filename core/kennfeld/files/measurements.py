"""A study's channels, read from measurement files."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from kennfeld.basics.structure import Faults, structure
from kennfeld.basics.units import convert, parse_unit
from kennfeld.errors import InputError, did_you_mean
from kennfeld.files.conversion import to_channel_unit
from kennfeld.files.tables import check_reader_options, read_table
from kennfeld.records.arrays import Bools, Floats, Ints
from kennfeld.records.files import Column, Table
from kennfeld.records.points import Origin, Points
from kennfeld.study.schema import PluginTable, Study

PREDICTED = "kennfeld_predicted"
"""The column that is 1 in exported rows that come from a model, so that they never return as measured."""
_PAUSE_S = 3600.0


def read_measurements(study: Study, paths: Iterable[Path | str]) -> tuple[Points, list[str]]:
    """Every channel of the study from each of the files, in the study's units.

    Rows outside the channels' ranges are kept. Where a file's clock starts before that of the file
    before it has ended, its times are shifted to start an hour later.

    Returns:
        The rows, and a sentence for each reason that rows were left out and each choice that a reader made.

    Raises:
        InputError: With the faults of all files.
    """
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    if not files:
        raise InputError("No measurement file is given. Name at least one.")
    check_data_options(study.data, study.channels)
    faults, parts, notes, seen = Faults(), [], [], set()
    for path in files:
        if path.resolve() in seen:
            notes.append(f"{path.name} is named twice, and was read once.")
        elif read := faults.attempt(_read_file, study, path):
            parts.append(read[0])
            notes += read[1]
        seen.add(path.resolve())
    faults.check()
    return Points.concat(_one_after_another(parts)), notes


def check_data_options(data: PluginTable, channels: Iterable[str]) -> None:
    """Validate a study's ``[data]`` table without reading a file."""
    faults, names = Faults(), list(channels)
    units = faults.attempt(structure, data.get("units", {}), dict[str, str], "data.units", Path()) or {}
    faults += [f"data.units.{key}: no such channel. {did_you_mean(key, names)}" for key in units if key not in names]
    faults.attempt(check_reader_options, _reader_options(data), where="data")
    faults.check()


def _reader_options(data: PluginTable) -> PluginTable:
    return {key: value for key, value in data.items() if key != "units"}


def _read_file(study: Study, path: Path) -> tuple[Points, list[str]]:
    spellings = {
        name: [channel.column] if channel.column else [name, *filter(None, [channel.label])]
        for name, channel in study.channels.items()
    }
    wanted = [PREDICTED, *(spelling for names in spellings.values() for spelling in names)]
    table = read_table(path, _reader_options(study.data), where="data", wanted=wanted)
    columns = _match(study, table, spellings)
    faults = Faults()
    values = {name: faults.attempt(_values, study, table, name, column) for name, column in columns.items()}
    faults.check()
    keep, reasons = _complete_rows(table, columns.values())
    if not keep.any():
        problem = "no row has a number for every channel" if len(table) or reasons else "it has a header but no rows"
        raise InputError(" ".join([f"{table.source}: {problem}.", *reasons]))
    marks = table.find(PREDICTED)
    origin = np.where(marks.values == 1, Origin.PREDICTED, Origin.MEASURED) if marks else Origin.MEASURED
    points = Points(values, time_s=_time_s(table), origin=origin)  # type: ignore[arg-type]
    return points if keep.all() else points.take(keep), [f"{path.name}: {note}" for note in (*table.notes, *reasons)]


def _match(study: Study, table: Table, spellings: Mapping[str, list[str]]) -> dict[str, Column]:
    """Each channel's column."""
    faults, columns, missing = Faults(), {}, []
    for name, names in spellings.items():
        before = len(faults)
        if column := next(filter(None, (faults.attempt(table.find, spelling) for spelling in names)), None):
            columns[name] = column
        elif len(faults) == before:
            missing.append(name)
    for name, column in columns.items():  # The channels "p" and "P" must not both get the column "P".
        fit = column.likeness(name)
        rivals = [other for other, taken in columns.items() if taken is column and column.likeness(other) > fit]
        if rivals and fit and not study.channels[name].column:
            missing.append(name)
    if missing:
        faults += _missing(study, table, missing, [column.heading for column in columns.values()])
    faults.check()
    return columns


def _missing(study: Study, table: Table, names: list[str], taken: list[str]) -> list[str]:
    headings = [heading for heading in (*(column.heading for column in table.columns), *table.unread) if heading]
    free = {Column(heading=heading).name.lower(): heading for heading in headings if heading not in taken}
    faults, foreign = [], not "".join(headings).isascii()
    for name in names:
        sought = study.channels[name].column or name
        near = difflib.get_close_matches(sought.lower(), free, n=1, cutoff=0.5)
        hint = f' Did you mean "{free[near[0]]}"?' if near else ""
        key = f"{'actuators' if name in study.actuators else 'measurands'}.{name}.column"
        faults.append(f'{table.source}: no column "{sought}".{hint} Set {key} to its heading.')
    shown = ", ".join(f'"{heading[:60]}"' for heading in headings[:40]) + (", ..." if len(headings) > 40 else "")
    cure = " If they look garbled, set data.encoding." if foreign else ""
    cure += " If they are split wrongly, set data.delimiter." if len(headings) == 1 else ""
    return [*faults, f"{table.source}: its columns are {shown or 'unnamed'}.{cure}"]


def _values(study: Study, table: Table, name: str, column: Column) -> Floats:
    channel, where = study.channels[name], f'{table.source}, column "{column.heading}"'
    if len(table) and not np.isfinite(column.values).any():
        example = next((f' Line {table.lines[row]} has "{text}".' for row, text in column.words.items()), "")
        raise InputError(f"{where}: it holds no number.{example} Fill it, or take {name} out of the study.")
    # In a heading that the study spells out whole, the brackets of "NOx (raw)" are part of the name.
    named_whole = (channel.column or name).strip().endswith(")")
    is_remark = named_whole and column.heading.endswith(f"({column.unit})") and parse_unit(column.unit) is None
    unit = study.data.get("units", {}).get(name, "" if is_remark else column.unit)
    with np.errstate(over="ignore"):
        return to_channel_unit(column.values, unit, channel, where=where, key=f"data.units.{name}")


def _complete_rows(table: Table, columns: Iterable[Column]) -> tuple[Bools, list[str]]:
    """Which rows have a number in every column, and why the others were left out. A row counts once."""
    reasons = [_sentence(lines, reason) for reason, lines in table.left_out.items() if len(lines)]
    keep = np.ones(len(table), bool)
    for column in columns:
        rows = np.flatnonzero(keep & ~np.isfinite(column.values))
        if rows.size:
            word = next((f', such as "{text}"' for row, text in column.words.items() if row in rows), "")
            reasons.append(_sentence(table.lines[rows], f'no valid number for "{column.name}"{word}'))
            keep[rows] = False
    return keep, reasons


def _sentence(lines: Ints, reason: str) -> str:
    shown = ", ".join(map(str, lines[:3])) + (", ..." if len(lines) > 3 else "")
    count, place = ("1 row", "line") if len(lines) == 1 else (f"{len(lines)} rows", "lines")
    return f"{count} left out: {reason} ({place} {shown})."


def _time_s(table: Table) -> Floats | float:
    for column in table.columns:
        if column.is_time and not column.fault and np.isfinite(column.values).any():
            seconds = Faults().attempt(convert, column.values, column.unit or "s", "s", where=table.source)
            if seconds is not None:
                return np.where(np.isfinite(seconds), seconds, np.nan)
    return np.nan


def _one_after_another(parts: list[Points]) -> list[Points]:
    """Keep the files apart in time, so that nobody takes the end of one for the past of the next."""
    end, shifted = -np.inf, []
    for part in parts:
        if np.isfinite(part.time_s).any():
            if (start := np.nanmin(part.time_s)) <= end:
                part = Points(part.columns, time_s=part.time_s - start + end + _PAUSE_S, origin=part.origin)
            end = np.nanmax(part.time_s)
        shifted.append(part)
    return shifted
