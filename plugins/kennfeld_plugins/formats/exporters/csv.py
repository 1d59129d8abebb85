"""CSV, for maps and for measurements."""

import csv
import math
from pathlib import Path

import attrs
import numpy as np

from kennfeld import Calibration, Table, hookimpl

_CHUNK_ROWS = 10_000


@attrs.frozen(kw_only=True, eq=False)
class CsvExporter:
    """Write the maps as tables one below the other, with x across and y down, or the measurements as columns."""

    @hookimpl
    def write_maps(self, calibration: Calibration, path: Path) -> None:
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerows([_comment(remark)] for remark in calibration.remarks)
            for label, table in calibration.maps.items():
                (x, y), (x_unit, y_unit) = table.axes, table.axis_units
                layout = f"{table.description}: {_heading('x', x_unit)} across and {_heading('y', y_unit)} down"
                writer.writerows([[], [_comment(layout)], [_heading(label, table.unit), *x.tolist()]])
                writer.writerows(np.column_stack([y, table.values.T]).tolist())

    @hookimpl
    def write_measurements(self, table: Table, path: Path) -> None:
        time, *channels = table.columns
        columns = table.columns if np.isfinite(time.values).any() else channels
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerows([_comment(note)] for note in table.notes)
            writer.writerow(_heading(column.heading, column.unit) for column in columns)
            for start in range(0, len(table), _CHUNK_ROWS):
                rows = np.column_stack([column.values[start : start + _CHUNK_ROWS] for column in columns]).tolist()
                writer.writerows(["" if math.isnan(value) else value for value in row] for row in rows)


def _heading(name: str, unit: str) -> str:
    return _one_cell(f"{name} [{unit}]" if unit and not name.endswith(f"[{unit}]") else name)


def _comment(text: str) -> str:
    return _one_cell(f"# {text}")


def _one_cell(text: str) -> str:
    """In much of Europe a spreadsheet starts a cell at each semicolon, and would run what follows as a formula."""
    return text.replace(";", ",")
