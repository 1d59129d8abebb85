"""A map and its verdict: in the store, and as ``map.csv`` and ``result.json``."""

import csv
import io
import json
import math
from collections.abc import Iterable
from typing import Any

import cattrs.preconf.json

from kennfeld.errors import BenchError
from kennfeld.records.engine_map import MAP_COLUMNS, EngineMap
from kennfeld.records.grid import MapGrid
from kennfeld.records.points import extra_heading
from kennfeld.records.result import Result
from kennfeld.store.atomic import write_text
from kennfeld.store.database import Store
from kennfeld.study.schema import Study

_CONVERTER = cattrs.preconf.json.make_converter()
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet shows as it is, rather than running it as a formula."""
    is_formula = text.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula else text


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Rows as a CSV file that is safe to open in a spreadsheet. None is a blank."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(spreadsheet_text(entry) if isinstance(entry, str) else entry for entry in row)
    return text.getvalue()


def map_csv(study: Study, engine_map: EngineMap, result: Result | None = None) -> str:
    """The text of ``map.csv``: a row a cell, in full precision, blank where there is no value."""
    columns = [study.grid.speed.tolist(), study.grid.torque.tolist(), engine_map.status.tolist()]
    for name in study.channels:
        values = engine_map.points[name].tolist()
        columns.append([None if math.isnan(value) else value for value in values])
    headings = [*MAP_COLUMNS, *study.channels]
    if result and (result.predicted or result.outside_data):
        headings.append(extra_heading("outside_data", study.channels))
        columns.append([int(cell in result.outside_data) for cell in range(study.grid.size)])
    return csv_text([headings, *zip(*columns, strict=True)])


def pack_map(engine_map: EngineMap) -> dict[str, Any]:
    """A map as values that a snapshot can hold."""
    return {"points": engine_map.points, "unreachable": engine_map.unreachable, "confirmed": engine_map.confirmed}


def unpack_map(packed: dict[str, Any], grid: MapGrid) -> EngineMap:
    """The inverse of `pack_map`."""
    return EngineMap(grid=grid, **packed)


def pack_result(result: Result) -> dict[str, Any]:
    """A verdict as JSON values."""
    packed: dict[str, Any] = _CONVERTER.unstructure(result)
    return packed


def unpack_result(packed: dict[str, Any]) -> Result:
    """The inverse of `pack_result`."""
    return _CONVERTER.structure(packed, Result)


def keep_outcome(store: Store, engine_map: EngineMap, result: Result) -> None:
    """Queue the map and the verdict that readers of the store get."""
    store.set_snapshot("map", pack_map(engine_map))
    store.set_meta("result", pack_result(result))


def finish(store: Store, study: Study, engine_map: EngineMap, result: Result) -> None:
    """Write the files, then mark the run as finished: a run killed in between writes them again."""
    folder = store.path.parent
    verdict = json.dumps(pack_result(result), indent=2)
    try:
        write_text(folder / "map.csv", map_csv(study, engine_map, result))
        write_text(folder / "result.json", verdict + "\n")
    except OSError as error:
        raise BenchError(
            f"{folder}: the results cannot be written ({error.strerror}). "
            "Free some space, or close the program that has them open."
        ) from error
    keep_outcome(store, engine_map, result)
    store.set_meta("finished", True)
    store.commit()
