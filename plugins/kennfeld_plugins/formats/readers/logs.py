"""Tables that are logs: their time column, and rows that hold only the channels that were just polled."""

from collections.abc import Sequence

import attrs
import numpy as np

from kennfeld import Bools, Column, Floats, InputError, Ints, Table
from kennfeld_plugins.formats.readers.cells import Wanted
from kennfeld_plugins.formats.readers.clock import in_seconds, looks_like_time, runs_like_a_clock
from kennfeld_plugins.formats.readers.rasters import LoggedSignal, advice_on_gaps, resampled, row_times

_LARGEST_POSITION = 9
"""A column of whole numbers up to this size is a switch, a gear or a count, and is not interpolated."""
_FEW_ROWS = 0.5
"""Channels are polled in turn if the complete rows are fewer than this share of the rarest channel's samples."""
_ADVICE = (
    "most rows hold only some of the channels. If they were polled in turn, set the option raster, which needs a "
    "time column (the option time). If an empty cell repeats the one above, list its column in the option hold."
)


@attrs.frozen(kw_only=True, eq=False)
class LogOptions:
    """The options and steps that the readers of text, workbooks and Parquet share."""

    time: str | None = None
    raster: str | float | None = None
    hold: tuple[str, ...] = ()

    def choose_columns(self, columns: Sequence[Column], wanted: Wanted) -> list[int]:
        """The positions of the wanted columns, of those that an option names, and of those that may be the time."""
        named = list(self.hold)
        if isinstance(self.raster, str):
            named.append(self.raster)
        chosen = []
        for position, column in enumerate(columns):
            is_wanted = wanted is None or wanted(column)
            is_named = any(map(column.likeness, named))
            if is_wanted or is_named or self.may_be_time(column, position):
                chosen.append(position)
        return chosen

    def may_be_time(self, column: Column, position: int) -> bool:
        """Whether a column may be the clock, going by its heading."""
        if column.is_time or (self.time and column.likeness(self.time)):
            return True
        return looks_like_time(column, position)

    def as_log(self, table: Table, wanted: Wanted) -> Table:
        """The table with its time column under the name ``time``, and with ``hold`` and ``raster`` applied."""
        table = self._with_time_column(table, wanted)
        table, held = self._with_held_values(table)
        channels = [column for column in table.columns if _is_channel(column, wanted)]
        polled = [column for column in channels if column not in held]
        sparse = wanted is not None and _is_sparse(polled)
        clock = _usual_clock(table)
        # Where a channel is in every row, the rows may be the points of a test plan: only the user can tell.
        in_turn = sparse and not any(map(_is_complete, polled))
        has_raster = self.raster is not None
        if clock is not None and (in_turn or has_raster):
            return self._on_one_raster(table, clock, channels, held)
        if has_raster:
            table = _noted(table, "it has no time column, so the option raster was not used. Set the option time.")
        return _noted(table, _ADVICE) if sparse else table

    def _with_time_column(self, table: Table, wanted: Wanted) -> Table:
        if self.time and (named := table.find(self.time)):
            return _timed_by(table, named)
        if self.time:
            table = _noted(table, f'it has no column "{self.time}", which the option time names.')
        if wanted is None or _usual_clock(table):
            return table
        for column in table.columns:
            if not wanted(column) and looks_like_time(column, 0) and runs_like_a_clock(column):
                return _noted(_timed_by(table, column), f'the column "{column.heading}" was taken as the time.')
        return table

    def _with_held_values(self, table: Table) -> tuple[Table, list[Column]]:
        """The table with the empty cells of the held columns filled, and those columns."""
        filled = {}
        for name in self.hold:
            if column := table.find(name):
                filled[column] = _repeat_downwards(column)
            else:
                table = _noted(table, f'it has no column "{name}", which the option hold names.')
        columns = [filled.get(column, column) for column in table.columns]
        return attrs.evolve(table, columns=columns), list(filled.values())

    def _on_one_raster(self, table: Table, clock: Column, channels: list[Column], held: list[Column]) -> Table:
        time_s = _rising_times(table, clock)
        usable = [column for column in table.columns if not column.fault]
        signals = {column: _signal(column, time_s, column in held) for column in usable}
        if self._is_fine_as_it_is(channels, signals):
            return table
        by_name = {column.name: signals[column] for column in channels}
        pacemakers = by_name
        if isinstance(self.raster, str):
            if column := table.find(self.raster):
                pacemakers = {column.name: signals[column]}
            else:
                table = _noted(table, f'it has no column "{self.raster}", which the option raster names.')
        period_s = self.raster if isinstance(self.raster, float) else None
        row_time_s, note = row_times(pacemakers, period_s, table.source)
        table = attrs.evolve(
            table,
            columns=_resampled_columns(table, clock, signals, row_time_s),
            lines=_latest_lines(table, time_s, row_time_s),
        )
        return _noted(table, note + advice_on_gaps(by_name))

    def _is_fine_as_it_is(self, channels: list[Column], signals: dict[Column, LoggedSignal]) -> bool:
        """A table without empty cells is only thinned: a finer raster, meant for other files, would invent rows."""
        if not all(map(_is_complete, channels)):
            return False
        if not channels or not isinstance(self.raster, float):
            return True
        return 0 < self.raster <= signals[channels[0]].period_s


def _resampled_columns(
    table: Table, clock: Column, signals: dict[Column, LoggedSignal], time_s: Floats
) -> list[Column]:
    columns = [_time_column(time_s)]
    for column in table.columns:
        if column.fault:
            columns.append(column)
        elif column is not clock:
            values, fault = resampled(signals[column], time_s)
            columns.append(attrs.evolve(column, values=values, words={}, fault=fault))
    return columns


def _latest_lines(table: Table, time_s: Floats, row_time_s: Floats) -> Ints:
    """For each new row, the last line of the file that is not later."""
    timed = np.isfinite(time_s)
    later_rows = np.searchsorted(time_s[timed], row_time_s, side="right")
    return table.lines[timed][later_rows - 1]


def _time_column(time_s: Floats) -> Column:
    return Column(heading="time", unit="s", values=time_s)


def _noted(table: Table, note: str) -> Table:
    return attrs.evolve(table, notes=[*table.notes, note])


def _is_channel(column: Column, wanted: Wanted) -> bool:
    needed = wanted(column) if wanted else not column.is_time
    return needed and not column.fault and bool(np.isfinite(column.values).any())


def _usual_clock(table: Table) -> Column | None:
    """The first usable column that is called time, or the like."""
    for column in table.columns:
        seconds = in_seconds(column) if column.is_time else None
        if seconds is not None and np.isfinite(seconds).any():
            return column
    return None


def _timed_by(table: Table, clock: Column) -> Table:
    seconds = in_seconds(clock)
    if seconds is None or (len(table) and not np.isfinite(seconds).any()):
        raise InputError(
            f'{table.source}, column "{clock.heading}": it holds no times. They must be numbers in a unit of time, '
            "or be like 12:30:05 or 2024-03-01 12:30:05. Correct the option time."
        )
    others = [column for column in table.columns if not column.is_time]
    return attrs.evolve(table, columns=[_time_column(seconds), *others])


def _rising_times(table: Table, clock: Column) -> Floats:
    time_s = np.asarray(in_seconds(clock))
    timed = np.isfinite(time_s)
    falls = np.diff(time_s[timed]) < 0
    if falls.any():
        line = table.lines[timed][falls.argmax() + 1]
        raise InputError(
            f"{table.source}, line {line}: the time runs backwards, so the channels cannot be brought to one raster. "
            "Sort the rows, or split the file there."
        )
    return time_s


def _sampled(column: Column) -> Bools:
    """Which rows have a sample. Text such as ``overload`` is an invalid sample; an empty cell is none."""
    sampled = ~np.isnan(column.values)
    sampled[list(column.words)] = True
    return sampled


def _is_complete(column: Column) -> bool:
    return bool(_sampled(column).all())


def _is_sparse(columns: list[Column]) -> bool:
    if not columns:
        return False
    sampled = np.array(list(map(_sampled, columns)))
    complete_rows = sampled.all(axis=0).sum()
    fewest_samples = sampled.sum(axis=1).min()
    return bool(complete_rows < _FEW_ROWS * fewest_samples)


def _repeat_downwards(column: Column) -> Column:
    rows = np.arange(len(column.values))
    sampled_rows = np.where(_sampled(column), rows, 0)
    latest_sample = np.maximum.accumulate(sampled_rows)
    return attrs.evolve(column, values=column.values[latest_sample])


def _signal(column: Column, time_s: Floats, held: bool) -> LoggedSignal:
    rows = _sampled(column) & np.isfinite(time_s)
    values = column.values[rows]
    values[np.isinf(values)] = np.nan
    valid = values[np.isfinite(values)]
    positions = np.clip(np.round(valid), -_LARGEST_POSITION, _LARGEST_POSITION)
    stepwise = np.array_equal(valid, positions)
    return LoggedSignal(unit=column.unit, time_s=time_s[rows], values=values, stepwise=stepwise, held=held)
