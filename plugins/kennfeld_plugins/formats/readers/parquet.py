"""Apache Parquet."""

from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from kennfeld import Column, Ints, Table, hookimpl
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.cells import Wanted
from kennfeld_plugins.formats.readers.damage import reporting_damage
from kennfeld_plugins.formats.readers.logs import LogOptions
from kennfeld_plugins.formats.readers.numbers import decimal_marks, read_column

_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@attrs.frozen(kw_only=True, eq=False)
class ParquetReader(LogOptions):
    """Read a table from Parquet. A unit stands in brackets in a column's name, or in its metadata as ``unit``.

    Attributes:
        decimal: The decimal mark of numbers stored as text, if they are all like ``1,234``.
        time: The name of the time column, if it is not found by itself.
        raster: The column whose samples give the rows, or the seconds between rows.
        hold: Columns in which an empty cell repeats the one above.
    """

    decimal: Literal[".", ","] | None = None

    @hookimpl
    def read_table(self, path: Path, wanted: Wanted) -> Table:
        import pyarrow.parquet

        with reporting_damage(path, "a Parquet file"), pyarrow.parquet.ParquetFile(path) as file:
            table = self._table(file, path, wanted)
        return self.as_log(table, wanted)

    def _table(self, file: Any, path: Path, wanted: Wanted) -> Table:
        names = file.schema_arrow.names
        empty_columns = list(map(_empty_column, file.schema_arrow))
        chosen = self.choose_columns(empty_columns, wanted)
        positions = {names[position]: position for position in chosen}
        _check_size(file.metadata, len(positions), path)
        data = file.read(columns=list(positions), use_threads=False)
        lines = np.arange(file.metadata.num_rows) + 1
        columns = []
        for name, cells in zip(data.column_names, data.columns, strict=True):
            if name not in positions:
                continue
            position = positions[name]
            column = empty_columns[position]
            clock = self.may_be_time(column, position)
            columns.append(self._filled(column, cells, lines, clock))
        unread = [name for name in names if name not in positions]
        return Table(source=str(path), columns=columns, lines=lines, unread=unread)

    def _filled(self, column: Column, cells: Any, lines: Ints, clock: bool) -> Column:
        from pyarrow import types

        kind = cells.type
        if types.is_dictionary(kind):
            kind = kind.value_type
        if types.is_string(kind) or types.is_large_string(kind):
            return self._from_texts(column, cells.to_pylist(), lines, clock)
        if types.is_timestamp(kind) or types.is_duration(kind):
            ticks = _floats(cells.cast("int64"))
            seconds = ticks / _TICKS_PER_SECOND[kind.unit]
            return attrs.evolve(column, values=seconds, unit="s")
        if types.is_decimal(kind):
            as_text = cells.cast("string")  # The direct cast is not the nearest float.
            return attrs.evolve(column, values=_floats(as_text))
        numeric_kinds = (types.is_integer, types.is_floating, types.is_boolean, types.is_null)
        if any(is_kind(kind) for is_kind in numeric_kinds):
            return attrs.evolve(column, values=_floats(cells))
        return attrs.evolve(column, fault=f"it holds {kind}, not numbers. Name another column.")

    def _from_texts(self, column: Column, texts: list[str | None], lines: Ints, clock: bool) -> Column:
        cells = [(text or "").replace("\n", " ") for text in texts]
        chunks = ["\n".join(cells)] if cells else []
        marks = decimal_marks(chunks)
        decimal = marks.pop() if len(marks) == 1 else self.decimal
        return read_column(column, chunks, decimal, lines, clock=clock)


def _floats(cells: Any) -> Any:
    return cells.cast("float64", safe=False).to_numpy()


def _check_size(metadata: Any, column_count: int, path: Path) -> None:
    limits.check_size(path, metadata.num_rows, column_count)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    unpacked = sum(group.total_byte_size for group in groups)
    limits.check_limit(path, "bytes when unpacked", unpacked, limits.UNPACKED_BYTES)


def _empty_column(field: Any) -> Column:
    metadata = field.metadata or {}
    unit = metadata.get(b"unit") or metadata.get(b"units")
    if unit:
        return Column(heading=field.name, unit=unit.decode("utf-8", "replace"))
    return Column(heading=field.name)
