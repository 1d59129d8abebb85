"""Apache Parquet."""

from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from kennfeld import Column, Table, hookimpl
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.damage import reporting_damage
from kennfeld_plugins.formats.readers.header import Wanted
from kennfeld_plugins.formats.readers.numbers import decimal_marks, read_column

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


@attrs.frozen(kw_only=True, eq=False)
class ParquetReader:
    """Read a table from Parquet. A unit stands in brackets in a column's name, or in its metadata as ``unit``.

    Attributes:
        decimal: The decimal mark of numbers stored as text, if they are all like ``1,234``.
    """

    decimal: Literal[".", ","] | None = None

    @hookimpl
    def read_table(self, path: Path, wanted: Wanted) -> Table:
        import pyarrow.parquet

        with reporting_damage(path, "a Parquet file"), pyarrow.parquet.ParquetFile(path) as file:
            named = [(field.name, _empty_column(field)) for field in file.schema_arrow]
            chosen = {name: column for name, column in named if wanted is None or wanted(column) or column.is_time}
            stated = file.metadata
            limits.check_size(path, stated.num_rows, len(chosen))
            unpacked = sum(stated.row_group(i).total_byte_size for i in range(stated.num_row_groups))
            limits.check_limit(path, "bytes when unpacked", unpacked, limits.UNPACKED_BYTES)
            data = file.read(columns=list(chosen), use_threads=False)
            lines = np.arange(stated.num_rows) + 1
            pairs = zip(data.column_names, data.columns, strict=True)
            columns = [self._filled(chosen[name], cells, lines) for name, cells in pairs if name in chosen]
        unread = [name for name, _ in named if name not in chosen]
        return Table(source=str(path), columns=columns, lines=lines, unread=unread)

    def _filled(self, column: Column, cells: Any, lines: np.ndarray) -> Column:
        from pyarrow import types

        kind = cells.type.value_type if types.is_dictionary(cells.type) else cells.type
        if types.is_string(kind) or types.is_large_string(kind):
            texts = [(text or "").replace("\n", " ") for text in cells.to_pylist()]
            chunks = ["\n".join(texts)] if texts else []
            marks = decimal_marks(chunks)
            return read_column(column, chunks, marks.pop() if len(marks) == 1 else self.decimal, lines)
        if types.is_timestamp(kind) or types.is_duration(kind):
            ticks = cells.cast("int64").cast("float64", safe=False).to_numpy()
            return attrs.evolve(column, values=ticks / _PER_SECOND[kind.unit], unit="s")
        if types.is_decimal(kind):
            cells = cells.cast("string")  # The direct cast is not the nearest float.
        elif not (types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind) or types.is_null(kind)):
            return attrs.evolve(column, fault=f"it holds {kind}, not numbers. Name another column.")
        return attrs.evolve(column, values=cells.cast("float64", safe=False).to_numpy())


def _empty_column(field: Any) -> Column:
    metadata = field.metadata or {}
    unit = (metadata.get(b"unit") or metadata.get(b"units") or b"").decode("utf-8", "replace")
    return Column(heading=field.name, unit=unit) if unit else Column(heading=field.name)
